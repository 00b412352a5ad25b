"""Labelling a whole sequence of spikes at once, by a beam search over each spike's rivals.

Taken alone, the shrunken second spike of a large neuron's burst may look like the first spike of a
smaller neuron. The spikes before and after it tell the two apart.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support.jit import borrowed, compiled, inner
from spikegpd._support.types import Array
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._scores import OFF_HISTORY, best_amplitude
from spikegpd.sorting.matching._state import (
    AMPLITUDE_SD,
    LOG_ODDS,
    POSITION,
    SPIKE_LOG_PRIOR,
    TEMPLATE,
    USUAL_AMPLITUDE,
    Model,
    State,
)
from spikegpd.sorting.model import MODEL

BEAM = MATCHING.beam_width
BEAM_LOG_ODDS = MATCHING.beam_log_odds
MIN_SPIKE_AGE_S = MODEL.min_spike_age_s
#: Two sequences count as the same if every family's fatigue differs by less than this.
SAME_FATIGUE = 0.05
#: The rows of a family's table
FATIGUE, LOG_PRIOR, SIZE, SPREAD = range(4)


class Histories(NamedTuple):
    """The templates' histories as arrays. A family is a set of templates that share one."""

    family: Array  # of each template, or -1
    larger: Array  # each template's norm relative to its family's main template
    memory: Array  # each family's time constant of recovery, in seconds
    table: Array  # families x 4 x levels
    per_second: float
    refractory: float  # seconds

    def of_families(self, families: Array) -> "Histories":
        """The histories of only these families, renumbered from 0."""
        numbers = np.full(len(self.memory) + 1, -1)
        numbers[families] = np.arange(len(families))
        memory, table = self.memory[families], self.table[families]
        return self._replace(family=numbers[self.family], memory=memory, table=table)


@inner
def look_up(table: Array, row: int, fatigue: float) -> float:
    levels, k = table[FATIGUE], 0
    while k < len(levels) - 2 and fatigue > levels[k + 1]:
        k += 1
    share = min(max((fatigue - levels[k]) / (levels[k + 1] - levels[k] + 1e-9), 0.0), 1.0)
    return float(table[row, k] + share * (table[row, k + 1] - table[row, k]))


@compiled
def expect(histories: Histories, f: int, levels: Array, too_soon: Array, state: State) -> None:
    """Set the prior of family f's templates from its fatigue `levels`, one for each tick.

    `too_soon` has a range of ticks after each of its spikes: the refractory period, in which the
    history allows no further spike.
    """
    histories = borrowed(histories)
    table = histories.table[f]
    for k in range(len(histories.family)):
        if histories.family[k] == f:
            state.has_history[k] = True
            rows, larger = state.expected[k], histories.larger[k]
            for i in range(len(levels)):
                rows[i, USUAL_AMPLITUDE] = look_up(table, SIZE, levels[i]) / larger
                rows[i, AMPLITUDE_SD] = look_up(table, SPREAD, levels[i]) / larger
                rows[i, SPIKE_LOG_PRIOR] = look_up(table, LOG_PRIOR, levels[i])
            for first, last in too_soon:
                for i in range(first, last):
                    rows[i, SPIKE_LOG_PRIOR] = -math.inf


@inner
def _gain(
    model: Model, histories: Histories, k: int, score: float, noise: float, fatigue: float
) -> float:
    """The log-odds of a spike of template k at some fatigue.

    A fatigue of -1 marks a spike within the refractory period, to which the history does not apply.
    """
    family, usual, spread, prior = histories.family[k], 1.0, model.spread[k], model.log_prior[k]
    best = -math.inf
    for with_history in range(1 + (family >= 0 and fatigue >= 0)):
        if with_history:
            table = histories.table[family]
            usual = look_up(table, SIZE, fatigue) / histories.larger[k]
            spread = look_up(table, SPREAD, fatigue) / histories.larger[k]
            prior = look_up(table, LOG_PRIOR, fatigue)
        elif family >= 0:
            prior += OFF_HISTORY
        a = best_amplitude(model, k, score, usual, noise / spread**2)
        fit = (a * score - 0.5 * a * a * model.energy[k]) / noise
        best = max(best, fit + prior - 0.5 * ((a - usual) / spread) ** 2)
    return best


