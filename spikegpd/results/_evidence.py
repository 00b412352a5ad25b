"""What a result keeps of each spike, so that any set of its spikes can be judged as a unit."""

import numpy as np

from spikegpd._support.types import Array

#: A shape has this many time courses, on each of this many channels.
SHAPE_COURSES = 6
SHAPE_CHANNELS = 4

EVIDENCE = np.dtype(
    [
        # Channels x time courses: the whitened waveform without the spikes around it, in SDs of
        # noise. The channels are those of `feature_channels`.
        ("shape", np.float16, (SHAPE_CHANNELS, SHAPE_COURSES)),
        # Of its match against no spike
        ("log_odds", np.float16),
        # Whether it went to a known unit that may not be its neuron
        ("unrecognised", np.bool_),
    ]
)
#: The largest value that is kept, which half precision can hold
LARGEST = 60_000.0


def no_evidence(count: int) -> Array:
    """As for spikes that only the detector found."""
    return np.zeros(count, EVIDENCE)
