"""All units by all stimuli: a map of their responses, and a grid of rasters and histograms."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spikegpd._types import Array
from spikegpd.analysis import Trains, Trials, around, natural_window, stimuli_of, trials_of
from spikegpd.errors import SpikeGPDError
from spikegpd.report._colours import BLUE, GREY, INK, RED, SHADE
from spikegpd.report._style import literal, prepared
from spikegpd.report._trials import bin_edges, rates
from spikegpd.report._unit_data import spikes_of
from spikegpd.results import Spikes
from spikegpd.settings import ResponseSettings

if TYPE_CHECKING:
    import pandas as pd

#: A cell of the grid is 1 by 1. These are the shares of it for the plots, the raster and the bars.
WIDE, RASTER, BARS = 0.9, 0.5, 0.36
CELL_INCHES = (1.5, 0.95)
#: A cell shows every so manyth trial, so as to have no more spikes than this.
CELL_SPIKES = 3000


def map_size(units: int, stimuli: int) -> tuple[float, float]:
    return 2.8 + min(0.7 * stimuli, max(6, 0.22 * stimuli)), 1.6 + 0.24 * max(units, 4)


def grid_size(units: int, stimuli: int) -> tuple[float, float]:
    return 1.4 + max(CELL_INCHES[0] * stimuli, 3.5), 0.9 + CELL_INCHES[1] * units


def plot_response_map(table: "pd.DataFrame", *, ax: Axes | None = None) -> Axes:
    """Each unit's change of rate for each stimulus. A dot marks a response, and a ? too few trials.

    Parameters
    ----------
    table : pandas.DataFrame
        What `responses` returned, or some of its rows.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure, of a size that suits.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    kind = "unit" if "unit" in table else "channel"
    (rows, units), (columns, stimuli) = table[kind].factorize(), table.stimulus.factorize()
    ax = prepared(ax, map_size(len(units), len(stimuli)))
    change = np.full((max(len(units), 1), max(len(stimuli), 1)), np.nan)
    change[rows, columns] = table.rate - table.baseline_rate
    # Each sign has its own scale, as a neuron can lose no more than its baseline.
    low, high = np.nanmin(change, initial=-1) - 1, np.nanmax(change, initial=1) + 1
    norm = TwoSlopeNorm(0, low, high)
    colours = LinearSegmentedColormap.from_list("change", [BLUE, "white", RED])
    image = ax.imshow(change, colours, norm, aspect="auto", interpolation="nearest")
    bar = ax.figure.colorbar(
        image, ax=ax, label="Rate less baseline (Hz)", aspect=15, fraction=0.08
    )
    bar.set_ticks(np.trunc([low, 0, high / 2, high]).tolist())
    for marked, marker in ((table.responds, "o"), (table.p_value.isna(), "$?$")):
        ax.plot(columns[marked], rows[marked], marker=marker, linestyle="", color=INK, ms=5)
    ax.set_yticks(range(len(units)), [literal(str(unit)) for unit in units])
    ax.set_xticks(
        range(len(stimuli)), map(_title, stimuli), rotation=45, ha="right", rotation_mode="anchor"
    )
    ax.set_ylabel(kind.capitalize())
    return ax


