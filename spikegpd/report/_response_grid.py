"""All units by all conditions: a grid of rasters and histograms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spikegpd._support.types import Array
from spikegpd.analysis import (
    BY_STIMULUS,
    Condition,
    Trains,
    Trials,
    around,
    conditions_of,
    natural_window,
    trials_of,
)
from spikegpd.errors import SpikeGPDError
from spikegpd.report._colours import BLUE, GREY, INK, SHADE
from spikegpd.report._response_map import map_size, plot_response_map
from spikegpd.report._response_rows import column_names
from spikegpd.report._style import folded, literal, prepared
from spikegpd.report._trials import bin_edges, rates
from spikegpd.report._unit_data import spikes_of
from spikegpd.results import Spikes
from spikegpd.settings import ResponseSettings, refuse_mask

if TYPE_CHECKING:
    import pandas as pd

#: Each cell of the grid is 1 x 1. The plots' width, the raster's height and the histogram's height
#: are these fractions of it.
WIDE, RASTER, BARS = 0.9, 0.5, 0.36
CELL_INCHES = (1.5, 0.95)
#: A cell's raster shows only every nth trial, so as to keep to about this many spikes.
CELL_SPIKES = 3000


def grid_size(units: int, conditions: int) -> tuple[float, float]:
    return 1.4 + max(CELL_INCHES[0] * conditions, 3.5), 0.9 + CELL_INCHES[1] * units


def plot_response_grid(
    result: Spikes,
    *,
    units: Sequence[int] | None = None,
    stimuli: Sequence[str] | None = None,
    by: str | Sequence[str] = BY_STIMULUS,
    window: tuple[float, float] | None = None,
    bin_width: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A raster over a histogram for each unit and stimulus. A unit's histograms share one scale.

    Parameters
    ----------
    result : Spikes
        What `sort`, `detect` or `load` returned. An unsorted one has a row for each channel.
    units : sequence of int, optional
        Only these units, or the channels at these positions.
    stimuli : sequence of str, optional
        Only these stimuli.
    by : str or sequence of str
        Columns of `result.events`. The trials that agree in them make a column of the grid.
    window : (float, float), optional
        The start and the stop in seconds from the onset. Default: a whole trial.
    bin_width : float, optional
        In seconds. Bins start at the onset. Default: a round width that gives about 50.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure, of a size that suits.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    conditions = conditions_of(result, column_names(by), stimuli)
    return draw_grid(result, units, conditions, window, bin_width, ax)


def draw_grid(
    result: Spikes,
    units: Sequence[int] | None,
    conditions: list[Condition],
    window: tuple[float, float] | None,
    bin_width: float | None,
    ax: Axes | None,
) -> Axes:
    trains = Trains(result)
    units = trains.numbers if units is None else list(units)
    refuse_mask("A unit", units)
    if not units or not conditions:
        raise SpikeGPDError("There are no units or no stimuli to draw. Give a result with events.")
    for unit in set(units) - set(trains.numbers):
        spikes_of(result, unit)  # raises an error for an unknown unit
    (everything,), by_condition = trials_of(result, [None]), [own.trials for own in conditions]
    span = window or natural_window(result, everything)
    edges, ax = bin_edges(span, bin_width), prepared(ax, grid_size(len(units), len(conditions)))

    def across(column: int, seconds: Array) -> Array:
        return np.asarray(column + WIDE * (np.clip(seconds, *span) - span[0]) / (span[1] - span[0]))

    ticks, bars, tops = [], [], []
    for row, unit in enumerate(units):
        heights = [np.nan_to_num(rates(trains, unit, trials, edges)) for trials in by_condition]
        tops.append(max(float(np.ceil(np.max(heights))), 1.0))
        floor = row + RASTER + BARS + 0.02
        for column, trials in enumerate(by_condition):
            seconds, upper, lower = _raster(trains, unit, trials, span)
            x = across(column, seconds)
            ticks.append(np.stack([np.c_[x, row + upper], np.c_[x, row + lower]], axis=1))
            outline = np.r_[0, np.repeat(heights[column], 2), 0] * BARS / tops[-1]
            bars.append(np.c_[across(column, np.repeat(edges, 2)), floor - outline])
    ax.add_collection(LineCollection(list(np.concatenate(ticks)), colors=INK, linewidths=0.35))
    ax.add_collection(PolyCollection(bars, facecolors=BLUE, edgecolors=BLUE, linewidths=0.3))
    for column, trials in enumerate(by_condition):
        if trials.has_onsets:
            lasts = np.nanmedian(trials.duration) if np.isfinite(trials.duration).any() else 0
            start, stop = across(column, np.array([0, lasts])).tolist()
            ax.axvspan(start, stop, color=SHADE, linewidth=0.8, zorder=0)

    marks = np.array(
        MaxNLocator(5 if len(conditions) > 2 else 8, steps=[1, 2, 5, 10]).tick_values(*span)
    )
    marks = marks[(marks >= span[0]) & (marks <= span[1])]
    places = np.concatenate([across(column, marks) for column in range(len(conditions))])
    ax.set_xticks(places, [f"{mark:g}" for mark in marks] * len(conditions), fontsize="small")
    names = [literal(str(trains.name(unit))) for unit in units]
    ax.set_yticks(np.arange(len(units)) + RASTER, names)
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.set(xlim=(-0.02, len(conditions) - 1 + WIDE + 0.02), ylim=(len(units) - 0.08, -0.03))
    ax.set(ylabel=trains.kind.capitalize())
    ax.set(xlabel=f"Time from the {'onset' if everything.has_onsets else 'start'} (s)")
    for column, condition in enumerate(conditions):
        ax.text(column + WIDE / 2, -0.06, folded(condition.name, 18), ha="center", va="bottom")
    right = len(conditions) - 1 + WIDE + 0.015
    for row, top in enumerate(tops):
        ax.plot([right] * 2, row + RASTER + 0.02 + np.array([0, BARS]), color=GREY, linewidth=1.2)
        ax.text(right, row + RASTER + BARS / 2, f"  {top:g} Hz", va="center", fontsize="small")
    return ax


def response_figure(
    result: Spikes, table: "pd.DataFrame", settings: ResponseSettings, bin_width: float | None
) -> Figure:
    """A figure with the grid of rasters and histograms, and the response map beside it."""
    conditions = conditions_of(result, settings.by)
    counts = table.iloc[:, 0].nunique(), len(conditions)
    (width, height), (map_width, map_height) = grid_size(*counts), map_size(*counts)
    figure = Figure((width + map_width, max(height, map_height)), layout="constrained")
    columns = figure.add_gridspec(1, 2, width_ratios=(width, map_width))
    left, right = (figure.add_subfigure(columns[k]) for k in (0, 1))
    draw_grid(result, None, conditions, around(result, settings), bin_width, left.subplots())
    rest = max(height - map_height, 1e-3)
    plot_response_map(
        table, ax=right.add_subplot(right.add_gridspec(2, 1, height_ratios=(map_height, rest))[0])
    )
    return figure


def _raster(
    trains: Trains, unit: int, trials: Trials, window: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """For each spike shown: seconds from the onset, and its tick's top and bottom in the cell."""
    seconds, trial = trains.aligned(unit, trials, window)
    every = len(seconds) // CELL_SPIKES + 1
    shown, height = trial % every == 0, RASTER / -(-len(trials.onset) // every)
    upper = trial[shown] // every * height
    return seconds[shown], upper, upper + 0.9 * height
