"""Refitting overlapping spikes in pairs, which corrects the errors of greedy matching."""

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._scores import (
    Span,
    copy_spike,
    disturb,
    everywhere,
    place,
    remove_spike,
    search,
    span_around,
)
from spikegpd.sorting.matching._state import (
    AMPLITUDE,
    LOG_ODDS,
    POSITION,
    TEMPLATE,
    TICK,
    Model,
    State,
)

# Copied from the parameters, as compiled loops cannot read a dataclass
FIRST_CHOICES = MATCHING.n_first_choices
FIRST_CHOICE_SHARE = MATCHING.first_choice_share
BACKFITS = MATCHING.max_refit_turns
MIN_REFIT_GAIN = MATCHING.min_refit_log_odds
MIN_DISTURBING_GAIN = MATCHING.min_disturbing_log_odds
SETTLED_LOG_ODDS = MATCHING.settled_log_odds
SETTLED_SCORE_SD = MATCHING.settled_score_sd


@inner
def _best_of_pairs(model: Model, state: State, choices: Array, span: Span, first: Array) -> None:
    """Search all pairs of spikes whose first has a template among `choices`.

    `first` is set to the first spike of the likeliest pair. Both spikes are taken at amplitude 1
    and at any positions, because in a close collision neither lies where its own score peaks.
    """
    table, scores, best = model.overlaps, state.scores, 0.0
    first[TEMPLATE] = -1
    for choice in choices:
        u = int(choice[TEMPLATE])
        for t in range(span[0], span[1] if u >= 0 else 0):
            alone = scores[u, t] - model.energy[u] / 2
            if alone < 0 or state.taken[model.unit[u], t]:
                continue
            for k in range(table.starts[u], table.starts[u + 1]):
                v, start = table.others[k], t + table.first_lags[k]
                low, high = max(span[0] - start, 0), min(span[1] - start, table.n_lags[k])
                needed = max(best - alone, 0) + model.energy[v] / 2
                for i in range(low & -LANES, high if model.unit[v] != model.unit[u] else 0, LANES):
                    left = simd.load(scores, v * scores.shape[1] + start + i)
                    left = left - simd.load(table.values, table.offsets[k] + i)
                    if simd.greater(left, simd.splat(needed)):
                        for j in range(max(i, low), min(i + LANES, high)):
                            second = scores[v, start + j] - table.values[table.offsets[k] + j]
                            if second > needed:
                                needed, best = second, alone + second - model.energy[v] / 2
                                first[TEMPLATE], first[POSITION], first[AMPLITUDE] = u, t, 1.0


@inner
def _reconsider(
    model: Model, state: State, one: Array, two: Array, limits: Span, work: Array
) -> None:
    """Replace two spikes with the best pair, single spike or nothing. `two` may be no spike.

    The best single match is often a wrong unit that covers both spikes of a collision, so several
    first choices are tried.
    """
    choices, pair, winner = work[:FIRST_CHOICES], work[FIRST_CHOICES:-2], work[-2:]
    around, other = int(one[TEMPLATE]), two[POSITION] if two[TEMPLATE] >= 0 else one[POSITION]
    sought, span = span_around(model, min(one[POSITION], other), max(one[POSITION], other), limits)
    add, present = (
        1,
        remove_spike(model, state, two, span) + remove_spike(model, state, one, span),
    )
    best = max(present, 0.0)
    winner[0, TEMPLATE] = winner[1, TEMPLATE] = -1
    search(model, state, around, sought, FIRST_CHOICE_SHARE, choices)
    for k in range(FIRST_CHOICES + 1):
        if k == FIRST_CHOICES:
            _best_of_pairs(model, state, choices, sought, pair[0])
        elif choices[k, LOG_ODDS] >= FIRST_CHOICE_SHARE * choices[0, LOG_ODDS]:
            copy_spike(choices[k], pair[0])
        else:
            continue
        if pair[0, TEMPLATE] < 0:
            continue
        place(model, state, pair[0], add, span)
        pair[1, TEMPLATE] = -1
        for turn in range(1, 2 * BACKFITS + 2):
            before = remove_spike(model, state, pair[turn % 2], span)
            search(model, state, around, sought, 0.0, pair[turn % 2 : turn % 2 + 1])
            place(model, state, pair[turn % 2], add, span)
            if pair[turn % 2, LOG_ODDS] < before + MIN_REFIT_GAIN:
                break
        settled = _is_clear(state, pair[0]) and _is_clear(state, pair[1])
        settled = settled and _leaves_nothing(model, state, around, sought)
        total = remove_spike(model, state, pair[1], span) + remove_spike(
            model, state, pair[0], span
        )
        if total > best + 1e-3:
            best = total
            copy_spike(pair[0], winner[0])
            copy_spike(pair[1], winner[1])
        if settled:
            break
    place(model, state, one, add, span)
    place(model, state, two, add, span)
    if best != present:
        for k, spike in enumerate((one, two)):
            place(model, state, spike, -1, everywhere(state))
            if best > present + MIN_DISTURBING_GAIN:
                disturb(model, state, spike)
                disturb(model, state, winner[k])
            copy_spike(winner[k], spike)
            place(model, state, spike, add, everywhere(state))


