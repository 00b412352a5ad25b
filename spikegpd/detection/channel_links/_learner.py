"""From the spike-triggered means of a stream to the links between its channels."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.simd import LANES
from spikegpd._support.types import Bools, Float32s, Int64s
from spikegpd.detection.channel_links._parameters import LINKS
from spikegpd.detection.channel_links._triggered_mean_loops import (
    NOTHING_YET,
    SEPARATE,
    SHARED,
    UNSURE,
    TriggeredMeans,
    add_large_peaks,
)
from spikegpd.detection.peaks import PeakIndex
from spikegpd.preprocessing import PREPROCESSING, Layout, n_tiles_of


class ChannelPairs(NamedTuple):
    """What is known of each pair of channels, as channels x channels."""

    #: Whether they were shown to share spikes, and whether they were shown not to
    shared: Bools
    separate: Bools
    #: How much later a spike comes on the second
    delay_s: Float32s
    #: By channel: whether it has had any signal
    working: Bools

    def joined(self, other: "ChannelPairs") -> "ChannelPairs":
        """With what another segment has shown."""
        return ChannelPairs(
            shared=self.shared | other.shared,
            separate=self.separate | other.separate,
            delay_s=np.where(self.shared, self.delay_s, other.delay_s),
            working=self.working | other.working,
        )

    def linked(self, layout: Layout, unit_numbers: Int64s) -> Layout:
        """Link the channels that share spikes, and have the same unit such as µV.

        A few working channels are likely a tetrode, and stay linked until they are shown separate.
        """
        alike = (unit_numbers[:, None] == unit_numbers) & self.working & self.working[:, None]
        few = alike.sum(axis=1) <= PREPROCESSING.max_implied_group_channels
        linked = alike & (self.shared | (few & ~self.separate)) & ~np.eye(len(few), dtype=bool)
        return layout.linked(np.column_stack([*np.nonzero(linked), self.delay_s[linked]]))


class LinkLearner:
    """Learns from each step of a stream. `row_s` is the time between two decimated rows."""

    def __init__(self, n_channels: int, row_s: float, step_s: float) -> None:
        n, n_tiles = n_channels, n_tiles_of(n_channels)
        n_lags = 2 * max(round(LINKS.max_delay_s / row_s), 4) + 1
        per_s = np.clip(LINKS.total_peaks_per_s / n, LINKS.min_peaks_per_s, LINKS.max_peaks_per_s)
        self._row_s = row_s
        self._quota = math.ceil(per_s * step_s)
        self._triggered = TriggeredMeans(
            n_peaks=np.zeros(n),
            means=np.zeros((n, n_tiles, n_lags, LANES), np.float32),
            squares=np.zeros((n, n_tiles, 2, LANES), np.float32),
            verdict=np.full((n, n), NOTHING_YET, np.uint8),
            delay=np.zeros((n, n), np.float32),
        )
        self._working: Bools = np.zeros(n, bool)

    def learn(self, index: PeakIndex) -> bool:
        """Take in a step's peaks. Return whether the links may have changed."""
        n = len(self._working)
        scratch = np.zeros(n, np.int64), np.empty(LANES, np.float32)
        changed = add_large_peaks(index, self._triggered, self._quota, *scratch)
        if not self._working.all():
            working = self._working | index.to_height[:, :n].any(axis=0)
            changed |= bool((working != self._working).any())
            self._working = working
        return changed

    def pairs(self) -> ChannelPairs:
        verdict, delay_s = self._triggered.verdict, self._triggered.delay * self._row_s
        shared = verdict == SHARED
        delay_s = np.where(shared, delay_s, -delay_s.T)
        separate = (verdict == SEPARATE) & (verdict.T != UNSURE)
        return ChannelPairs(
            shared=shared | shared.T,
            separate=separate | separate.T,
            delay_s=np.where(abs(delay_s) < LINKS.min_delay_s, 0, delay_s),
            working=self._working,
        )
