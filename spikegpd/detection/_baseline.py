"""Thresholds frozen on a baseline period."""

import numpy as np

from spikegpd._types import Array
from spikegpd.detection._doubts import MIN_SECONDS
from spikegpd.detection._plan import Plan
from spikegpd.errors import SpikeGPDError
from spikegpd.results import Spikes
from spikegpd.results._spikes import stacked
from spikegpd.results._thresholds import median_over_windows


def baseline_samples(plan: Plan) -> tuple[int, int]:
    assert plan.settings.baseline is not None
    start, stop = plan.settings.baseline
    return round(start * plan.rate), round(stop * plan.rate)


def frozen(baselines: list[Spikes]) -> Array:
    """One pair of thresholds for each channel: the median over the segments' baselines."""
    windows = stacked([part.thresholds for part in baselines])
    enough = windows.stop - windows.start >= int(MIN_SECONDS * baselines[0].sampling_rate)
    if not np.isfinite(windows.value[enough]).any():
        raise SpikeGPDError(
            f"The baseline holds under {MIN_SECONDS} s of signal that is not blanked or flat. Give "
            "another period, in seconds from a segment's start."
        )
    return median_over_windows(windows.value[enough])
