"""How thresholds are to be set for one recording."""

from dataclasses import dataclass, replace

import numpy as np

from spikegpd._support.types import Array
from spikegpd.calibration._thresholds import FIXED
from spikegpd.settings import DetectionSettings

#: The first fit waits for this much signal.
WARM_UP_SECONDS, LOW_LATENCY_WARM_UP_SECONDS = 6.0, 2.0
#: Less signal than this sets no threshold.
MIN_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class Policy:
    """The window moves by an interval, which is a whole number of the engine's steps."""

    settings: DetectionSettings
    steps_per_interval: int
    intervals_per_window: int
    warm_up_intervals: int
    #: The steps from which groups and footprints are learnt before any is used
    warm_up_steps: int
    #: Thresholds that do not adapt, as magnitudes by channel and side, and where they came from
    fixed: Array | None = None
    fixed_rule: int = FIXED

    @classmethod
    def moving(cls, settings: DetectionSettings, steps: int, interval_seconds: float) -> "Policy":
        window = max(round(settings.window / interval_seconds), 1)
        warm_up = LOW_LATENCY_WARM_UP_SECONDS if settings.low_latency else WARM_UP_SECONDS
        intervals = min(max(round(warm_up / interval_seconds), 1), window)
        learning = max(round(warm_up * steps / interval_seconds), 1)
        return cls(settings, steps, window, intervals, min(learning, intervals * steps))

    @property
    def absolute(self) -> bool:
        """Whether thresholds are values in each channel's unit, and not heights over its noise."""
        return self.fixed is not None or self.settings.mad_factor is not None

    @property
    def side_is_off(self) -> Array:
        return np.array([self.settings.polarity == other for other in ("positive", "negative")])

    def with_fixed(self, thresholds: Array, rule: int = FIXED) -> "Policy":
        return replace(self, fixed=np.abs(thresholds), fixed_rule=rule, warm_up_intervals=1)

    def all_at_once(self) -> "Policy":
        """One fit at the end, on all the signal."""
        return replace(self, intervals_per_window=10**9, warm_up_intervals=10**9)
