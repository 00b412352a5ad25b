"""Windowed histograms, the two-sided fit and thresholds; fixed and baseline thresholds too."""

from spikegpd.calibration._baseline import baseline_samples, frozen
from spikegpd.calibration._calibrator import Calibrator, Runner
from spikegpd.calibration._given import given_thresholds, matching_channels
from spikegpd.calibration._law_fit import FITTED_HEIGHTS
from spikegpd.calibration._peak_rows import (
    CHANNEL,
    FLOOR,
    HEIGHT,
    HOME,
    LOWEST,
    MIN_STEPS,
    NOISE,
    SAMPLE,
    SPARSE,
    TOP,
    VALUE,
)
from spikegpd.calibration._policy import MIN_SECONDS, Policy
from spikegpd.calibration._record import Window, as_table
from spikegpd.calibration._thresholds import AT_FLOOR, BORROWED, CAP, FIT, FIXED, expected_false
