"""The moving window of each channel, and the thresholds that follow from it."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from spikegpd._medians import column_medians
from spikegpd._types import Array
from spikegpd.calibration import _histograms as histograms
from spikegpd.calibration._peak_rows import HEIGHT, MIN_STEPS, VALUE
from spikegpd.calibration._policy import Policy
from spikegpd.calibration._thresholds import BORROWED, MAD, NONE, Fits, refit
from spikegpd.preprocessing import Layout
from spikegpd.results import Thresholds

#: Runs work on ranges of tiles. It may yield between them, to let a live stream through.
Runner = Callable[[Callable[[int, int], None]], Iterator[None]]


class Calibrator:
    """Takes in steps of signal, and refits when asked."""

    def __init__(self, policy: Policy, layout: Layout, gains: Array, each_tile: Runner) -> None:
        self._policy = policy
        self._layout = layout
        self._gains = gains
        self._each_tile = each_tile
        n = len(gains)
        self._window = np.zeros((n, 2, 2, histograms.BINS), np.int64)
        self._intervals: deque[Array] = deque()
        self._current = np.zeros(self._window.shape, np.int32)
        self._votes = np.zeros((n, 2))
        self._scales: list[Array] = []
        self._quanta: list[Array] = []
        self._mads: deque[Array] = deque(
            maxlen=policy.intervals_per_window * policy.steps_per_interval
        )
        self._noise: Array = np.full(n, np.nan)
        self._fits = Fits.blank(n)
        self._rule = self._fits.rule
        self._side_is_off = [policy.settings.polarity == p for p in ("positive", "negative")]
        self._pairs = _pairs(self._layout.neighbours)
        self.calibrated = False
        #: Magnitudes by channel and side, to compare with this column of the peaks
        self.thresholds, self.column = np.full((n, 2), np.inf), HEIGHT
        #: The sign on which each channel's spikes are timed, and 0 until one is known
        self.usual_sign = np.zeros(n)

    def add(
        self,
        samples: Array,
        noise: Array,
        quantum: Array,
        scale: Array,
        events: Array,
        start: float,
        stop: float,
    ) -> Iterator[None]:
        """Count a step's samples, and its events from start to stop."""
        count = partial(histograms.count_samples, samples, scale, self._gains)
        yield from self._each_tile(lambda first, last: count(first, last, self._current))
        histograms.count_events(events, start, stop, self._current, self._votes)
        self._scales.append(np.where(np.isnan(noise), np.nan, scale))
        self._quanta.append(quantum)
        if self._policy.settings.mad_factor:
            sizes = np.abs(samples).transpose(1, 2, 0, 3).reshape(-1, 8 * len(samples))
            self._mads.append(column_medians(sizes.astype(np.float64))[: len(self._votes)] / 0.6745)

    def close_interval(self, *, last: bool) -> bool:
        """Move the window on. Return whether it holds enough for a fit."""
        self._window += self._current
        self._intervals.append(self._current)
        if len(self._intervals) > self._policy.intervals_per_window and not last:
            self._window -= self._intervals.popleft()
        self._current = np.zeros_like(self._current)
        return last or len(self._intervals) >= self._policy.warm_up_intervals

    def refit(self) -> Iterator[None]:
        policy, n = self._policy, len(self._gains)
        rate = policy.settings.false_discovery_rate

        def fit(first: int, stop: int) -> None:
            refit(
                self._window,
                self._layout.nearest,
                8 * first,
                min(8 * stop, n),
                rate,
                policy.rules,
                self._fits,
            )

        yield from self._each_tile(fit)
        self._noise = column_medians(np.concatenate(self._scales))
        quantum = column_medians(np.concatenate(self._quanta, dtype=np.float64))
        self._scales, self._quanta = [], []
        thresholds = np.fmax(self._fits.threshold, (MIN_STEPS * quantum / self._noise)[:, None])
        if factor := policy.settings.mad_factor:
            thresholds = (factor * column_medians(np.array(self._mads)) * np.abs(self._gains))[
                :, None
            ]
            self.column, self._rule = VALUE, np.full((n, 2), MAD)
        if policy.fixed is not None:
            thresholds, self.column, self._rule = (
                policy.fixed,
                VALUE,
                np.full((n, 2), policy.fixed_rule),
            )
        self.thresholds = np.where(self._side_is_off, np.inf, thresholds)
        self._choose_signs()
        self.calibrated = True

    def _choose_signs(self) -> None:
        """A sign stays usual until the other is far more common, so that timing does not flip."""
        channel, neighbour = self._pairs
        down, up = (np.bincount(channel, votes[neighbour]) for votes in self._votes.T)
        lead = up - down
        needed = np.where(self.usual_sign == 0, 2, 0.5 * (up + down) + 5)
        self.usual_sign = np.where(np.abs(lead) > needed, np.sign(lead), self.usual_sign)
        self._votes *= 1 - 0.5 / self._policy.intervals_per_window

    def record(self, segment: int, start: int, stop: int, *, last: bool) -> Thresholds:
        """The latest fits in the channels' units, at the median noise since the last record."""
        noise, fits = self._noise * np.abs(self._gains), self._fits
        unused = np.isnan(noise[:, None]) & (self._rule != BORROWED)
        value = np.where(unused, np.nan, self.thresholds)
        if self.column == HEIGHT:
            value = value * noise[:, None]
        law = fits.law.copy()
        law[:, :, :3] *= noise[:, None, None]
        return Thresholds(
            segment=np.array([segment], np.int32),
            start=np.array([start], np.int64),
            stop=np.array([stop], np.int64),
            noise=noise[None].astype(np.float32),
            mode=(fits.mode * noise)[None].astype(np.float32),
            value=(value * [-1, 1])[None].astype(np.float32),
            rule=np.where(np.isfinite(value), self._rule, NONE)[None].astype(np.uint8),
            parameters=law[None].astype(np.float32),
            error=fits.error[None].astype(np.float32),
            failed=fits.failed[None].copy(),
            histogram=(self._window[None, :, histograms.SAMPLES][:last] / 2).astype(np.float32),
            histogram_segment=np.array([segment][:last], np.int32),
        )


def _pairs(neighbours: list[Array]) -> tuple[Array, Array]:
    sizes = [len(channels) for channels in neighbours]
    return np.repeat(np.arange(len(sizes)), sizes), np.concatenate(neighbours)
