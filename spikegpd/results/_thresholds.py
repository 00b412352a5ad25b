"""Each window's fits and thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import channel_indices
from spikegpd.settings import refuse_mask

if TYPE_CHECKING:
    from spikegpd.stats import GEGPD, TwoSidedGEGPD

#: What `Thresholds.rule` indexes
THRESHOLD_RULES = ("none", "fit", "cap", "guard", "fixed", "mad", "borrowed", "floor")
HISTOGRAM_BIN = 0.25
HISTOGRAM_BINS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Thresholds:
    """Arrays indexed by window, then by channel, then by side: 0 below the mode and 1 above.

    Values are in each channel's unit, at the window's median noise; within a window a threshold
    from a fit follows the noise. They are NaN where a channel was masked throughout.

    Attributes
    ----------
    segment : array
        The segment of each window.
    start : array
        The first sample to which its thresholds were applied.
    stop : array
        The sample after the last.
    noise : array
        The noise level, which is near the standard deviation of the filtered noise.
    mode : array
        The value at which the two sides of the law meet.
    value : array
        The signed thresholds; infinite on a side that `polarity` turns off.
    rule : array
        What set each threshold, as an index into `THRESHOLD_RULES`: none, fit, cap, guard, fixed,
        mad, borrowed, floor.
    parameters : array
        mu, sigma, u2 and xi of each side, measured outward from the mode.
    error : array
        The root mean square of each fit's Pearson residuals, which is near 1 for a good fit. In a
        result of format 1, the weighted error of the survival function.
    failed : array
        Where a fit failed, and the last good one was kept.
    histogram : array
        Counts by channel, side and magnitude, in bins of a quarter of the noise, for the last
        window of each segment in `histogram_segment`. The last bin takes all beyond it.
    histogram_segment : array
        The segment of each histogram.
    expected_false : array
        The false spikes that the law expects in each window's own stretch, from `start` to `stop`.
        NaN where there is no fit, and in a result of format 1.
    of_peaks : array
        By window alone: whether the law and the histogram describe the heights of peaks, from 2 to
        5 times the noise. In a result of format 1 they describe all the samples.
    """

    segment: Array
    start: Array
    stop: Array
    noise: Array
    mode: Array
    value: Array
    rule: Array
    parameters: Array
    error: Array
    failed: Array
    histogram: Array
    histogram_segment: Array
    expected_false: Array = field(default_factory=lambda: np.zeros(0))
    of_peaks: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if len(self.of_peaks) != len(self):  # as in format 1, whose laws describe samples
            object.__setattr__(
                self, "expected_false", np.full(self.value.shape, np.nan, np.float32)
            )
            object.__setattr__(self, "of_peaks", np.zeros(len(self), bool))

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
            expected_false=table(2),
            of_peaks=np.zeros(0, bool),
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
        """Each channel's two thresholds over all windows.

        Returns
        -------
        array
            Channels x 2 signed values, in each channel's unit.
        """
        return nan_median(self.value)

    def law(self, window: int, channel: str | int) -> "TwoSidedGEGPD":
        """The law that was fitted to one window of one channel, in the channel's unit.

        Parameters
        ----------
        window : int
            Its position; -1 is the last.
        channel : str or int
            Its name as text, or its position from 0.

        Returns
        -------
        TwoSidedGEGPD
            The fitted law.
        """
        from spikegpd.stats import TwoSidedGEGPD

        refuse_mask("A window or a channel", [window, channel])
        if isinstance(channel, str):
            (channel,) = channel_indices(vars(self).get("_channel_names", ()), [channel])
        lower, upper = (self._side_law(window, channel, side) for side in (0, 1))
        if lower is None and upper is None:
            raise SpikeGPDError(f"Channel {channel} has no fit in window {window}. Choose another.")
        if lower is None or upper is None:
            raise SpikeGPDError(
                f"Channel {channel} has a fit on only one side in window {window}, as with one "
                "polarity. Make a stats.GEGPD from that side's row of parameters."
            )
        return TwoSidedGEGPD(lower, upper, float(self.mode[window, channel]))

    def _side_law(self, window: int, channel: int, side: int) -> "GEGPD | None":
        """The law fitted to the lower (0) or upper (1) side, or None if that side has no fit.

        A side that the polarity leaves out has none.
        """
        from spikegpd.stats import GEGPD

        parameters = self.parameters[window, channel, side]
        return GEGPD(*parameters.tolist()) if np.isfinite(parameters).all() else None

    def _belong_to(self, names: tuple[str, ...], settings: Mapping[str, Any]) -> None:
        """Keep the result's channel names for `law`, and its settings for the band. They are no columns."""
        vars(self).update(_channel_names=names, _settings=settings)

    def __len__(self) -> int:
        return len(self.segment)

    def __repr__(self) -> str:
        return f"<Thresholds: {len(self)} windows x {self.noise.shape[1]} channels x 2 sides>"
