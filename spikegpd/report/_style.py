"""What the plots share."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spikegpd._types import Array
from spikegpd.results import Spikes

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
#: Of the time in which a stimulus lasts
SHADE = "#F7DFB0"


def new_axes(width: float, height: float) -> Axes:
    """Axes on a figure that needs no screen, and that pyplot does not keep."""
    return prepared(Figure((width, height), layout="constrained").add_subplot())


def prepared(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    if not ax.has_data():
        ax.set_prop_cycle(color=COLOURS)
    return ax


def literal(text: str) -> str:
    """A user's name, short and safe from matplotlib's reading of $...$ as mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return (printable if len(printable) <= 40 else printable[:39] + "…").replace("$", r"\$")


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderaxespad=0)


def save_figure(ax: Axes, target: Path) -> None:
    figure = ax.get_figure()
    assert isinstance(figure, Figure)
    figure.savefig(target, dpi=110)


def running_time(ax: Axes, result: Spikes, segment: Array, sample: Array) -> Array:
    """Seconds for the x axis, which this labels. Several segments are laid end to end."""
    ends = np.r_[0, np.cumsum(result.segment_lengths)] / result.sampling_rate
    several = len(result.segment_names) > 1
    ends += 0 if several else result.segment_starts[0]
    ax.set_xlabel("Time, with the segments end to end (s)" if several else "Time (s)")
    if ends[-1] > ends[0]:
        ax.set_xlim(ends[0], ends[-1])
    seconds: Array = ends[segment] + sample / result.sampling_rate
    return seconds
