"""The compiled loops of matching pursuit (Mallat and Zhang 1993), with free times and amplitudes."""

import heapq

import numpy as np

from spikegpd import _simd as simd
from spikegpd._jit import compiled, inlined, inner, variable
from spikegpd._simd import LANES
from spikegpd._types import Array
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._state import (
    AMPLITUDE,
    AMPLITUDE_SD,
    LOG_ODDS,
    PHASES,
    POSITION,
    SPIKE_LOG_PRIOR,
    TEMPLATE,
    TICK,
    USUAL_AMPLITUDE,
    Model,
    State,
)
from spikegpd.sorting.model import HALF, value_at, vertex

#: How many others are listed that could stand in a spike's place
RIVALS = 6
#: A first choice is tried if it gains this share of what the best one does.
FIRST_CHOICE_SHARE = 0.4
#: The positions from and up to which spikes are sought, or scores are kept right
Span = tuple[int, int]
#: A pair is refitted in up to this many turns, and until a turn gains under these log-odds.
BACKFITS = 3
MIN_REFIT_GAIN = 0.3
#: A refit that gains more makes the spikes around it due for another.
MIN_DISTURBING_GAIN = 3.0
# Compiled loops read plain numbers only.
OFF_HISTORY = MATCHING.off_history_log_odds
FIRST_CHOICES = MATCHING.n_first_choices
SETTLED_LOG_ODDS = MATCHING.settled_log_odds
SETTLED_SCORE_SD = MATCHING.settled_score_sd


