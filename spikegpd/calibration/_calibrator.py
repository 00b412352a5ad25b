"""The moving window of each channel, and the thresholds that follow from it."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from spikegpd._support.jit import brief
from spikegpd._support.medians import column_medians
from spikegpd._support.types import Array
from spikegpd.calibration._histograms import BINS, count_events, for_result
from spikegpd.calibration._law_fit import FITTED_BINS
from spikegpd.calibration._peak_rows import CHANNEL, HEIGHT, HOME, MIN_STEPS, NOISE, TOP, VALUE
from spikegpd.calibration._policy import Policy
from spikegpd.calibration._record import Window
from spikegpd.calibration._thresholds import Fits, expected_false, refit
from spikegpd.preprocessing import GAUSSIAN_MAD, BlockSizes, Layout

#: Runs work on ranges of tiles. It may yield between them, to let a live stream through.
Runner = Callable[[Callable[[int, int], None]], Iterator[None]]


class Calibrator:
    """Takes in steps of signal from the sample `origin` on, and refits when asked."""

    def __init__(
        self,
        policy: Policy,
        layout: Layout,
        gains: Array,
        sizes: BlockSizes,
        origin: int,
        each_tile: Runner,
    ) -> None:
        self.layout = layout
        self._policy = policy
        self._gains = np.abs(gains)
        self._grid = origin, sizes
        self._each_tile = each_tile
        n = len(gains)
        self._window = np.zeros((n, 2, BINS), np.int32)
        self._current = np.zeros_like(self._window)
        #: The counts of each interval in the window, and each channel's blocks with signal in it
        self._intervals: deque[tuple[Array, Array]] = deque()
        self._blocks = np.zeros(n)
        self._unadopted_blocks: Array | float = 0.0
        self._scales: list[Array] = []
        self._quanta: list[Array] = []
        self._new_blocks = np.zeros(n)
        self._mads: deque[Array] = deque(
            maxlen=policy.intervals_per_window * policy.steps_per_interval
        )
        self._fits = Fits.blank(n)
        self._side_is_off = policy.side_is_off
        self.calibrated = False
        #: The least height that the quantisation allows on each channel
        self._lowest = np.zeros((n, 1))
        #: Magnitudes by channel and side: of heights, or with `policy.absolute` of values
        self._thresholds = np.full((n, 2), np.inf)

    def add(self, events: Array, scale: Array, quantum: Array) -> None:
        """Take in a step: its events, and by block and channel its noise and quantisation step."""
        count_events(events, *self._grid, self._current)
        self._scales.append(scale)
        self._quanta.append(quantum)
        self._new_blocks += (scale > 0).sum(axis=0)

    def add_deviations(self, sizes: Array) -> None:
        """For `mad_factor`: take in the sizes of a step's samples, as samples x channels."""
        self._mads.append(column_medians(sizes) / GAUSSIAN_MAD)

    def close_interval(self, *, last: bool) -> bool:
        """Move the window on. Return whether it holds enough for a fit."""
        self._window += self._current
        self._blocks += self._new_blocks
        self._unadopted_blocks = self._unadopted_blocks + self._new_blocks
        self._intervals.append((self._current, self._new_blocks))
        if len(self._intervals) > self._policy.intervals_per_window and not last:
            counts, blocks = self._intervals.popleft()
            self._window -= counts
            self._blocks -= blocks
        self._current = np.zeros(self._window.shape, np.int32)
        self._new_blocks = np.zeros(len(self._gains))
        return last or len(self._intervals) >= self._policy.warm_up_intervals

    def refit(self) -> Iterator[None]:
        yield from self._refit(self._policy.settings.false_discovery_rate, self._fits)

    def what_if(self, rate: float | None) -> tuple[Array, Array]:
        """By channel and side: the heights for another share of false spikes, and those in the window."""
        fits = self._fits.copy()
        deque(self._refit(rate, fits), maxlen=0)
        heights = np.where(self._side_is_off, np.inf, np.fmax(fits.threshold, self._lowest))
        return heights, expected_false(fits, heights)

    def _refit(self, rate: float | None, fits: Fits) -> Iterator[None]:
        n, nearest = len(self._gains), self.layout.nearest
        clears = np.add.reduce(self._window[:, :, FITTED_BINS:], axis=2, dtype=np.float64)

        def fit(first: int, stop: int) -> None:
            refit(self._window, clears, nearest, 8 * first, min(8 * stop, n), rate or 0.0, fits)

        yield from self._each_tile(fit)

    def adopt(self, start: int, stop: int, *, last: bool) -> Window:
        """Put the latest fits in force, and return them at the median noise since the last time."""
        policy, scales = self._policy, np.concatenate(self._scales)
        noise = column_medians(scales) * self._gains
        if policy.fixed is not None:
            thresholds = policy.fixed
        elif factor := policy.settings.mad_factor:
            thresholds = (factor * column_medians(np.array(self._mads)) * self._gains)[:, None]
        else:
            quantum = column_medians(np.concatenate(self._quanta, dtype=np.float64)) * self._gains
            self._lowest = (MIN_STEPS * quantum / noise)[:, None]
            thresholds = np.fmax(self._fits.threshold, self._lowest)
        self._thresholds = np.where(self._side_is_off, np.inf, thresholds)
        self.calibrated = True
        share = self._unadopted_blocks / np.maximum(self._blocks, 1)
        self._scales, self._quanta, self._unadopted_blocks = [], [], 0.0
        histogram = for_result(self._window) if last else None
        return Window(start, stop, noise, self._thresholds, share, self._fits.copy(), histogram)

    def passing(self, events: Array) -> Array:
        """The events that pass the thresholds in force."""
        passing: Array = events.compress(
            _passes(events, self._thresholds, self._policy.absolute), 0
        )
        return passing


@brief
def _passes(events: Array, thresholds: Array, absolute: bool) -> Array:
    passes = np.empty(len(events), np.bool_)
    for i in range(len(events)):
        event, home = events[i], int(events[i, HOME])
        if absolute:  # either lobe must be seen beyond its threshold, and not be explained away
            left = abs(event[HEIGHT]) * event[NOISE] * (1 + 1e-6)
            top = min(left, abs(event[TOP])) >= thresholds[home, int(event[TOP] > 0)]
            timed = (
                min(left, abs(event[VALUE]))
                >= thresholds[int(event[CHANNEL]), int(event[VALUE] > 0)]
            )
            passes[i] = top or timed
        else:
            passes[i] = abs(event[HEIGHT]) >= thresholds[home, int(event[HEIGHT] > 0)]
    return passes
