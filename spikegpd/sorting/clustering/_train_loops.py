"""Compiled loops for the likelihood of spike trains. Spikes are in order of time."""

import math

import numpy as np

from spikegpd._support.jit import compiled, inner
from spikegpd._support.types import Array, Bools, Floats, Ints

#: The hazard is piecewise constant in the time since the last spike (the age), with these bin edges
#: in seconds.
AGE_EDGES = np.r_[0, 0.001 * 1.7 ** np.arange(40)]
#: A separate hazard is fitted for each of this many bins of pace. The pace is a running geometric
#: mean of the latest intervals, and its bins grow fourfold from 1 ms on.
PACES = 8
#: The weight of the last interval in the pace
PACE_WEIGHT = 0.3
#: Each pace's hazard is shrunk towards that of all paces, with the weight of this many spikes.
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
    """The leave-one-out log-likelihood of the `own` spikes as one train, under a fitted hazard.

    With `with_odds`, the second result has for every spike the log-odds that the train has a spike
    at its time.
    """
    count, ages = len(times), len(AGE_EDGES) - 1
    total = 0
    for i in range(count):
        total += own[i]
    rate = total / (times[-1] - times[0] + AGE_EDGES[1])

    # For each pace and age: the number of spikes, and the seconds of exposure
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
            # Count exposure to the middle of the last bin, or the likelihood of a regular train
            # would depend on where the edges fall.
            exposure[pace, age] += (AGE_EDGES[age + 1] - AGE_EDGES[age]) / 2
            spikes[pace, age] += own[i]
            log_pace += PACE_WEIGHT * (math.log(interval + AGE_EDGES[1]) - log_pace)
            last = times[i]

    likelihood, hazards = 0.0, np.empty((PACES, ages))
    for age in range(ages):
        # A prior of half a spike, at the mean rate or, for long ages, at a rate of 1 / age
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
def best_epochs(labels: Ints, turn_penalty: float, stray_penalty: float) -> tuple[float, Ints]:
    """Segment labels 0 and 1 into alternating epochs, by Viterbi's algorithm.

    Each change of epoch costs `turn_penalty`, and each spike in the other unit's epoch costs
    `stray_penalty`. Returns the least cost, and the unit that is active at each spike.
    """
    switched = np.zeros((len(labels), 2), np.bool_)
    costs = np.zeros(2)
    for i in range(len(labels)):
        after_switch = min(costs[0], costs[1]) + turn_penalty
        for u in range(2):
            switched[i, u] = after_switch < costs[u]
            costs[u] = min(costs[u], after_switch) + stray_penalty * (labels[i] != u)
    epoch, u = np.empty(len(labels), np.int64), int(costs[1] < costs[0])
    for i in range(len(labels) - 1, -1, -1):
        epoch[i] = u
        u = 1 - u if switched[i, u] else u
    return min(costs[0], costs[1]), epoch
