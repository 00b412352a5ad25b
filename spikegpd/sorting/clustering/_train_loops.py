"""Compiled loops for the likelihood of spike trains. Each goes through the spikes in order of time."""

import math

import numpy as np

from spikegpd._support.jit import compiled, inner
from spikegpd._support.types import Array, Bools, Floats, Ints

#: The hazard is constant between these times since the last spike, in seconds.
AGE_EDGES = np.r_[0, 0.001 * 1.7 ** np.arange(40)]
#: It has one such row for each of these many paces. A pace is the geometric mean of the latest
#: intervals, and each is four times the last, from 1 ms on.
PACES = 8
#: The weight of the last interval in the pace
PACE_WEIGHT = 0.3
#: The hazard of all paces together counts as this many spikes in that of each.
POOLED_SPIKES = 2.0


@inner
def _log_density(hazards: Array, interval_s: float, ends_in_spike: bool) -> float:
    total, age = 0.0, 0
    while interval_s > AGE_EDGES[age + 1]:
        total -= hazards[age] * (AGE_EDGES[age + 1] - AGE_EDGES[age])
        age += 1
    total -= hazards[age] * (interval_s - AGE_EDGES[age])
    return float(total + math.log(hazards[age]) if ends_in_spike else total)


@compiled
def train_likelihood(times: Floats, own: Bools, with_odds: bool) -> tuple[float, Floats]:
    """The log-likelihood of the `own` spikes as one train, each under a hazard fitted without it.

    `with_odds` also gives, for every spike, the log-odds that the train has one at its time.
    """
    count, ages = len(times), len(AGE_EDGES) - 1
    total = 0
    for i in range(count):
        total += own[i]
    rate = total / (times[-1] - times[0] + AGE_EDGES[1])

    # For each pace and age: the spikes that came, and the seconds in which they could have
    spikes, exposure = np.zeros((PACES, ages)), np.zeros((PACES, ages))
    paces, previous = np.empty(count, np.int64), np.empty(count)
    last, log_pace = times[0] - 1 / rate, -math.log(rate)
    for i in range(count):
        pace = min(max(int((log_pace - math.log(AGE_EDGES[1])) / math.log(4)), 0), PACES - 1)
        paces[i], previous[i] = pace, last
        if own[i] or i == count - 1:
            interval, age = times[i] - last, 0
            while interval > AGE_EDGES[age + 1]:
                exposure[pace, age] += AGE_EDGES[age + 1] - AGE_EDGES[age]
                age += 1
            # To the middle of the bin, or a regular train would gain by where the edges fall
            exposure[pace, age] += (AGE_EDGES[age + 1] - AGE_EDGES[age]) / 2
            spikes[pace, age] += own[i]
            log_pace += PACE_WEIGHT * (math.log(interval + AGE_EDGES[1]) - log_pace)
            last = times[i]

    likelihood, hazards = 0.0, np.empty((PACES, ages))
    for age in range(ages):
        # Half a spike of prior: at the mean rate, or in a long pause at one spike in its length
        pooled_spikes, pooled_s = 0.5, 0.5 * max(1 / rate, AGE_EDGES[age])
        for pace in range(PACES):
            pooled_spikes += spikes[pace, age]
            pooled_s += exposure[pace, age]
        for pace in range(PACES):
            n, seconds = spikes[pace, age], exposure[pace, age]
            prior_s = POOLED_SPIKES * pooled_s
            hazards[pace, age] = (n + POOLED_SPIKES) / (seconds + prior_s / pooled_spikes)
            likelihood -= hazards[pace, age] * seconds
            if n > 0:
                left_out = (n - 1 + POOLED_SPIKES) / (seconds + prior_s / (pooled_spikes - 1))
                likelihood += n * math.log(left_out)

    odds = np.zeros(count)
    following, is_spike = times[-1], False
    for i in range(count - 1 if with_odds else -1, -1, -1):
        row = hazards[paces[i]]
        odds[i] = (
            _log_density(row, times[i] - previous[i], True)
            + _log_density(row, following - times[i], is_spike)
            - _log_density(row, following - previous[i], is_spike)
        )
        if own[i]:
            following, is_spike = times[i], True
    return likelihood, odds


@compiled
def eras(labels: Ints, turn_penalty: float, stray_penalty: float) -> tuple[float, Ints]:
    """By Viterbi's algorithm, the cheapest account of labels 0 and 1 as turns with strays.

    Returns its cost, and whose turn it is at each spike.
    """
    switched = np.zeros((len(labels), 2), np.bool_)
    costs = np.zeros(2)
    for i in range(len(labels)):
        after_switch = min(costs[0], costs[1]) + turn_penalty
        for u in range(2):
            switched[i, u] = after_switch < costs[u]
            costs[u] = min(costs[u], after_switch) + stray_penalty * (labels[i] != u)
    era, u = np.empty(len(labels), np.int64), int(costs[1] < costs[0])
    for i in range(len(labels) - 1, -1, -1):
        era[i] = u
        u = 1 - u if switched[i, u] else u
    return min(costs[0], costs[1]), era
