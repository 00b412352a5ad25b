"""The prior probability of a spike."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.sorting.matching._parameters import MATCHING

#: No template counts as rarer than this.
MIN_RATE_HZ = 0.02


def log_prior(rate: Array, spread: Array, energy: Array, per_second: float) -> Array:
    """The prior log-odds of a spike at any one position.

    They include penalties for a rare unit and for the free amplitude (its Occam factor).
    """
    rate = np.maximum(rate, MIN_RATE_HZ)
    freedom = np.log1p(spread**2 * energy) / 2
    return np.asarray(
        np.log(rate / per_second) - MATCHING.rare_unit_log_odds / (1 + rate) - freedom
    )
