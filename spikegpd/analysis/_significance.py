"""Which rows of a table are flagged, and which could have been."""

import math

import numpy as np

from spikegpd._support.types import Array
from spikegpd.analysis._parameters import PARAMETERS


def discoveries(p_values: Array) -> Array:
    """Which are significant by Benjamini and Hochberg's rule. NaN is no test."""
    tested = np.sort(p_values[np.isfinite(p_values)])
    limits = PARAMETERS.false_discovery_rate * np.arange(1, len(tested) + 1) / max(len(tested), 1)
    return np.asarray(p_values <= tested[tested <= limits].max(initial=-1))


def trials_needed(n_tests: int, n_flagged: int = 0) -> float:
    """The full trials for one more strong response to be flagged, among so many tests."""
    limit = PARAMETERS.false_discovery_rate * (n_flagged + 1) / max(n_tests, 1)
    return math.log(limit, PARAMETERS.strong_p_per_trial)
