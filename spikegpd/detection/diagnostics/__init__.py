"""Warnings of what may make a result wrong. Nothing here changes a result."""

from spikegpd.detection.diagnostics._casts import cast_behind_masks, wrong_cast
from spikegpd.detection.diagnostics._noise_steps import (
    NoiseChange,
    NoiseWatch,
    noise_steps,
    sudden_changes,
)
from spikegpd.detection.diagnostics._parameters import DIAGNOSTICS
from spikegpd.detection.diagnostics._plausibility import repeated_segments, wrong_rate
from spikegpd.detection.diagnostics._result_warnings import result_warnings
