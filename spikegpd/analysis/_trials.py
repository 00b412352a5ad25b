"""Spikes and observed time around the onsets of stimuli."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, some
from spikegpd.results import Sorting, Spikes, clock_offsets
from spikegpd.settings import ResponseSettings, flag, nearest

#: A start and a stop in seconds from the onset
Interval = tuple[float, float]
#: An observed time under this many seconds counts as none.
INSTANT = 1e-6


class Trials(NamedTuple):
    """Trials in order of recording: one per event, or one per segment if there are no events."""

    segment: Array
    onset: Array  # seconds from the segment's start
    duration: Array  # NaN where unknown
    has_onsets: bool

    def at(self, rows: Array) -> "Trials":
        return Trials(self.segment[rows], self.onset[rows], self.duration[rows], self.has_onsets)


def with_stimuli(result: Spikes, function: str) -> Spikes:
    """Return the result, or raise if it has no events. `function` names the caller in messages."""
    if not isinstance(result, Spikes):
        raise SpikeGPDError(f"{function} takes a result of sort or detect. Open a file with load.")
    if not any(result.onsets):
        raise SpikeGPDError(
            f"The result has no stimuli. Give {flag('events')} or {flag('trigger')} with the "
            "recording, or add them to the result with with_events."
        )
    return result


def stimuli_of(result: Spikes) -> list[str]:
    """The names of the stimuli that have trials, in order of first appearance; "" if unnamed."""
    if any(result.onsets):
        return list(dict.fromkeys(result._event_columns().stimulus))
    return list(dict.fromkeys(result.segment_stimuli)) if len(result.segment_names) > 1 else []


def trials_of(result: Spikes, stimuli: list[str | None]) -> list[Trials]:
    """The trials of each of `stimuli`, in which None stands for all stimuli."""
    events, found = result._event_columns(), []
    for stimulus in stimuli:
        rows = np.full(len(events.onset), True) if stimulus is None else events.stimulus == stimulus
        if rows.any():
            found.append(
                Trials(events.segment[rows], events.onset[rows], events.duration[rows], True)
            )
            continue
        segments = np.flatnonzero([stimulus in (None, name) for name in result.segment_stimuli])
        if not len(segments):
            known = stimuli_of(result)
            raise SpikeGPDError(
                f"There is no stimulus {stimulus!r}.{nearest(str(stimulus), known)} "
                f"Choose from: {some(known)}."
            )
        found.append(
            Trials(segments, np.zeros(len(segments)), np.full(len(segments), np.nan), False)
        )
    return found


class Trains:
    """The spike train of each unit, or of each channel of an unsorted result.

    Times are seconds on the clock of `clock_offsets`. Methods take a train's `number`, which is its
    unit or channel, or None for all spikes together.
    """

    def __init__(self, result: Spikes) -> None:
        self._result = result
        self._offsets = clock_offsets(result)
        self._seconds = result.segment_lengths / result.sampling_rate
        self._searched = result.observed_time > 0
        self._observed: dict[int, tuple[Array, Array]] = {}
        self.is_sorted = isinstance(result, Sorting)
        if isinstance(result, Sorting):
            labels, self._channels = result.unit, result.quality.channel
            #: The numbers of the units, or of the channels that had a signal
            self.numbers = result.unit_ids.tolist()
        else:
            labels, self._channels = result.channel, np.arange(len(result.channel_names))
            self.numbers = np.flatnonzero(self._searched.any(axis=0)).tolist()
        self.kind = "unit" if self.is_sorted else "channel"
        self._trains = [self._clock_of(own) for own in members(labels, len(self._channels))]

    @property
    def judgements(self) -> dict[str, Array]:
        """The columns "verdict" and "label", with a row for each of `numbers`; "" for channels."""
        if not isinstance(self._result, Sorting):
            return {name: np.full(len(self.numbers), "", object) for name in ("verdict", "label")}
        columns = {"verdict": self._result.quality.verdict, "label": self._result.quality.label}
        return {name: np.array(own, object)[self.numbers] for name, own in columns.items()}

    def name(self, number: int) -> int | str:
        return number if self.is_sorted else self._result.channel_names[number]

    def counts(self, number: int | None, trials: Trials, edges: Array) -> Array:
        """Spike counts, trials x bins. The bins' `edges` are in seconds from the onset."""
        return np.diff(self._times(number).searchsorted(self._on_clock(trials, edges)), axis=1)

    def observed(self, number: int | None, trials: Trials, edges: Array) -> Array:
        """Trials x bins: the seconds of each bin that lay within the segment and were searched."""
        return np.diff(self._searched_until(number, self._on_clock(trials, edges)), axis=1)

    def aligned(self, number: int | None, trials: Trials, window: Interval) -> tuple[Array, Array]:
        """For each spike in the window, its seconds from the onset and its index into `trials`."""
        times, trial = self._within(number, trials, window)
        return times - (self._offsets[trials.segment] + trials.onset)[trial], trial

    def on_observed_clock(
        self, number: int, trials: Trials, window: Interval
    ) -> tuple[Array, Array]:
        """As `aligned`, but in seconds of observed time since the window's start.

        Spikes within masked stretches are left out.
        """
        times, trial = self._within(number, trials, window)
        seconds = self._searched_until(number, times)
        seen = self._searched_until(number, times + INSTANT) > seconds
        starts = self._searched_until(number, self._on_clock(trials, np.array(window))[:, 0])
        return (seconds - starts[trial])[seen], trial[seen]

    def _within(self, number: int | None, trials: Trials, window: Interval) -> tuple[Array, Array]:
        times = self._times(number)
        first, stop = times.searchsorted(self._on_clock(trials, np.array(window))).T
        counts = stop - first
        trial = np.repeat(np.arange(len(counts)), counts)
        return times[np.arange(len(trial)) + (first - counts.cumsum() + counts)[trial]], trial

    def _searched_until(self, number: int | None, times: Array) -> Array:
        busiest = np.bincount(self._result.channel, minlength=1).argmax() if number is None else 0
        channel = int(busiest if number is None else self._channels[number])
        if channel not in self._observed:
            self._observed[channel] = self._running_total(channel)
        return np.asarray(np.interp(times, *self._observed[channel]))

    def _times(self, number: int | None) -> Array:
        return self._all_spikes if number is None else self._trains[number]

    @cached_property
    def _all_spikes(self) -> Array:
        return self._clock_of(slice(None))

    def _clock_of(self, rows: Array | slice) -> Array:
        seconds = self._result.sample_index[rows] / self._result.sampling_rate
        return np.asarray(self._offsets[self._result.segment[rows]] + seconds)

    def _on_clock(self, trials: Trials, edges: Array) -> Array:
        within = (trials.onset[:, None] + edges).clip(0, self._seconds[trials.segment, None])
        return np.asarray(self._offsets[trials.segment, None] + within)

    def _running_total(self, channel: int) -> tuple[Array, Array]:
        """Times at which a channel's search starts or stops, and the seconds searched by each."""
        masks, searched = self._result.masks, self._searched[:, channel]
        rows = (masks.channel == channel) & searched[masks.segment]
        hidden = (
            self._offsets[masks.segment[rows]]
            + np.array([masks.start[rows], masks.stop[rows]]) / self._result.sampling_rate
        )
        starts = self._offsets[:-1][searched]
        begins, ends = np.r_[starts, hidden[1]], np.r_[starts + self._seconds[searched], hidden[0]]
        times = np.r_[-1.0, begins, ends]
        order = np.argsort(times, kind="stable")
        searching = np.r_[0, np.ones(len(begins)), -np.ones(len(ends))][order].cumsum() > 0
        return times[order], np.r_[0, (np.diff(times[order]) * searching[:-1]).cumsum()]


