"""Whether a train is locked to the mains, which no neuron is."""

import numpy as np

from spikegpd._support.types import Floats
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
#: They are looked for in this many steps from its start.
MAX_STEPS = 20_000
#: A slower rhythm is looked for up to this period.
MAX_RHYTHM_S = 30.0


def mains_frequency(times: Floats) -> int | None:
    """50 or 60, if the lags between spikes are whole cycles of that. Lags need no steady phase."""
    if len(times) < 2:
        return None
    lags = _lags(times)
    # The mean cosine of the lags is the square of the phase-locking value.
    least = max(QUALITY.max_locking**2, QUALITY.locking_sd / np.sqrt(2 * len(lags) + 1e-9))
    if least >= 1:
        return None
    offsets = 1 + FREQUENCY_SHARE * np.linspace(-1, 1, FREQUENCY_STEPS)
    frequencies = np.outer(GRIDS_HZ, offsets).ravel()
    for harmonic in HARMONICS:  # the lowest first, as both grids have one at 300 Hz
        locking = _locking(harmonic * frequencies, lags)
        if locking[best := int(locking.argmax())] > least:
            # A neuron that follows a train of stimuli keeps to a multiple of the cycle.
            locked_hz = harmonic * frequencies[best]
            multiples = np.arange(2, locked_hz * min(np.median(lags), MAX_RHYTHM_S) + 2)
            is_slower = (_locking(locked_hz / multiples, lags) > least).any()
            return None if is_slower else GRIDS_HZ[best // FREQUENCY_STEPS]
    return None


def _lags(times: Floats) -> Floats:
    """Between spikes at uneven steps, since equal lags are whole cycles of many frequencies."""
    lag_s = np.clip((times[-1] - times[0]) / USUAL_LAGS, *LAG_RANGE_S)
    count = min(int((times[-1] - times[0]) / lag_s) + 1, MAX_STEPS)
    steps_s = lag_s * np.random.default_rng(0).uniform(0.5, 1.5, count)
    chosen = times[np.unique(times[:-1].searchsorted(times[0] + np.cumsum(np.r_[0, steps_s])))]
    lags = np.diff(chosen)
    return np.asarray(lags[lags > LAG_RANGE_S[0] / 2][:MAX_LAGS])


def _locking(frequencies: Floats, lags: Floats) -> Floats:
    phases = (2 * np.pi * (np.outer(frequencies, lags) % 1)).astype(np.float32)
    return np.asarray(np.cos(phases).mean(axis=1))
