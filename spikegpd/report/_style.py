"""What the plots share."""

import textwrap
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spikegpd._support.types import Array
from spikegpd.report._colours import COLOURS
from spikegpd.report._unit_data import running_axis, running_seconds
from spikegpd.results import Spikes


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


def folded(condition: str, letters: int = 40) -> str:
    """A condition's name wrapped on up to four lines, not cut, as names often differ at the end."""
    return "\n".join(map(literal, textwrap.wrap(condition or "All trials", letters)[:4]))


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderaxespad=0)


def save_figure(ax: Axes, target: Path) -> None:
    figure = ax.get_figure()
    assert isinstance(figure, Figure)
    figure.savefig(target, dpi=110)


def running_time(ax: Axes, result: Spikes, segment: Array, sample: Array) -> Array:
    """Label the x axis of time and set its limits, and return the samples' `running_seconds`."""
    label, start, stop = running_axis(result)
    ax.set_xlabel(label)
    if stop > start:
        ax.set_xlim(start, stop)
    return running_seconds(result, segment, sample)
