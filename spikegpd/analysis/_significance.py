"""Whether a rate differs from its baseline across trials, with no law assumed for the spikes.

Two tests must agree. A permutation of equal stretches within each trial holds however sparse or
bursty the firing is, but slow changes of rate mislead it. The paired t-test is the other way round.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from spikegpd._types import Array

#: The share of the responses reported that may be false
LEVEL = 0.05
#: No more stretches of a long baseline are compared with a window.
MOST_STRETCHES = 20
#: A stretch counts if this share of it was observed.
OBSERVED = 0.5
#: With more trials than this whose stretches differ, the t-test alone is as good as exact.
MANY_TRIALS = 200

Interval = tuple[float, float]


class Stretches(NamedTuple):
    """The edges of stretches of one length: of the lone one, and of those it is compared with."""

    lone: Array
    others: Array

    @classmethod
    def of(cls, window: Interval, baseline: Interval) -> "Stretches":
        """The whole window is used, and as much of the baseline's end as fits."""
        evoked, resting = window[1] - window[0], baseline[1] - baseline[0]
        if evoked <= resting:
            count = min(math.floor(resting / evoked + 1e-9), MOST_STRETCHES)
            return cls(np.array(window), baseline[1] - evoked * np.arange(count, -1, -1))
        count = math.ceil(evoked / resting - 1e-9)
        return cls(baseline[1] - np.array([evoked / count, 0]), np.linspace(*window, count + 1))

    def least_p(self, trials: int) -> float:
        """That of a response in which every trial agrees."""
        return 2 * float(len(self.others)) ** -trials


def permutation_p(counts: Array, shares: Array) -> float:
    """Exact and two-sided, from trials x stretches with the lone one first, and their shares observed."""
    seen = shares >= OBSERVED - 1e-9
    values = np.where(seen, np.round(counts / np.maximum(shares, 1e-9)), np.nan)[seen[:, 0]]
    values -= np.nanmin(values, axis=1, keepdims=True, initial=np.inf)
    values = values[np.nanmax(values, axis=1, initial=0) > 0]
    if len(values) > MANY_TRIALS:
        return 0.0
    law = _law_of_sum(_laws(values)) if len(values) else np.ones(1)
    total = int(values[:, 0].sum())
    return min(2 * min(law[: total + 1].sum(), law[total:].sum()), 1.0)


def _laws(values: Array) -> list[Array]:
    """For each trial, the chance of each count in a stretch drawn at random."""
    trial, stretch = np.nonzero(np.isfinite(values))
    edges = np.r_[0, (np.nanmax(values, axis=1).astype(int) + 1).cumsum()]
    chances = np.bincount(
        edges[trial] + values[trial, stretch].astype(int), 1 / np.bincount(trial)[trial]
    )
    return [chances[start:stop] for start, stop in pairwise(edges.tolist())]


def _law_of_sum(laws: list[Array]) -> Array:
    """By halves, which is quicker than one by one and, unlike an FFT, keeps the far tails."""
    if len(laws) == 1:
        return laws[0]
    half = len(laws) // 2
    return np.convolve(_law_of_sum(laws[:half]), _law_of_sum(laws[half:]))


def paired_p(differences: Array) -> float:
    """Two-sided."""
    if len(differences) < 2 or not differences.any():
        return 1.0
    error = differences.std(ddof=1) / math.sqrt(len(differences))
    return float(2 * stdtr(len(differences) - 1, -abs(differences.mean()) / (error + 1e-300)))


def discoveries(p_values: Array) -> Array:
    """Which are significant by Benjamini and Hochberg's rule. NaN is no test."""
    tested = np.sort(p_values[np.isfinite(p_values)])
    passing = tested[tested <= LEVEL * np.arange(1, len(tested) + 1) / max(len(tested), 1)]
    return np.asarray(p_values <= passing.max(initial=-1))
