"""Warnings of what may make a result wrong. Nothing here changes a result."""

from spikegpd.detection.diagnostics._contact import (
    NoiseChange,
    NoiseWatch,
    lost_contact,
    sudden_changes,
)
from spikegpd.detection.diagnostics._plausibility import repeated_segments, wrong_rate
from spikegpd.detection.diagnostics._result_warnings import result_warnings