@inner
def _overlap(model: Model, u: int, v: int, lag: int) -> float:
    """The most energy of a spike of template u that template v explains, at about `lag`."""
    table, most = model.overlaps, 0.0
    for k in range(table.starts[u], table.starts[u + 1]):
        if table.others[k] == v:
            at = lag - table.first_lags[k]
            for i in range(max(at - 2, 0), min(at + 3, table.n_lags[k])):
                most = max(most, table.values[table.offsets[k] + i] ** 2 / model.energy[v])
    return most


@inner
def _companion(model: Model, spikes: Array, order: Array, positions: Array, at: int) -> int:
    """The row of the nearby spike that most overlaps spike `order[at]`, or -1.

    `order` sorts the spikes by the `positions` that they had before refitting.
    """
    spike, best, found, first = spikes[order[at]], 0.0, -1, at
    while first and positions[first - 1] > positions[at] - 2 * model.near:
        first -= 1
    for i in range(first, len(order)):
        if positions[i] > positions[at] + 2 * model.near:
            break
        other = spikes[order[i]]
        lag = round(other[POSITION] - spike[POSITION])
        if i != at and other[TEMPLATE] >= 0 and abs(lag) <= model.near:
            overlap = _overlap(model, int(spike[TEMPLATE]), int(other[TEMPLATE]), lag)
            if overlap > best:
                best, found = overlap, order[i]
    return found


@inner
def _is_clear(state: State, spike: Array) -> bool:
    """Whether a spike is far above the noise and its template has no history.

    An empty row, with a template of -1, counts as clear.
    """
    u = int(spike[TEMPLATE])
    return u < 0 or (spike[LOG_ODDS] >= SETTLED_LOG_ODDS and not state.has_history[u])


@inner
def _leaves_nothing(model: Model, state: State, around: int, span: Span) -> bool:
    """Whether the scores in `span` are mere noise for all templates that overlap `around`."""
    table = model.overlaps
    for v in table.others[table.starts[around] : table.starts[around + 1]]:
        limit = simd.splat(SETTLED_SCORE_SD * np.sqrt(model.energy[v] * state.noise[span[0]]))
        for t in range(span[0], span[1], LANES):
            scores = simd.load(state.scores, v * state.scores.shape[1] + min(t, span[1] - LANES))
            if simd.greater(simd.absolute(scores), limit):
                return False
    return True


@compiled
def refine(
    model: Model, state: State, spikes: Array, order: Array, turns: Array, low: int, high: int
) -> int:
    """Refit each spike together with the one that overlaps it most. Return the number of rows used.

    `order` sorts the spikes by time, and `turns` are the indices into it to visit.
    """
    model, state, spikes = borrowed((model, state, spikes))
    n, work, positions = len(order), np.empty((FIRST_CHOICES + 4, 4)), np.empty(len(order))
    for at in range(len(order)):
        positions[at] = spikes[order[at], POSITION]
    for at in turns:
        spike = spikes[order[at]]
        if spike[TEMPLATE] < 0 or n == len(spikes):
            continue
        sought = span_around(model, spike[POSITION], spike[POSITION], (low, high))[0]
        if _is_clear(state, spike) and _leaves_nothing(model, state, int(spike[TEMPLATE]), sought):
            continue
        j = _companion(model, spikes, order, positions, at)
        spikes[n, TEMPLATE] = -1
        other = spikes[j if j >= 0 else n]
        tick = int(spike[POSITION]) // TICK
        is_refitted = state.refitted[int(spike[TEMPLATE]), tick] == other[TEMPLATE] + 2
        if is_refitted and _is_clear(state, spike):
            continue
        _reconsider(model, state, spike, other, (low, high), work)
        for one, two in ((spike, other), (other, spike)):
            if one[TEMPLATE] >= 0:
                state.refitted[int(one[TEMPLATE]), int(one[POSITION]) // TICK] = two[TEMPLATE] + 2
        n += spikes[n, TEMPLATE] >= 0
    return n