@inner
def _gain(model: Model, state: State, u: int, position: float, score: float, a: float) -> float:
    fit = (a * score - 0.5 * a * a * model.energy[u]) / state.noise[int(position)]
    prior = model.log_prior[u] - 0.5 * ((a - 1) / model.spread[u]) ** 2
    if state.has_history[u]:
        row = state.expected[u, int(position) // TICK]
        prior = max(
            prior + OFF_HISTORY,
            row[SPIKE_LOG_PRIOR] - 0.5 * ((a - row[USUAL_AMPLITUDE]) / row[AMPLITUDE_SD]) ** 2,
        )
    return float(fit + prior)


@inner
def best_amplitude(model: Model, u: int, score: float, usual: float, pull: float) -> float:
    a = (score + pull * usual) / (model.energy[u] + pull)
    return float(min(max(a, model.smallest[u]), 1 / model.smallest[u]))


@inner
def _fit(model: Model, state: State, u: int, t: int) -> tuple[float, float, float]:
    """The best position near sample t, with its amplitude and gain."""
    row = state.scores[u]
    position = t + vertex(row[t - 1], row[t], row[t + 1])
    score = value_at(row, position)
    if model.energy[u] > 400:  # a parabola through whole samples is too rough for a large spike
        position += 0.25 * vertex(
            value_at(row, position - 0.25), score, value_at(row, position + 0.25)
        )
        score = value_at(row, position)
    a = best_amplitude(model, u, score, 1.0, state.noise[t] / model.spread[u] ** 2)
    gain = _gain(model, state, u, position, score, a)
    if state.has_history[u]:
        row = state.expected[u, t // TICK]
        other = best_amplitude(
            model, u, score, float(row[USUAL_AMPLITUDE]), state.noise[t] / row[AMPLITUDE_SD] ** 2
        )
        other_gain = _gain(model, state, u, position, score, other)
        if other_gain > gain:
            return position, other, other_gain
    return position, a, gain


@inlined
def _most_gain(model: Model, state: State, u: int, t: int) -> float:
    """A quick upper bound on the gain of a peak. Between samples it rises further than a parabola."""
    before, here, after = state.scores[u, t - 1], state.scores[u, t], state.scores[u, t + 1]
    score = here + 3 * (after - before) ** 2 / (8 * (2 * here - before - after))
    a = best_amplitude(model, u, score, 1.0, 0.0)
    return float((a * score - 0.5 * a * a * model.energy[u]) / state.noise[t])


@inner
def _everywhere(state: State) -> Span:
    return variable(0), state.scores.shape[1]


@inner
def _place(model: Model, state: State, spike: Array, sign: int, span: Span) -> None:
    """Take a spike off the scores, or with a sign of -1 put it back. A template of -1 is no spike.

    A trial needs right scores only in a `span`, and is undone in the same one.
    """
    if spike[TEMPLATE] < 0:
        return
    u, t, table = int(spike[TEMPLATE]), int(spike[POSITION]), model.overlaps
    phase = (spike[POSITION] - t) * PHASES
    late = simd.splat(-sign * spike[AMPLITUDE] * (phase - int(phase)))
    early = simd.splat(-sign * spike[AMPLITUDE]) - late
    for k in range(table.starts[u], table.starts[u + 1]):
        first, n = t + table.first_lags[k], table.n_lags[k]
        source = table.offsets[k] + int(phase) * n
        target = table.others[k] * state.scores.shape[1] + first
        for i in range(max(span[0] - first, 0) & -LANES, min(span[1] - first, n), LANES):
            total = simd.load(state.scores, target + i)
            total = simd.fma(early, simd.load(table.values, source + i), total)
            total = simd.fma(late, simd.load(table.values, source + n + i), total)
            simd.store(state.scores, target + i, total)
    taken = state.taken[model.unit[u]][t - model.censored :]
    for i in range(2 * model.censored + 1):
        taken[i] += sign


@inner
def _disturb(model: Model, state: State, spike: Array) -> None:
    """Note that a spike has come or gone, so that those around it are due to be refitted."""
    if spike[TEMPLATE] < 0:
        return
    u, t, table = int(spike[TEMPLATE]), int(spike[POSITION]), model.overlaps
    for k in range(table.starts[u], table.starts[u + 1]):
        first = t + table.first_lags[k]
        for tick in range(first // TICK, (first + table.n_lags[k]) // TICK + 1):
            state.refitted[table.others[k], tick] = 0


@inner
def _lift(model: Model, state: State, spike: Array, span: Span) -> float:
    """Put a spike back, and return what it had gained."""
    if spike[TEMPLATE] < 0:
        return 0.0
    _place(model, state, spike, variable(-1), span)
    u, position = int(spike[TEMPLATE]), spike[POSITION]
    return _gain(model, state, u, position, value_at(state.scores[u], position), spike[AMPLITUDE])


@inlined
def _peak_bits(state: State, u: int, start: int, stop: int) -> int:
    """A bit for each of a vector's positions, from `start` and before `stop`, that has a high peak."""
    at = u * state.scores.shape[1] + start
    here = simd.load(state.scores, at)
    bits: int = simd.greater(here, simd.splat(state.least[u]))
    if bits:
        bits &= simd.greater(here, simd.load(state.scores, at - 1))
        bits &= ~simd.greater(simd.load(state.scores, at + 1), here)
        bits &= (1 << min(stop - start, LANES)) - 1
    return bits


@inner
def _search(model: Model, state: State, around: int, span: Span, share: float, best: Array) -> None:
    """Fill `best` with the best spikes in a span, among the templates that overlap `around`.

    Those that gain under a `share` of the first may be left out.
    """
    for k in range(len(best)):
        best[k, TEMPLATE], best[k, LOG_ODDS] = -1, 0
    needed, table = 0.0, model.overlaps
    for u in table.others[table.starts[around] : table.starts[around + 1]]:
        for start in range(span[0], span[1], LANES):
            bits = _peak_bits(state, u, start, span[1])
            while bits:
                t, bits = start + simd.lowest_bit(bits), bits & (bits - 1)
                if _most_gain(model, state, u, t) > needed and not state.taken[model.unit[u], t]:
                    _insert(best, u, *_fit(model, state, u, t))
                    needed = max(best[-1, LOG_ODDS], share * best[0, LOG_ODDS])


@inner
def _insert(best: Array, u: int, position: float, amplitude: float, gain: float) -> None:
    """Into rows that are in order of gain, if it is among the best."""
    k = len(best)
    while k > 0 and gain > best[k - 1, LOG_ODDS]:
        k -= 1
        if k + 1 < len(best):
            _copy(best[k], best[k + 1])
    if k < len(best):
        best[k, TEMPLATE], best[k, POSITION] = u, position
        best[k, AMPLITUDE], best[k, LOG_ODDS] = amplitude, gain


@inner
def _copy(source: Array, target: Array) -> None:
    for column in range(4):
        target[column] = source[column]


@inner
def _span_around(model: Model, first: float, last: float, limits: Span) -> tuple[Span, Span]:
    """Where other spikes are sought in place of those at two positions, and the scores that it reads."""
    low = max(int(first) - model.near // 2, limits[0])
    high = min(int(last) + model.near // 2 + 1, limits[1])
    return (low, high), (low - HALF - 2, high + HALF + 2)


@inner
def _best_of_pairs(model: Model, state: State, choices: Array, span: Span, first: Array) -> None:
    """Set `first` to the one of the likeliest pair that has a template of the `choices`.

    Both spikes are taken at their usual size, and at any positions. In a close collision neither
    lies where its own score peaks.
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
    """Replace two spikes, of which the second may be none, with the best pair, single or nothing.

    The largest gain is often a wrong unit that covers both of a collision, so several are tried.
    """
    choices, pair, winner = work[:FIRST_CHOICES], work[FIRST_CHOICES:-2], work[-2:]
    around, other = int(one[TEMPLATE]), two[POSITION] if two[TEMPLATE] >= 0 else one[POSITION]
    sought, span = _span_around(model, min(one[POSITION], other), max(one[POSITION], other), limits)
    add, present = variable(1), _lift(model, state, two, span) + _lift(model, state, one, span)
    best = max(present, 0.0)
    winner[0, TEMPLATE] = winner[1, TEMPLATE] = -1
    _search(model, state, around, sought, FIRST_CHOICE_SHARE, choices)
    for k in range(FIRST_CHOICES + 1):
        if k == FIRST_CHOICES:
            _best_of_pairs(model, state, choices, sought, pair[0])
        elif choices[k, LOG_ODDS] >= FIRST_CHOICE_SHARE * choices[0, LOG_ODDS]:
            _copy(choices[k], pair[0])
        else:
            continue
        if pair[0, TEMPLATE] < 0:
            continue
        _place(model, state, pair[0], add, span)
        pair[1, TEMPLATE] = -1
        for turn in range(1, 2 * BACKFITS + 2):
            before = _lift(model, state, pair[turn % 2], span)
            _search(model, state, around, sought, 0.0, pair[turn % 2 : turn % 2 + 1])
            _place(model, state, pair[turn % 2], add, span)
            if pair[turn % 2, LOG_ODDS] < before + MIN_REFIT_GAIN:
                break
        settled = _is_clear(state, pair[0]) and _is_clear(state, pair[1])
        settled = settled and _leaves_nothing(model, state, around, sought)
        total = _lift(model, state, pair[1], span) + _lift(model, state, pair[0], span)
        if total > best + 1e-3:
            best = total
            _copy(pair[0], winner[0])
            _copy(pair[1], winner[1])
        if settled:
            break
    _place(model, state, one, add, span)
    _place(model, state, two, add, span)
    if best != present:
        for k, spike in enumerate((one, two)):
            _place(model, state, spike, variable(-1), _everywhere(state))
            if best > present + MIN_DISTURBING_GAIN:
                _disturb(model, state, spike)
                _disturb(model, state, winner[k])
            _copy(winner[k], spike)
            _place(model, state, spike, add, _everywhere(state))


@inner
def _overlap(model: Model, u: int, v: int, lag: int) -> float:
    """The most energy that a spike of v explains of one of u, at about a lag."""
    table, most = model.overlaps, 0.0
    for k in range(table.starts[u], table.starts[u + 1]):
        if table.others[k] == v:
            at = lag - table.first_lags[k]
            for i in range(max(at - 2, 0), min(at + 3, table.n_lags[k])):
                most = max(most, table.values[table.offsets[k] + i] ** 2 / model.energy[v])
    return most


@inner
def _companion(model: Model, spikes: Array, order: Array, positions: Array, at: int) -> int:
    """The nearby spike that overlaps this one most, or -1. They were at `positions`, in `order`."""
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
    """Whether a spike is far over the noise, and does not depend on those before it. No spike is."""
    u = int(spike[TEMPLATE])
    return u < 0 or (spike[LOG_ODDS] >= SETTLED_LOG_ODDS and not state.has_history[u])


@inner
def _leaves_nothing(model: Model, state: State, around: int, span: Span) -> bool:
    """Whether no template that overlaps `around` could take up anything in a span."""
    table = model.overlaps
    for v in table.others[table.starts[around] : table.starts[around + 1]]:
        limit = simd.splat(SETTLED_SCORE_SD * np.sqrt(model.energy[v] * state.noise[span[0]]))
        for t in range(span[0], span[1], LANES):
            scores = simd.load(state.scores, v * state.scores.shape[1] + min(t, span[1] - LANES))
            if simd.greater(simd.absolute(scores), limit):
                return False
    return True


@compiled
def peaks(model: Model, state: State, low: int, high: int, out: Array) -> int:
    """List each template's positions with a gain, while there is room."""
    n = 0
    for u in range(len(state.scores)):
        for start in range(low, high, LANES):
            bits = _peak_bits(state, u, start, high)
            while bits:
                t, bits = start + simd.lowest_bit(bits), bits & (bits - 1)
                if n < len(out) and not state.taken[model.unit[u], t]:
                    out[n, TEMPLATE] = u
                    out[n, POSITION], out[n, AMPLITUDE], out[n, LOG_ODDS] = _fit(model, state, u, t)
                    n += out[n, LOG_ODDS] > 0
    return n


@inner
def _present_gain(model: Model, state: State, candidate: Array) -> float:
    """What a candidate gains as the scores now stand. It follows its peak, if that has moved."""
    u, t = int(candidate[TEMPLATE]), round(candidate[POSITION])
    row = state.scores[u]
    t += int(row[t + 1] > row[t]) - int(row[t - 1] > row[t])
    if row[t] <= max(state.least[u], row[t - 1], row[t + 1]) or state.taken[model.unit[u], t]:
        return 0.0
    return _fit(model, state, u, t)[2]


@compiled
def accept(
    model: Model, state: State, candidates: Array, spikes: Array, n: int, low: int, high: int
) -> int:
    """Place spikes in order of their gains, as these stand after each.

    The candidates come best first. One that has lost gain waits in a heap for its new turn.
    """
    waiting, best, at = [(0.0, 0)], np.empty((1, 4)), 0  # the heap is never empty
    while n < len(spikes):
        if at < len(candidates) and candidates[at, LOG_ODDS] >= -waiting[0][0]:
            row, due, at = at, candidates[at, LOG_ODDS], at + 1
        elif len(waiting) > 1:
            loss, row = heapq.heappop(waiting)
            due = -loss
        else:
            break
        candidate = candidates[row]
        gain = _present_gain(model, state, candidate)
        if gain >= due - MIN_REFIT_GAIN and gain > 0:
            # Another template may have gained by the spikes that were placed meanwhile.
            sought = _span_around(model, candidate[POSITION], candidate[POSITION], (low, high))[0]
            _search(model, state, int(candidate[TEMPLATE]), sought, 1.0, best)
            if best[0, TEMPLATE] >= 0:
                _place(model, state, best[0], variable(1), _everywhere(state))
                _disturb(model, state, best[0])
                _copy(best[0], spikes[n])
                n += 1
                heapq.heappush(waiting, (-gain, row))
        elif gain > 0:
            heapq.heappush(waiting, (-gain, row))
    return n


@compiled
def refine(
    model: Model, state: State, spikes: Array, order: Array, turns: Array, low: int, high: int
) -> int:
    """Reconsider each spike with its companion. Return the rows now in use.

    `order` is that of time, and `turns` are the places in it to visit.
    """
    n, work, positions = len(order), np.empty((FIRST_CHOICES + 4, 4)), np.empty(len(order))
    for at in range(len(order)):
        positions[at] = spikes[order[at], POSITION]
    for at in turns:
        spike = spikes[order[at]]
        if spike[TEMPLATE] < 0 or n == len(spikes):
            continue
        sought = _span_around(model, spike[POSITION], spike[POSITION], (low, high))[0]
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


@compiled
def weigh(model: Model, state: State, spikes: Array) -> None:
    """Set each spike's gain to what it adds to all the others."""
    for spike in spikes:
        u, position, a = int(spike[TEMPLATE]), spike[POSITION], spike[AMPLITUDE]
        score = value_at(state.scores[u], position) + a * model.energy[u]
        spike[LOG_ODDS] = _gain(model, state, u, position, score, a)


@compiled
def rate(
    model: Model,
    state: State,
    spikes: Array,
    turns: Array,
    rivals: Array,
    scores: Array,
    low: int,
    high: int,
) -> None:
    """As `weigh`, and list each spike's rivals with their scores."""
    for i in turns:
        spike = spikes[i]
        sought, span = _span_around(model, spike[POSITION], spike[POSITION], (low, high))
        spike[LOG_ODDS] = _lift(model, state, spike, span)
        _search(model, state, int(spike[TEMPLATE]), sought, 0.0, rivals[i])
        for r in range(RIVALS):
            if rivals[i, r, TEMPLATE] >= 0:
                scores[i, r] = value_at(
                    state.scores[int(rivals[i, r, TEMPLATE])], rivals[i, r, POSITION]
                )
        _place(model, state, spike, variable(1), span)


@compiled
def exchange(model: Model, state: State, old: Array, new: Array) -> None:
    """Put each of the new spikes in the place of an old one, unless its unit has just fired."""
    for i in range(len(old)):
        _place(model, state, old[i], variable(-1), _everywhere(state))
        _disturb(model, state, old[i])
        _disturb(model, state, new[i])
    for i in range(len(new)):
        u = int(new[i, TEMPLATE])
        if u >= 0 and state.taken[model.unit[u], int(new[i, POSITION])]:
            new[i, TEMPLATE] = -1
        _place(model, state, new[i], variable(1), _everywhere(state))
