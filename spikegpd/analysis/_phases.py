"""The excited and inhibited phases of a response, and the latency of the first.

The peri-stimulus histogram is cut into blocks by optimal partitioning (Jackson et al., 2005). A
block has either the baseline's rate, or a rate of its own at the cost of a penalty on the Poisson
log likelihood. The penalty grows with the cell's Fano factor across trials.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from spikegpd._support.jit import compiled
from spikegpd._support.types import Array
from spikegpd.analysis._parameters import PARAMETERS
from spikegpd.analysis._trials import INSTANT, Interval, Trains, Trials


class Phases(NamedTuple):
    #: Such as "excited, inhibited"
    pattern: str
    latency: float


def phases_of(
    trains: Trains, number: int, trials: Trials, window: Interval, baseline: Interval
) -> Phases:
    """The pattern of a significant response, and its latency in seconds from the onset.

    The response is taken as given, so at least one phase is always returned.
    """
    n_bins = PARAMETERS.bins(window[1] - window[0])
    baseline_bins = max(round(n_bins * (baseline[1] - baseline[0]) / (window[1] - window[0])), 1)
    edges = np.linspace(*window, n_bins + 1)
    periods = edges, np.linspace(*baseline, baseline_bins + 1)
    counts = np.hstack([trains.counts(number, trials, own) for own in periods])
    seconds = np.hstack([trains.observed(number, trials, own) for own in periods])
    # An empty baseline counts as half a spike, or one spike in the window would make a phase.
    baseline_seconds = seconds[:, n_bins:].sum()
    baseline_rate = max(counts[:, n_bins:].sum(), 0.5) / baseline_seconds

    spikes, observed = (np.r_[0.0, c[:, :n_bins].sum(axis=0).cumsum()] for c in (counts, seconds))
    baseline_error = 1 + np.linspace(0, observed[-1], n_bins + 1) / baseline_seconds
    penalty = PARAMETERS.phase_log_ratio * _fano_factors(counts, seconds, n_bins) * baseline_error
    blocks = _blocks(spikes, baseline_rate * observed, penalty)
    rates = [(spikes[b] - spikes[a]) / (observed[b] - observed[a]) for a, b in blocks]
    kinds = ("excited" if rate > baseline_rate else "inhibited" for rate in rates)

    start, stop = edges[list(blocks[0])]
    reach = max(window[0], 2 * start - stop), stop
    latency = _change_point(trains, number, trials, reach, baseline_rate, rates[0])
    return Phases(", ".join(kind for kind, _ in groupby(kinds)), latency)


def _fano_factors(counts: Array, seconds: Array, n_bins: int) -> Array:
    """The Fano factor, at least 1, of the count in a block of each width from 0 to `n_bins` bins.

    `counts` and the observed `seconds` are trials x bins. The time course common to all trials and
    each trial's overall rate are removed first.
    """
    expected = seconds * (counts.sum(axis=0) / np.maximum(seconds.sum(axis=0), INSTANT))
    expected *= (counts.sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-12))[:, None]
    residuals = np.c_[np.zeros(len(counts)), (counts - expected).cumsum(axis=1)]
    total = counts.shape[1]
    widths = np.unique(np.geomspace(1, min(n_bins, total // 3), 6).astype(int))
    squares = np.array([np.mean(np.diff(residuals[:, ::width]) ** 2) for width in widths])
    poisson = counts.mean() * widths * (1 - widths / total) * (1 - 1 / len(counts))
    return np.asarray(np.interp(np.arange(n_bins + 1), widths, squares / poisson).clip(1))


def _blocks(spikes: Array, expected: Array, penalty: Array) -> list[tuple[int, int]]:
    """The (start, stop) bins of each block whose rate differs from the baseline's, in order.

    `spikes` and `expected` are the observed and the baseline's cumulative counts at each bin edge,
    and `penalty` is indexed by width. If no block outweighs its penalty, the nearest is returned.
    """
    start_of = np.empty(len(spikes), np.int64)
    likeliest = _partition(spikes, expected, penalty, start_of)
    blocks, stop = [], len(spikes) - 1
    while stop > 0:
        start = int(start_of[stop])
        blocks += [(start, stop)] * (start >= 0)
        stop = start if start >= 0 else stop - 1
    return blocks[::-1] or [likeliest]


@compiled
def _partition(spikes: Array, expected: Array, penalty: Array, start_of: Array) -> tuple[int, int]:
    """Optimal partitioning by dynamic programming.

    Fills `start_of`: for each edge, the start of the last block in the best partition up to that
    edge, or -1 if the last bin is at the baseline's rate. Returns the (start, stop) of the block
    whose log likelihood ratio is largest relative to its penalty.
    """
    best = np.empty(len(spikes))
    best[0], most, likeliest = 0.0, -1.0, (0, 0)
    for stop in range(1, len(spikes)):
        best[stop], start_of[stop] = best[stop - 1], -1
        for start in range(stop):
            count, mean = spikes[stop] - spikes[start], expected[stop] - expected[start]
            if mean < 1e-9:  # nothing was observed
                continue
            log_ratio = mean - count + (count * np.log(count / mean) if count else 0.0)
            total = best[start] + log_ratio - penalty[stop - start]
            if total > best[stop]:
                best[stop], start_of[stop] = total, start
            if log_ratio > most * penalty[stop - start]:
                most, likeliest = log_ratio / penalty[stop - start], (start, stop)
    return likeliest


def _change_point(
    trains: Trains, number: int, trials: Trials, reach: Interval, before: float, after: float
) -> float:
    """The posterior median of the time at which a Poisson rate steps from `before` to `after` Hz.

    The prior is uniform over `reach`. Times are in seconds from the onset.
    """
    edges = np.linspace(*reach, PARAMETERS.latency_steps + 1)
    spikes = np.histogram(trains.aligned(number, trials, reach)[0], len(edges) - 1, reach)[0]
    coarse = edges[:: PARAMETERS.latency_steps // PARAMETERS.min_bins]
    observed = np.r_[0, trains.observed(number, trials, coarse).sum(axis=0).cumsum()]
    later_spikes = spikes.sum() - np.r_[0, spikes.cumsum()]
    later_seconds = observed[-1] - np.interp(edges, coarse, observed)
    log_ratio = xlogy(later_spikes, after / before) - (after - before) * later_seconds
    posterior = np.exp(log_ratio - log_ratio.max()).cumsum()
    return float(edges[posterior.searchsorted(posterior[-1] / 2)])
