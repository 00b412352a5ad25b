"""How thresholds are to be set for one recording."""

from dataclasses import dataclass, replace

import numpy as np

from spikegpd._types import Array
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
    #: Whether the fit's rule and the guard have their say; a benchmark turns each off.
    rules: tuple[bool, bool] = (True, True)
    #: Thresholds that do not adapt, as magnitudes by channel and side, and where they came from
    fixed: Array | None = None
    fixed_rule: int = FIXED

    @classmethod
    def moving(cls, settings: DetectionSettings, steps: int, interval_seconds: float) -> "Policy":
        window = max(round(settings.window / interval_seconds), 1)
        warm_up = LOW_LATENCY_WARM_UP_SECONDS if settings.low_latency else WARM_UP_SECONDS
        return cls(settings, steps, window, min(max(round(warm_up / interval_seconds), 1), window))

    def with_fixed(self, thresholds: Array, rule: int = FIXED) -> "Policy":
        return replace(self, fixed=np.abs(thresholds), fixed_rule=rule, warm_up_intervals=1)

    def all_at_once(self) -> "Policy":
        """One fit at the end, on all the signal."""
        return replace(self, intervals_per_window=10**9, warm_up_intervals=10**9)