def plot_response_grid(
    result: Spikes,
    *,
    units: Sequence[int] | None = None,
    stimuli: Sequence[str] | None = None,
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
    trains = Trains(result)
    units = trains.numbers if units is None else list(units)
    stimuli = stimuli_of(result) if stimuli is None else list(stimuli)
    if not units or not stimuli:
        raise SpikeGPDError("There are no units or no stimuli to draw. Give a result with events.")
    for unit in set(units) - set(trains.numbers):
        spikes_of(result, unit)  # which says that there is none
    everything, *by_stimulus = trials_of(result, [None, *stimuli])
    span = window or natural_window(result, everything)
    edges, ax = bin_edges(span, bin_width), prepared(ax, grid_size(len(units), len(stimuli)))

    def across(column: int, seconds: Array) -> Array:
        return np.asarray(column + WIDE * (np.clip(seconds, *span) - span[0]) / (span[1] - span[0]))

    ticks, bars, tops = [], [], []
    for row, unit in enumerate(units):
        heights = [np.nan_to_num(rates(trains, unit, trials, edges)) for trials in by_stimulus]
        tops.append(max(float(np.ceil(np.max(heights))), 1.0))
        floor = row + RASTER + BARS + 0.02
        for column, trials in enumerate(by_stimulus):
            seconds, upper, lower = _raster(trains, unit, trials, span)
            x = across(column, seconds)
            ticks.append(np.stack([np.c_[x, row + upper], np.c_[x, row + lower]], axis=1))
            outline = np.r_[0, np.repeat(heights[column], 2), 0] * BARS / tops[-1]
            bars.append(np.c_[across(column, np.repeat(edges, 2)), floor - outline])
    ax.add_collection(LineCollection(list(np.concatenate(ticks)), colors=INK, linewidths=0.35))
    ax.add_collection(PolyCollection(bars, facecolors=BLUE, edgecolors=BLUE, linewidths=0.3))
    for column, trials in enumerate(by_stimulus):
        if trials.has_onsets:
            lasts = np.nanmedian(trials.duration) if np.isfinite(trials.duration).any() else 0
            start, stop = across(column, np.array([0, lasts])).tolist()
            ax.axvspan(start, stop, color=SHADE, linewidth=0.8, zorder=0)

    marks = np.array(
        MaxNLocator(5 if len(stimuli) > 2 else 8, steps=[1, 2, 5, 10]).tick_values(*span)
    )
    marks = marks[(marks >= span[0]) & (marks <= span[1])]
    places = np.concatenate([across(column, marks) for column in range(len(stimuli))])
    ax.set_xticks(places, [f"{mark:g}" for mark in marks] * len(stimuli), fontsize="small")
    names = [literal(str(trains.name(unit))) for unit in units]
    ax.set_yticks(np.arange(len(units)) + RASTER, names)
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.set(xlim=(-0.02, len(stimuli) - 1 + WIDE + 0.02), ylim=(len(units) - 0.08, -0.03))
    ax.set(ylabel="Unit" if trains.is_sorted else "Channel")
    ax.set(xlabel=f"Time from the {'onset' if everything.has_onsets else 'start'} (s)")
    for column, stimulus in enumerate(stimuli):
        ax.text(column + WIDE / 2, -0.06, _title(stimulus, 18), ha="center", va="bottom")
    right = len(stimuli) - 1 + WIDE + 0.015
    for row, top in enumerate(tops):
        ax.plot([right] * 2, row + RASTER + 0.02 + np.array([0, BARS]), color=GREY, linewidth=1.2)
        ax.text(right, row + RASTER + BARS / 2, f"  {top:g} Hz", va="center", fontsize="small")
    return ax


def response_figure(
    result: Spikes, table: "pd.DataFrame", settings: ResponseSettings, bin_width: float | None
) -> Figure:
    """The grid, with the map beside it."""
    counts = table.iloc[:, 0].nunique(), table.stimulus.nunique()
    (width, height), (map_width, map_height) = grid_size(*counts), map_size(*counts)
    figure = Figure((width + map_width, max(height, map_height)), layout="constrained")
    columns = figure.add_gridspec(1, 2, width_ratios=(width, map_width))
    left, right = (figure.add_subfigure(columns[k]) for k in (0, 1))
    plot_response_grid(
        result, window=around(result, settings), bin_width=bin_width, ax=left.subplots()
    )
    rest = max(height - map_height, 1e-3)
    plot_response_map(
        table, ax=right.add_subplot(right.add_gridspec(2, 1, height_ratios=(map_height, rest))[0])
    )
    return figure


def _raster(
    trains: Trains, unit: int, trials: Trials, window: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """The seconds of the spikes that are shown, and the two ends of each one's tick in its cell."""
    seconds, trial = trains.aligned(unit, trials, window)
    every = len(seconds) // CELL_SPIKES + 1
    shown, height = trial % every == 0, RASTER / -(-len(trials.onset) // every)
    upper = trial[shown] // every * height
    return seconds[shown], upper, upper + 0.9 * height


def _title(stimulus: str, letters: int = 40) -> str:
    """A long name is folded, as names often differ only at their end."""
    return "\n".join(map(literal, textwrap.wrap(stimulus or "All trials", letters)[:4]))
