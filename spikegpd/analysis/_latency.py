"""When a response begins."""

import numpy as np
from scipy.special import xlogy

from spikegpd._types import Array

#: The window is cut into so many bins.
BINS = 200


def first_bin(counts: Array, seconds: Array, baseline_rate: float, sign: float) -> int:
    """Where the stretch begins whose rate is most surely over the baseline, or with -1 under it.

    `counts` and `seconds` are the spikes and the time observed in each bin, over all trials.
    """
    starts, stops = np.triu_indices(len(counts) + 1, 1)
    spikes, expected = (np.r_[0, np.cumsum(c)] for c in (counts, baseline_rate * seconds))
    spikes, expected = spikes[stops] - spikes[starts], expected[stops] - expected[starts] + 1e-9
    evidence = xlogy(spikes, spikes / expected) - (spikes - expected)  # a likelihood ratio
    return int(starts[np.where(sign * (spikes - expected) > 0, evidence, -1).argmax()])
