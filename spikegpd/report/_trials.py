"""One unit's response to one stimulus."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from spikegpd._support.types import Array
from spikegpd.analysis import Condition, Trains, Trials, conditions_of, natural_window, trials_of
from spikegpd.errors import SpikeGPDError
from spikegpd.report._colours import BLUE, GREY, INK, RED, SHADE
from spikegpd.report._response_rows import column_names
from spikegpd.report._style import literal, prepared
from spikegpd.report._unit_data import spikes_of
from spikegpd.results import Spikes

#: A histogram has at most about `BINS` bins by default, and `MOST_BINS` if a width is given.
BINS = 60
MOST_BINS = 10_000
SHOWN_SPIKES = 40_000


def bin_edges(window: tuple[float, float], width: float | None) -> Array:
    """A histogram's bin edges in seconds, at multiples of `width` from the onset.

    The first and the last bin are cut at the window's ends.
    """
    if not window[0] < window[1]:
        raise SpikeGPDError(
            "A window runs from a start to a later stop, in seconds from the onset."
        )
    if width is None:
        width = float(
            f"{np.diff(MaxNLocator(BINS, steps=[1, 2, 5, 10]).tick_values(*window))[0]:.1g}"
        )
    if not (window[1] - window[0]) / MOST_BINS <= width < np.inf:
        raise SpikeGPDError(f"Bins of {width:g} s do not suit the window. Give a wider bin_width.")
    first, last = math.floor(window[0] / width + 1e-9), math.ceil(window[1] / width - 1e-9)
    return np.asarray(np.r_[window[0], width * np.arange(first + 1, last), window[1]])


def rates(trains: Trains, number: int | None, trials: Trials, edges: Array) -> Array:
    """Each bin's rate in Hz: spikes over observed time in all trials, or 0 if unobserved."""
    seconds = trains.observed(number, trials, edges).sum(axis=0)
    return np.asarray(
        trains.counts(number, trials, edges).sum(axis=0) / np.where(seconds > 1e-6, seconds, np.inf)
    )


def _chosen(
    result: Spikes, stimulus: str | None, unit: int | None, window: tuple[float, float] | None
) -> tuple[Trials, tuple[float, float]]:
    if unit is not None:
        spikes_of(result, unit)
    everything, trials = trials_of(result, [None, stimulus])
    return trials, window or natural_window(result, everything if trials.has_onsets else trials)


def _groups(result: Spikes, stimulus: str | None, by: str | Sequence[str]) -> list[Condition]:
    groups = conditions_of(result, column_names(by), None if stimulus is None else [stimulus])
    if not groups:
        raise SpikeGPDError("There are no stimuli to group by. Give a result with events.")
    return groups


def _finished(ax: Axes, trials: Trials, window: tuple[float, float]) -> Axes:
    if trials.has_onsets:
        ax.axvline(0, color=RED, linewidth=1)
    if np.isfinite(trials.duration).any():
        ax.axvspan(0, float(np.nanmedian(trials.duration)), color=SHADE, linewidth=0, zorder=0)
    ax.set(xlabel=f"Time from the {'onset' if trials.has_onsets else 'start'} (s)", xlim=window)
    return ax


def plot_raster(
    result: Spikes,
    *,
    stimulus: str | None = None,
    unit: int | None = None,
    by: str | Sequence[str] | None = None,
    window: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One row of spikes for each trial.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    stimulus : str, optional
        Only the trials of this stimulus.
    unit : int, optional
        Only the spikes of this unit.
    by : str or sequence of str, optional
        Columns of `result.events`. The trials that agree in them lie together.
    window : (float, float), optional
        The start and the stop in seconds from the onset. Default: a whole trial.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    trials, window = _chosen(result, stimulus, unit, window)
    groups = [] if by is None else _groups(result, stimulus, by)
    if groups:
        columns = zip(*(group.trials[:3] for group in groups), strict=True)
        segment, onset, duration = map(np.concatenate, columns)
        trials = Trials(segment, onset, duration, trials.has_onsets)
    ax, count = prepared(ax), len(trials.onset)
    times, trial = Trains(result).aligned(unit, trials, window)
    every = len(times) // SHOWN_SPIKES + 1
    ax.plot(
        times[::every],
        trial[::every] + 1,
        "|",
        color=INK,
        ms=min(70 / count, 9),
        markeredgewidth=0.6,
    )
    label = "Trial" if every == 1 else f"Trial (1 spike in {every})"
    ax.set(ylabel=label, ylim=(count + 0.5, 0.5), yticks=sorted({1, count}))
    if groups:
        borders = 0.5 + np.cumsum([0, *(len(group.trials.onset) for group in groups)])
        ax.hlines(borders[1:-1], *window, color=GREY, linewidth=0.6)
        ax.set_yticks((borders[1:] + borders[:-1]) / 2, [literal(group.name) for group in groups])
    return _finished(ax, trials, window)


def plot_psth(
    result: Spikes,
    *,
    stimulus: str | None = None,
    unit: int | None = None,
    by: str | Sequence[str] | None = None,
    window: tuple[float, float] | None = None,
    bin_width: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The peri-stimulus histogram: spikes over the time that was searched in each bin.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    stimulus : str, optional
        Only the trials of this stimulus.
    unit : int, optional
        Only the spikes of this unit.
    by : str or sequence of str, optional
        Columns of `result.events`. The trials that agree in them get a line of their own.
    window : (float, float), optional
        The start and the stop in seconds from the onset. Default: a whole trial.
    bin_width : float, optional
        In seconds. Bins start at the onset. Default: a round width that gives about 50.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    trials, window = _chosen(result, stimulus, unit, window)
    ax, edges = prepared(ax), bin_edges(window, bin_width)
    trains = Trains(result)
    if by is None:
        ax.stairs(rates(trains, unit, trials, edges), edges, fill=True, color=BLUE)
    else:
        groups = _groups(result, stimulus, by)
        lines = [ax.stairs(rates(trains, unit, own.trials, edges), edges) for own in groups]
        ax.legend(lines, [literal(own.name) for own in groups], frameon=False, fontsize="small")
    ax.set_ylabel("Rate (Hz)")
    return _finished(ax, trials, window)
