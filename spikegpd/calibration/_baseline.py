"""Thresholds frozen on a baseline period."""

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.types import Float64s
from spikegpd.calibration._parameters import CALIBRATION
from spikegpd.errors import SpikeGPDError
from spikegpd.results import Spikes, stacked
from spikegpd.settings import DetectionSettings


def baseline_samples(
    settings: DetectionSettings, rate: float, skipped_s: float = 0
) -> tuple[int, int]:
    """Where the baseline starts and stops in a segment whose first `skipped_s` are cut off."""
    assert settings.baseline is not None
    start, stop = settings.baseline
    return max(round((start - skipped_s) * rate), 0), max(round((stop - skipped_s) * rate), 0)


def frozen(baselines: list[Spikes]) -> Float64s:
    """Channels x sides, in each channel's unit: the median over the segments' baselines."""
    windows = stacked([part.thresholds for part in baselines])
    min_s = CALIBRATION.min_signal_s
    enough = windows.stop - windows.start >= int(min_s * baselines[0].sampling_rate)
    if not np.isfinite(windows.value[enough]).any():
        raise SpikeGPDError(
            f"The baseline holds under {min_s} s of signal that is not blanked or flat. Give "
            "another period, in seconds from a segment's start."
        )
    return nan_median(windows.value[enough])
