"""How likely a spike is before the signal is seen."""

import numpy as np

from spikegpd._types import Array

#: Log-odds asked on top, most of rare units, whose templates still hold some of their spikes' noise
CAUTION = 2.5
#: No template counts as rarer than this, in spikes a second.
RAREST = 0.02


def log_prior(rate: Array, spread: Array, energy: Array, per_second: float) -> Array:
    """The log-odds of a spike at any one position, less the price of its freedom in amplitude."""
    rate = np.maximum(rate, RAREST)
    freedom = np.log1p(spread**2 * energy) / 2
    return np.asarray(np.log(rate / per_second) - CAUTION / np.sqrt(1 + rate) - freedom)