@compiled
def choose(
    model: Model, histories: Histories, rivals: Array, scores: Array, noise: Array, start: Array
) -> Array:
    """For each spike, the index of the rival that the best sequence chooses, or -1 for none.

    `start` has each family's fatigue at time 0.
    """
    model, histories, rivals, scores = borrowed((model, histories, rivals, scores))
    count, options = scores.shape
    families = len(start)
    # For each sequence and family: the fatigue just after its last spike, and when that was
    state = np.zeros((2, BEAM, families, 2))
    for f in range(families):
        state[0, 0, f, 0], state[0, 0, f, 1] = start[f], -MIN_SPIKE_AGE_S
    totals, alive = np.zeros(BEAM), 1
    # Back-pointers, each coded as sequence * (options + 1) + option + 1
    parents = np.zeros((count, BEAM), np.int64)
    gains = np.empty(BEAM * (options + 1))
    for i in range(count):
        old, new = state[i % 2], state[1 - i % 2]
        gains[:] = -np.inf
        for b in range(alive):
            gains[b * (options + 1)] = totals[b]
            for r in range(options):
                k = int(rivals[i, r, TEMPLATE])
                if k >= 0 and rivals[i, r, LOG_ODDS] > rivals[i, 0, LOG_ODDS] - BEAM_LOG_ODDS:
                    f, fatigue = histories.family[k], 0.0
                    if f >= 0:
                        age = rivals[i, r, POSITION] / histories.per_second - old[b, f, 1]
                        fatigue = old[b, f, 0] * math.exp(
                            -max(age, MIN_SPIKE_AGE_S) / histories.memory[f]
                        )
                        fatigue = fatigue if age > histories.refractory else -1.0
                    level = noise[int(rivals[i, r, POSITION])]
                    gain = _gain(model, histories, k, scores[i, r], level, fatigue)
                    gains[b * (options + 1) + r + 1] = totals[b] + gain
        now = rivals[i, 0, POSITION] / histories.per_second
        alive = 0
        while alive < BEAM:
            best = 0
            for j in range(len(gains)):
                best = j if gains[j] > gains[best] else best
            if gains[best] == -np.inf or (alive and gains[best] < totals[0] - BEAM_LOG_ODDS):
                break
            totals[alive], parents[i, alive], gains[best] = gains[best], best, -np.inf
            _step(
                histories,
                old[best // (options + 1)],
                rivals[i],
                best % (options + 1) - 1,
                new[alive],
            )
            alive += _is_new(histories, new, alive, now)
    chosen, b = np.zeros(count, np.int64), 0
    for i in range(count - 1, -1, -1):
        b, chosen[i] = parents[i, b] // (options + 1), parents[i, b] % (options + 1) - 1
    return chosen


@inner
def _step(histories: Histories, old: Array, rivals: Array, option: int, new: Array) -> None:
    for f in range(len(old)):
        new[f, 0], new[f, 1] = old[f, 0], old[f, 1]
    f = histories.family[int(rivals[option, TEMPLATE])] if option >= 0 else -1
    if f >= 0:
        new[f, 1] = rivals[option, POSITION] / histories.per_second
        new[f, 0] = 1 + old[f, 0] * math.exp(min(old[f, 1] - new[f, 1], 0) / histories.memory[f])


@inner
def _is_new(histories: Histories, states: Array, last: int, now: float) -> bool:
    """Whether sequence `last` differs from every better sequence in some family's fatigue."""
    for b in range(last):
        same = True
        for f in range(states.shape[1]):
            one, other = states[b, f], states[last, f]
            if one[0] != other[0] or one[1] != other[1]:
                ours = one[0] * math.exp((one[1] - now) / histories.memory[f])
                theirs = other[0] * math.exp((other[1] - now) / histories.memory[f])
                same &= abs(ours - theirs) < SAME_FATIGUE
        if same:
            return False
    return True
