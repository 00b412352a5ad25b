"""The spikes, thresholds and units that users get, and their file."""

from spikegpd.results._file import load
from spikegpd.results._masks import MASK_REASONS, Masks
from spikegpd.results._sorting import Quality, Sorting
from spikegpd.results._spikes import Spikes, concatenate
from spikegpd.results._thresholds import THRESHOLD_RULES, Thresholds

__all__ = [
    "MASK_REASONS",
    "THRESHOLD_RULES",
    "Masks",
    "Quality",
    "Sorting",
    "Spikes",
    "Thresholds",
    "concatenate",
    "load",
]
