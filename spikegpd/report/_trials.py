"""Responses to a stimulus. A trial is an onset, or a whole segment where there are no onsets."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError, some
from spikegpd.report._over_time import covered
from spikegpd.report._style import BLUE, INK, RED, prepared
from spikegpd.report._units import spikes_of
from spikegpd.results import Sorting, Spikes

BINS, SHOWN_SPIKES = 60, 40_000


class Trials(NamedTuple):
    segment: Array
    zero: Array  # seconds from the segment's start
    window: tuple[float, float]
    has_onsets: bool


def stimuli_of(result: Spikes) -> list[str]:
    """The stimuli that have trials. Segments with no stimulus count as one, named ""."""
    if len(result.segment_names) < 2 and not any(result.onsets):
        return []
    return list(dict.fromkeys(result.segment_stimuli))


def _trials(result: Spikes, stimulus: str | None, window: tuple[float, float] | None) -> Trials:
    segments = [s for s, name in enumerate(result.segment_stimuli) if stimulus in (None, name)]
    if not segments:
        raise SpikeGPDError(
            f"There is no stimulus {stimulus!r}. Choose from: {some(stimuli_of(result))}."
        )
    pairs = [(s, onset) for s in segments for onset in result.onsets[s]]
    segment, zero = (
        np.array(column) for column in zip(*(pairs or [(s, 0.0) for s in segments]), strict=True)
    )
    gaps = np.abs(np.diff(zero))[(np.diff(segment) == 0) & (np.diff(zero) != 0)]
    after = float((result.segment_lengths[segment] / result.sampling_rate - zero).max())
    natural = (
        (-np.median(gaps) / 3, 2 * np.median(gaps) / 3)
        if len(gaps)
        else (-zero.max(), max(after, 1e-3))
    )
    return Trials(segment, zero, window or natural, bool(pairs))


def _aligned(result: Spikes, trials: Trials, unit: int | None) -> list[Array]:
    own = slice(None) if unit is None else spikes_of(result, unit)
    seconds, segments, found = (
        result.sample_index[own] / result.sampling_rate,
        result.segment[own],
        [],
    )
    for segment, zero in zip(trials.segment, trials.zero, strict=True):
        times = seconds[slice(*segments.searchsorted([segment, segment + 1]))]
        found.append(times[slice(*times.searchsorted(zero + np.array(trials.window)))] - zero)
    return found


def _finished(ax: Axes, trials: Trials) -> Axes:
    if trials.has_onsets:
        ax.axvline(0, color=RED, linewidth=1)
    ax.set(
        xlabel=f"Time from the {'onset' if trials.has_onsets else 'start'} (s)", xlim=trials.window
    )
    return ax


def plot_raster(
    result: Spikes,
    *,
    stimulus: str | None = None,
    unit: int | None = None,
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
    window : (float, float), optional
        The start and the stop in seconds from the onset. Default: a whole trial.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    trials, ax = _trials(result, stimulus, window), prepared(ax)
    rows = _aligned(result, trials, unit)
    times, numbers = (
        np.concatenate(rows),
        np.repeat(np.arange(len(rows)) + 1, [len(r) for r in rows]),
    )
    every = len(times) // SHOWN_SPIKES + 1
    ax.plot(
        times[::every],
        numbers[::every],
        "|",
        color=INK,
        ms=min(70 / len(rows), 9),
        markeredgewidth=0.6,
    )
    label = "Trial" if every == 1 else f"Trial (1 spike in {every})"
    ax.set(ylabel=label, ylim=(len(rows) + 0.5, 0.5), yticks=sorted({1, len(rows)}))
    return _finished(ax, trials)


def plot_psth(
    result: Spikes,
    *,
    stimulus: str | None = None,
    unit: int | None = None,
    window: tuple[float, float] | None = None,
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
    window : (float, float), optional
        The start and the stop in seconds from the onset. Default: a whole trial.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    trials, ax, masks = _trials(result, stimulus, window), prepared(ax), result.masks
    edges, rate = np.linspace(*trials.window, BINS + 1), result.sampling_rate
    counts = np.histogram(np.concatenate(_aligned(result, trials, unit)), edges)[0]
    channel = np.bincount(result.channel, minlength=1).argmax()
    if isinstance(result, Sorting) and unit is not None:
        channel = result.quality.channel[unit]
    searched = np.zeros(BINS)
    for segment, zero in zip(trials.segment, trials.zero, strict=True):
        samples = ((edges + zero) * rate).clip(0, result.segment_lengths[segment])
        hidden = (masks.segment == segment) & (masks.channel == channel)
        searched += (
            np.diff(samples - covered(masks.start[hidden], masks.stop[hidden], samples)) / rate
        )
    ax.stairs(counts / np.where(searched > 1e-9, searched, np.inf), edges, fill=True, color=BLUE)
    ax.set_ylabel("Rate (Hz)")
    return _finished(ax, trials)
