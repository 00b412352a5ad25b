"""Which rows of a table are significant, and how many trials a row needs to become so."""

import math

import numpy as np

from spikegpd._support.types import Array
from spikegpd.analysis._parameters import PARAMETERS


def discoveries(p_values: Array) -> Array:
    """A mask of the p-values that are significant by Benjamini-Hochberg. NaN counts as no test."""
    tested = np.sort(p_values[np.isfinite(p_values)])
    limits = PARAMETERS.false_discovery_rate * np.arange(1, len(tested) + 1) / max(len(tested), 1)
    return np.asarray(p_values <= tested[tested <= limits].max(initial=-1))


def trials_needed(n_tests: int, n_flagged: int = 0) -> float:
    """The number of full trials that a strong response needs to be significant.

    It must pass the Benjamini-Hochberg limit for `n_tests` tests, of which `n_flagged` are already
    significant.
    """
    limit = PARAMETERS.false_discovery_rate * (n_flagged + 1) / max(n_tests, 1)
    return math.log(limit, PARAMETERS.strong_p_per_trial)
