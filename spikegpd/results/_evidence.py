"""What a result keeps of each spike, so that any set of its spikes can be judged as a unit."""

import numpy as np

from spikegpd._support.types import Array

#: A spike's shape is its projection on `SHAPE_COURSES` time courses (the principal components of
#: the templates), on each of `SHAPE_CHANNELS` channels.
SHAPE_COURSES = 6
SHAPE_CHANNELS = 4

EVIDENCE = np.dtype(
    [
        # Channels x time courses: the whitened waveform with neighbouring spikes subtracted, in SDs
        # of noise. The channels are those of `feature_channels`.
        ("shape", np.float16, (SHAPE_CHANNELS, SHAPE_COURSES)),
        # Log odds of the spike's template match against there being no spike
        ("log_odds", np.float16),
        # Whether the spike was assigned to a unit of an earlier result that may be another neuron
        ("unrecognised", np.bool_),
    ]
)
#: Shapes and log odds are clipped to this magnitude, so that they fit in float16.
LARGEST = 60_000.0


def no_evidence(count: int) -> Array:
    """Zeroed evidence for `count` spikes, as for spikes that only the detector found."""
    return np.zeros(count, EVIDENCE)
