"""Each window's fits and thresholds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError

if TYPE_CHECKING:
    from spikegpd.stats import TwoSidedGEGPD

#: What `Thresholds.rule` indexes
THRESHOLD_RULES = ("none", "fit", "cap", "guard", "fixed", "mad", "borrowed")
HISTOGRAM_BIN = 0.25
HISTOGRAM_BINS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Thresholds:
    """Arrays indexed by window, then by channel, then by side: 0 below the mode and 1 above.

    Values are in each channel's unit, at the window's median noise; within a window a threshold
    from a fit follows the noise. They are NaN where a channel was masked throughout.
    """

    #: The segment and the samples to which each window's thresholds were applied
    segment: Array
    start: Array
    stop: Array
    #: The noise level, which is near the standard deviation of the filtered noise
    noise: Array
    mode: Array
    #: The signed thresholds; infinite on a side that `polarity` turns off
    value: Array
    #: What set each threshold, as an index into THRESHOLD_RULES
    rule: Array
    #: mu, sigma, u2 and xi of each side, measured outward from the mode
    parameters: Array
    #: The weighted root mean square error of each fitted survival function
    error: Array
    #: Where a fit failed, and the last good one was kept
    failed: Array
    #: Counts by channel, side and magnitude, in bins of a quarter of the noise, for the last
    #: window of each segment in `histogram_segment`. The last bin takes all beyond it.
    histogram: Array
    histogram_segment: Array

    @classmethod
    def _empty(cls, n_channels: int) -> "Thresholds":
        def table(*shape: int, dtype: type = np.float32) -> Array:
            return np.zeros((0, n_channels, *shape), dtype)

        return cls(
            segment=np.zeros(0, np.int32),
            start=np.zeros(0, np.int64),
            stop=np.zeros(0, np.int64),
            noise=table(),
            mode=table(),
            value=table(2),
            rule=table(2, dtype=np.uint8),
            parameters=table(2, 4),
            error=table(2),
            failed=table(2, dtype=bool),
            histogram=table(2, HISTOGRAM_BINS),
            histogram_segment=np.zeros(0, np.int32),
        )

    @property
    def lower(self) -> Array:
        """The negative thresholds, windows x channels."""
        return self.value[:, :, 0]

    @property
    def upper(self) -> Array:
        """The positive thresholds, windows x channels."""
        return self.value[:, :, 1]

    def median(self) -> Array:
        """Each channel's two thresholds over all windows, as channels x 2."""
        return median_over_windows(self.value)

    def law(self, window: int, channel: int) -> "TwoSidedGEGPD":
        """The law that was fitted to one window of one channel, in the channel's unit."""
        from spikegpd.stats import GEGPD, TwoSidedGEGPD

        sides = self.parameters[window, channel].tolist()
        if not np.isfinite(sides).all():
            raise SpikeGPDError(f"Channel {channel} has no fit in window {window}. Choose another.")
        return TwoSidedGEGPD(GEGPD(*sides[0]), GEGPD(*sides[1]), float(self.mode[window, channel]))

    def __len__(self) -> int:
        return len(self.segment)

    def __repr__(self) -> str:
        return f"<Thresholds: {len(self)} windows x {self.noise.shape[1]} channels x 2 sides>"


def median_over_windows(values: Array) -> Array:
    """The median along the first axis that skips NaN, and is NaN where nothing is left."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    count = (~np.isnan(values)).sum(axis=0)
    middle = np.stack([(count - 1) // 2, count // 2])
    median: Array = np.take_along_axis(np.sort(values, axis=0), middle, 0).mean(0, np.float64)
    return median
