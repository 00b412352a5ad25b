"""From the heights of events to thresholds.

Each side of each channel has a histogram of heights in a moving window. The G-E-GPD law is fitted
to it, and the threshold follows from the fit. Thresholds may also be given, or frozen on a baseline.
"""

from spikegpd.calibration._baseline import baseline_samples, frozen
from spikegpd.calibration._calibrator import Calibrator, TileRunner
from spikegpd.calibration._fits import AT_FLOOR, BORROWED, CAP, FIT, FIXED
from spikegpd.calibration._given import given_thresholds, matching_channels
from spikegpd.calibration._histograms import LOW_FLOOR_FRACTION, samples_low_peaks
from spikegpd.calibration._parameters import CALIBRATION
from spikegpd.calibration._policy import Policy
from spikegpd.calibration._table import Window, as_table
from spikegpd.calibration._threshold_loops import count_noise_beyond
