"""The phases of a response, and when the first begins.

The histogram is cut into blocks by optimal partitioning. A block is at the baseline's rate, or pays a
penalty for a rate of its own. The penalty grows with the variance that the cell shows between trials.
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
    """Of a response that is known to be there, so there is always a phase."""
    n_bins = PARAMETERS.bins(window[1] - window[0])
    baseline_bins = max(round(n_bins * (baseline[1] - baseline[0]) / (window[1] - window[0])), 1)
    edges = np.linspace(*window, n_bins + 1)
    periods = edges, np.linspace(*baseline, baseline_bins + 1)
    counts = np.hstack([trains.counts(number, trials, own) for own in periods])
    seconds = np.hstack([trains.observed(number, trials, own) for own in periods])
    # A silent baseline gets half a spike, so that no single spike is a phase.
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
    """For each width from 0 to `n_bins`, the variance of a count over its mean, and at least 1.

    What the trials share is taken out, and so is each one's overall rate.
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
    """The first bin and the stop of each block that is off the baseline, from cumulative counts."""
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
    """For each edge, where the block starts that ends the best partition up to it; -1 at baseline.

    Returns the one block that comes nearest to paying its penalty.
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
    """The median of the posterior of the time within `reach` at which one rate gives way to the other."""
    edges = np.linspace(*reach, PARAMETERS.latency_steps + 1)
    spikes = np.histogram(trains.aligned(number, trials, reach)[0], len(edges) - 1, reach)[0]
    coarse = edges[:: PARAMETERS.latency_steps // PARAMETERS.min_bins]
    observed = np.r_[0, trains.observed(number, trials, coarse).sum(axis=0).cumsum()]
    later_spikes = spikes.sum() - np.r_[0, spikes.cumsum()]
    later_seconds = observed[-1] - np.interp(edges, coarse, observed)
    log_ratio = xlogy(later_spikes, after / before) - (after - before) * later_seconds
    posterior = np.exp(log_ratio - log_ratio.max()).cumsum()
    return float(edges[posterior.searchsorted(posterior[-1] / 2)])
