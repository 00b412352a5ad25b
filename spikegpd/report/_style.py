"""What the plots share."""

from io import BytesIO
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
INK, GREY = "#222222", "#999999"


def new_axes(width: float, height: float) -> Axes:
    """Axes on a figure that needs no screen, and that pyplot does not keep."""
    return prepared(Figure((width, height), layout="constrained").add_subplot())


def prepared(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """A user's name, short and safe from matplotlib's reading of $...$ as mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return (printable if len(printable) <= 40 else printable[:39] + "…").replace("$", r"\$")


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderaxespad=0)


def save_figure(ax: Axes, target: Path | BytesIO, dpi: int = 110) -> None:
    figure = ax.get_figure()
    assert isinstance(figure, Figure)
    figure.savefig(target, dpi=dpi, format="png" if isinstance(target, BytesIO) else None)
