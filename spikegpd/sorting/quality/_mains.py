"""Whether a train is locked to the mains, which no neuron is."""

import numpy as np

from spikegpd._support.types import Floats
from spikegpd.sorting.quality._parameters import QUALITY

GRIDS_HZ = (50, 60)
#: The mains frequency is searched in `FREQUENCY_STEPS` steps, within `FREQUENCY_SHARE` of its
#: nominal value.
FREQUENCY_STEPS = 241
FREQUENCY_SHARE = 0.006
#: Pulses that come several times a cycle show in its harmonics.
HARMONICS = range(1, 7)
#: Lags are measured between spikes about this far apart, over which even a regularly firing neuron
#: loses its phase.
LAG_RANGE_S = (0.1, 1.0)
#: The lags are shortened in a short train, to give about `USUAL_LAGS` of them. At most `MAX_LAGS`
#: are used.
USUAL_LAGS, MAX_LAGS = 60, 300
#: Lags are sought in at most this many steps from the start of the train.
MAX_STEPS = 20_000
#: A slower rhythm is looked for up to this period.
MAX_RHYTHM_S = 30.0


def mains_frequency(times: Floats) -> int | None:
    """50 or 60 if the lags between spikes are whole cycles of that frequency, or else None.

    Testing lags, and not phases, allows the phase of the mains to wander.
    """
    if len(times) < 2:
        return None
    lags = _lags(times)
    # The mean cosine of the lags is the square of the phase-locking value.
    least = max(QUALITY.max_locking**2, QUALITY.locking_sd / np.sqrt(2 * len(lags) + 1e-9))
    if least >= 1:
        return None
    offsets = 1 + FREQUENCY_SHARE * np.linspace(-1, 1, FREQUENCY_STEPS)
    frequencies = np.outer(GRIDS_HZ, offsets).ravel()
    for harmonic in HARMONICS:  # the lowest first, as 50 and 60 Hz share a harmonic at 300 Hz
        locking = _locking(harmonic * frequencies, lags)
        if locking[best := int(locking.argmax())] > least:
            # Locking to a subharmonic as well indicates a neuron that follows a train of stimuli.
            locked_hz = harmonic * frequencies[best]
            multiples = np.arange(2, locked_hz * min(np.median(lags), MAX_RHYTHM_S) + 2)
            is_slower = (_locking(locked_hz / multiples, lags) > least).any()
            return None if is_slower else GRIDS_HZ[best // FREQUENCY_STEPS]
    return None


def _lags(times: Floats) -> Floats:
    """Lags between spikes chosen at uneven steps. Equal lags would fit many frequencies."""
    lag_s = np.clip((times[-1] - times[0]) / USUAL_LAGS, *LAG_RANGE_S)
    count = min(int((times[-1] - times[0]) / lag_s) + 1, MAX_STEPS)
    steps_s = lag_s * np.random.default_rng(0).uniform(0.5, 1.5, count)
    chosen = times[np.unique(times[:-1].searchsorted(times[0] + np.cumsum(np.r_[0, steps_s])))]
    lags = np.diff(chosen)
    return np.asarray(lags[lags > LAG_RANGE_S[0] / 2][:MAX_LAGS])


def _locking(frequencies: Floats, lags: Floats) -> Floats:
    phases = (2 * np.pi * (np.outer(frequencies, lags) % 1)).astype(np.float32)
    return np.asarray(np.cos(phases).mean(axis=1))