def natural_window(result: Spikes, trials: Trials) -> tuple[float, float]:
    """A default window that spans one trial, in seconds from the onset.

    It runs from -1/3 to 2/3 of the median interval between onsets. If no segment has two onsets, it
    covers the whole segment.
    """
    gaps = np.diff(trials.onset)[(np.diff(trials.segment) == 0) & (np.diff(trials.onset) > 0)]
    if len(gaps):
        return -float(np.median(gaps)) / 3, 2 * float(np.median(gaps)) / 3
    after = result.segment_lengths[trials.segment] / result.sampling_rate - trials.onset
    return -float(trials.onset.max()), max(float(after.max()), 1e-3)


def around(result: Spikes, settings: ResponseSettings) -> tuple[float, float]:
    """A window to plot, in seconds from the onset, which stays within `natural_window`.

    It covers the baseline, the response window and the stimulus, followed by as much time as the
    baseline and the response window span.
    """
    (trials,) = trials_of(result, [None])
    start, stop = natural_window(result, trials)
    if not trials.has_onsets:
        return start, stop
    first, last = (
        min(*settings.window, *settings.baseline),
        max(*settings.window, *settings.baseline),
    )
    lasts = float(np.nanmax(trials.duration, initial=0))
    after = min(max(last, lasts) + last - first, stop)
    return max(first, start), after if after > max(first, start) else stop
