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
#: Less than these seconds count as not observed.
INSTANT = 1e-6


class Trials(NamedTuple):
    """In the order of recording. A trial is an event, or a whole segment where there are none."""

    segment: Array
    onset: Array  # seconds from the segment's start
    duration: Array  # NaN where unknown
    has_onsets: bool

    def at(self, rows: Array) -> "Trials":
        return Trials(self.segment[rows], self.onset[rows], self.duration[rows], self.has_onsets)


def with_stimuli(result: Spikes, function: str) -> Spikes:
    """The result, once it is seen to have events."""
    if not isinstance(result, Spikes):
        raise SpikeGPDError(f"{function} takes a result of sort or detect. Open a file with load.")
    if not any(result.onsets):
        raise SpikeGPDError(
            f"The result has no stimuli. Give {flag('events')} or {flag('trigger')} with the "
            "recording, or add them to the result with with_events."
        )
    return result


def stimuli_of(result: Spikes) -> list[str]:
    """Those that have trials, in the order in which they first came. One with no name is ""."""
    if any(result.onsets):
        return list(dict.fromkeys(result._event_columns().stimulus))
    return list(dict.fromkeys(result.segment_stimuli)) if len(result.segment_names) > 1 else []


def trials_of(result: Spikes, stimuli: list[str | None]) -> list[Trials]:
    """Those of each stimulus. None stands for all."""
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
    """The spikes of each unit, or of each channel of an unsorted result, on one clock."""

    def __init__(self, result: Spikes) -> None:
        self._result = result
        self._offsets = clock_offsets(result)
        self._seconds = result.segment_lengths / result.sampling_rate
        self._searched = result.observed_time > 0
        self._observed: dict[int, tuple[Array, Array]] = {}
        self.is_sorted = isinstance(result, Sorting)
        if isinstance(result, Sorting):
            labels, self._channels = result.unit, result.quality.channel
            #: The units, or the channels that had a signal
            self.numbers = result.unit_ids.tolist()
        else:
            labels, self._channels = result.channel, np.arange(len(result.channel_names))
            self.numbers = np.flatnonzero(self._searched.any(axis=0)).tolist()
        self.kind = "unit" if self.is_sorted else "channel"
        self._trains = [self._clock_of(own) for own in members(labels, len(self._channels))]

    @property
    def judgements(self) -> dict[str, Array]:
        """The verdict and the label of each of `numbers`. Those of a channel are empty."""
        if not isinstance(self._result, Sorting):
            return {name: np.full(len(self.numbers), "", object) for name in ("verdict", "label")}
        columns = {"verdict": self._result.quality.verdict, "label": self._result.quality.label}
        return {name: np.array(own, object)[self.numbers] for name, own in columns.items()}

    def name(self, number: int) -> int | str:
        return number if self.is_sorted else self._result.channel_names[number]

    def counts(self, number: int | None, trials: Trials, edges: Array) -> Array:
        """Trials x bins, between `edges` in seconds from the onset. None stands for all spikes."""
        return np.diff(self._times(number).searchsorted(self._on_clock(trials, edges)), axis=1)

    def observed(self, number: int | None, trials: Trials, edges: Array) -> Array:
        """Likewise, the seconds that lay within the segment and were searched."""
        return np.diff(self._searched_until(number, self._on_clock(trials, edges)), axis=1)

    def aligned(self, number: int | None, trials: Trials, window: Interval) -> tuple[Array, Array]:
        """The seconds from the onset of each spike in the window, and its trial from 0."""
        times, trial = self._within(number, trials, window)
        return times - (self._offsets[trials.segment] + trials.onset)[trial], trial

    def on_observed_clock(
        self, number: int, trials: Trials, window: Interval
    ) -> tuple[Array, Array]:
        """Likewise, in observed seconds from the window's start. A spike in a mask has none."""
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
        """Times at which searching starts or stops, and the seconds searched up to each."""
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
    """From a third of the way back to the last onset up to there again, or else the whole segment."""
    gaps = np.diff(trials.onset)[(np.diff(trials.segment) == 0) & (np.diff(trials.onset) > 0)]
    if len(gaps):
        return -float(np.median(gaps)) / 3, 2 * float(np.median(gaps)) / 3
    after = result.segment_lengths[trials.segment] / result.sampling_rate - trials.onset
    return -float(trials.onset.max()), max(float(after.max()), 1e-3)


def around(result: Spikes, settings: ResponseSettings) -> tuple[float, float]:
    """A window that shows the baseline, the response and as much again, within a trial."""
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
