"""How thresholds are to be set for one recording."""

from dataclasses import dataclass, replace

import numpy as np

from spikegpd._support.types import Bools, Float64s
from spikegpd.calibration._fits import FIXED
from spikegpd.calibration._parameters import CALIBRATION
from spikegpd.settings import DetectionSettings


@dataclass(frozen=True, eq=False)
class Policy:
    """The window moves by an interval, which is a whole number of the engine's steps."""

    settings: DetectionSettings
    steps_per_interval: int
    intervals_per_window: int
    warm_up_intervals: int
    #: Groups and footprints are learnt from this many steps before any is searched for spikes.
    warm_up_steps: int
    #: Thresholds that do not adapt, as channels x sides in the channel's unit, and their rule
    fixed: Float64s | None = None
    fixed_rule: int = FIXED

    @classmethod
    def moving(cls, settings: DetectionSettings, steps: int, interval_s: float) -> "Policy":
        """For an interval of `steps` steps."""
        window = max(round(settings.window / interval_s), 1)
        is_quick = settings.low_latency
        warm_up_s = CALIBRATION.low_latency_warm_up_s if is_quick else CALIBRATION.warm_up_s
        intervals = min(max(round(warm_up_s / interval_s), 1), window)
        learning = max(round(warm_up_s * steps / interval_s), 1)
        return cls(settings, steps, window, intervals, min(learning, intervals * steps))

    @property
    def absolute(self) -> bool:
        """Whether thresholds are values in each channel's unit, and not heights over its noise."""
        return self.fixed is not None or self.settings.mad_factor is not None

    @property
    def side_is_off(self) -> Bools:
        """For the negative side and the positive one, whether `polarity` leaves it out."""
        return np.array([self.settings.polarity == other for other in ("positive", "negative")])

    def with_fixed(self, thresholds: Float64s, rule: int = FIXED) -> "Policy":
        return replace(self, fixed=np.abs(thresholds), fixed_rule=rule, warm_up_intervals=1)

    def all_at_once(self) -> "Policy":
        """One fit at the end, on all the signal."""
        return replace(self, intervals_per_window=10**9, warm_up_intervals=10**9)
