"""Filter, windowed histograms, two-sided fit, thresholds and peaks, as one streaming engine."""

from spikegpd.detection._detect import detect
from spikegpd.detection._streaming import StreamingDetector

__all__ = ["StreamingDetector", "detect"]
