"""The moving window of each channel, and the thresholds that follow from it."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from spikegpd._support.arrays import copied_records
from spikegpd._support.medians import column_medians
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Float64s, Int32s, Records
from spikegpd.calibration._event_loops import (
    SPIKE,
    count_events,
    list_passing,
    move_window,
    note_levels,
    take_shares,
)
from spikegpd.calibration._fits import unfitted
from spikegpd.calibration._histograms import N_BINS, for_result
from spikegpd.calibration._policy import Policy
from spikegpd.calibration._table import Window
from spikegpd.calibration._threshold_loops import expected_false, refit, settle_thresholds
from spikegpd.preprocessing import GAUSSIAN_MAD, BlockSizes, Layout

#: Runs `work(first, stop)` on ranges that cover all tiles. It may yield between them, to let a live
#: stream through.
TileRunner = Callable[[Callable[[int, int], None]], Iterator[None]]


class Calibrator:
    """Takes in steps of signal from the sample `origin` on, and refits when asked.

    For each interval: `add` its steps, `close_interval`, `refit`, and `adopt` the new thresholds.
    """

    def __init__(
        self,
        policy: Policy,
        layout: Layout,
        gains: Float64s,
        sizes: BlockSizes,
        origin: int,
        each_tile: TileRunner,
    ) -> None:
        self.layout = layout
        self.calibrated = False
        self._policy = policy
        self._gains = np.abs(gains)
        self._grid = origin, sizes.block, sizes.piece
        self._each_tile = each_tile
        n = len(gains)
        #: Channels x sides x bins: the histograms of the window, and of the open interval
        self._window_counts = np.zeros((n, 2, N_BINS), np.int32)
        self._new_counts = np.zeros_like(self._window_counts)
        #: By channel: the blocks that held signal, in the window and in the open interval
        self._window_blocks = np.zeros(n)
        self._new_blocks = np.zeros(n)
        #: The counts and the blocks of each interval in the window
        self._intervals: deque[tuple[Int32s, Float64s]] = deque()
        #: What has come in since thresholds were last adopted
        self._unadopted_blocks = np.zeros(n)
        self._levels: list[Float32s] = []
        self._mads: deque[Float64s] = deque(
            maxlen=policy.intervals_per_window * policy.steps_per_interval
        )
        self._fits = unfitted(n)
        self._side_is_off = policy.side_is_off
        #: By channel: the lowest threshold that the quantisation allows, as a height
        self._lowest = np.zeros(n)
        #: Channels x sides: heights, or with `policy.absolute` magnitudes in the channel's unit
        self._thresholds: Float64s = np.full((n, 2), np.inf)

    def add(
        self, events: Records, noise: Float64s, block_noise: Float32s, quantisation_step: Float32s
    ) -> None:
        """Take in a step. The other arrays are blocks x channels, in stored units.

        `noise` is the local level, and `block_noise` each block's own, which is NaN without signal.
        """
        count_events(events, *self._grid, self._new_counts)
        levels = np.empty((len(noise), 2, noise.shape[1]), np.float32)
        note_levels(noise, block_noise, quantisation_step, levels, self._new_blocks)
        self._levels.append(levels)

    def add_magnitudes(self, magnitudes: Float32s) -> None:
        """For `mad_factor`: take in a step's absolute filtered values, as samples x channels."""
        self._mads.append(column_medians(magnitudes) / GAUSSIAN_MAD)

    def close_interval(self, *, last: bool) -> bool:
        """Move the window on. Return whether it holds enough for a fit."""
        new = self._new_counts, self._new_blocks
        self._intervals.append(new)
        if len(self._intervals) > self._policy.intervals_per_window and not last:
            old = self._intervals.popleft()
        else:
            old = np.zeros_like(self._new_counts), np.zeros_like(self._new_blocks)
        move_window((self._window_counts, self._window_blocks), new, old, self._unadopted_blocks)
        self._new_counts, self._new_blocks = old
        return last or len(self._intervals) >= self._policy.warm_up_intervals

    def refit(self) -> Iterator[None]:
        yield from self._refit(self._policy.settings.false_discovery_rate, self._fits)

    def what_if(self, false_discovery_rate: float | None) -> tuple[Float64s, Float64s]:
        """Channels x sides: the heights that another rate would give, and their false spikes."""
        fits = copied_records(self._fits)
        deque(self._refit(false_discovery_rate, fits), maxlen=0)
        heights = np.fmax(fits["threshold"], self._lowest[:, None])
        heights[:, self._side_is_off] = np.inf
        return heights, expected_false(fits, heights)

    def _refit(self, false_discovery_rate: float | None, fits: Records) -> Iterator[None]:
        counts, nearest, rate = (
            self._window_counts,
            self.layout.nearest,
            false_discovery_rate or 0.0,
        )

        def fit(first_tile: int, stop_tile: int) -> None:
            stop = min(LANES * stop_tile, len(counts))
            refit(counts, nearest, LANES * first_tile, stop, rate, fits)

        yield from self._each_tile(fit)

    def adopt(self, start: int, stop: int, *, last: bool) -> Window:
        """Put the latest fits in force, and describe them for the samples from `start` to `stop`."""
        policy, levels = self._policy, self._levels
        table = levels[0] if len(levels) == 1 else np.concatenate(levels)
        noise, thresholds = np.empty(len(self._gains)), np.empty(self._fits.shape)
        settle_thresholds(table, self._gains, self._fits, noise, self._lowest, thresholds)
        if policy.fixed is not None:
            thresholds[:] = policy.fixed
        elif factor := policy.settings.mad_factor:
            thresholds[:] = (factor * column_medians(np.array(self._mads)) * self._gains)[:, None]
        if policy.settings.polarity != "both":
            thresholds[:, self._side_is_off] = np.inf
        self._thresholds = thresholds
        self.calibrated = True
        share = take_shares(self._unadopted_blocks, self._window_blocks)
        self._levels = []
        histogram = for_result(self._window_counts) if last else None
        return Window(start, stop, noise, thresholds, share, copied_records(self._fits), histogram)

    def passing(self, events: Records) -> Records:
        """The events that pass the thresholds in force, as records of SPIKE."""
        spikes = np.empty(len(events), SPIKE)
        count = list_passing(events, self._thresholds, self._policy.absolute, spikes)
        return copied_records(spikes[:count])
