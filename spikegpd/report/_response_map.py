"""All units by all conditions: a map of their responses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm

from spikegpd._support.types import Array
from spikegpd.report._colours import BLUE, INK, RED
from spikegpd.report._response_rows import cell_columns, condition_columns, named_groups
from spikegpd.report._style import folded, literal, prepared

if TYPE_CHECKING:
    import pandas as pd

PHASE_COLOURS = {"excited": RED, "inhibited": BLUE}


def map_size(units: int, conditions: int) -> tuple[float, float]:
    return 2.8 + min(0.7 * conditions, max(6, 0.22 * conditions)), 1.6 + 0.24 * max(units, 4)


def plot_response_map(
    table: "pd.DataFrame", *, by: str | Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Each unit's change of rate for each stimulus. A dot marks a response, and a ? too few trials.

    A response has a strip of its phases in order: red for excited, and blue for inhibited.

    Parameters
    ----------
    table : pandas.DataFrame
        What `responses` returned, or some of its rows. A batch's joined table serves too.
    by : str or sequence of str, optional
        The columns that make a column of the map. Default: those that tell a unit's rows apart.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure, of a size that suits.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    cells = cell_columns(table)
    rows, units = named_groups(table, cells, bare=True)
    columns, conditions = named_groups(table, condition_columns(table, by))
    ax = prepared(ax, map_size(len(units), len(conditions)))
    change = np.full((max(len(units), 1), max(len(conditions), 1)), np.nan)
    change[rows, columns] = table.rate - table.baseline_rate
    # Each sign has its own colour scale, as a rate can fall by no more than the baseline rate.
    low, high = np.nanmin(change, initial=-1) - 1, np.nanmax(change, initial=1) + 1
    norm = TwoSlopeNorm(0, low, high)
    colours = LinearSegmentedColormap.from_list("change", [BLUE, "white", RED])
    image = ax.imshow(change, colours, norm, aspect="auto", interpolation="nearest")
    bar = ax.figure.colorbar(
        image, ax=ax, label="Rate less baseline (Hz)", aspect=15, fraction=0.08
    )
    bar.set_ticks(np.trunc([low, 0, high / 2, high]).tolist())
    if "pattern" in table:  # a table of an earlier release lacks pattern and enough_trials
        ax.add_collection(_strips(table.pattern.fillna("").tolist(), rows, columns), autolim=False)
    undecided = ~table.get("enough_trials", table.p_value.notna())
    for marked, marker in ((table.responds, "o"), (undecided, "$?$")):
        ax.plot(columns[marked], rows[marked], marker=marker, linestyle="", color=INK, ms=5)
    ax.set_yticks(range(len(units)), map(literal, units))
    ax.set_xticks(
        range(len(conditions)),
        map(folded, conditions),
        rotation=45,
        ha="right",
        rotation_mode="anchor",
    )
    ax.set_ylabel(", ".join(cells).capitalize())
    return ax


def _strips(patterns: list[str], rows: Array, columns: Array) -> PolyCollection:
    """A strip across the middle of each cell, coloured by the response's phases in order.

    The strip shows a burst and a pause even where they cancel in the mean rate.
    """
    corners, colours = [], []
    for pattern, row, column in zip(patterns, rows, columns, strict=True):
        phases = [phase for phase in pattern.split(", ") if phase in PHASE_COLOURS]
        edges, top, bottom = (
            column + np.linspace(-0.36, 0.36, len(phases) + 1),
            row - 0.2,
            row + 0.2,
        )
        for phase, left, right in zip(phases, edges, edges[1:], strict=False):
            corners.append([(left, top), (right, top), (right, bottom), (left, bottom)])
            colours.append(PHASE_COLOURS[phase])
    return PolyCollection(corners, facecolors=colours, edgecolors="white", linewidths=0.7)
