"""Whether a train is locked to the mains, which no neuron is."""

import numpy as np

from spikegpd._types import Floats
from spikegpd.sorting.quality._parameters import QUALITY

GRIDS_HZ = (50, 60)
#: The frequency is tried in this many steps over this share to either side.
FREQUENCY_STEPS = 241
FREQUENCY_SHARE = 0.006
#: Pulses that come several times a cycle show in its harmonics.
HARMONICS = range(1, 7)
#: Lags are measured between spikes about this far apart, over which a regular neuron loses its beat.
LAG_RANGE_S = (0.1, 1.0)
#: They are shorter in a short train, so that there are about the first of these, and at most the second.
USUAL_LAGS, MAX_LAGS = 60, 300


def mains_frequency(times: Floats) -> int | None:
    """50 or 60, if the lags between spikes are whole cycles of that. Lags need no steady phase."""
    if len(times) < 2:
        return None
    duration_s = times[-1] - times[0] + 1e-9
    lag_s = np.clip(duration_s / USUAL_LAGS, *LAG_RANGE_S)
    lags = np.diff(times[:: max(round(lag_s * len(times) / duration_s), 1)])
    lags = lags[lags > LAG_RANGE_S[0] / 2][:MAX_LAGS]
    # The mean cosine of the lags is the square of the phase-locking value.
    least = max(QUALITY.max_locking**2, QUALITY.locking_sd / np.sqrt(2 * len(lags) + 1e-9))
    if least >= 1:
        return None
    offsets = 1 + FREQUENCY_SHARE * np.linspace(-1, 1, FREQUENCY_STEPS)
    cycles = np.multiply.outer(np.outer(GRIDS_HZ, offsets), lags)  # grids x frequencies x lags
    phases = (2 * np.pi * (cycles % 1)).astype(np.float32)
    for harmonic in HARMONICS:  # the lowest first, as both grids have one at 300 Hz
        locking = np.cos(harmonic * phases).mean(axis=2).max(axis=1)
        if locking.max() > least:
            return GRIDS_HZ[locking.argmax()]
    return None
