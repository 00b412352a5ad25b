"""Fitting one spike to the scores, subtracting it from them, and adding it back."""

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inlined, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array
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

#: The number of alternative matches that are listed for each spike
RIVALS = 6
#: A half-open range of positions, in which spikes are sought or scores are kept up to date
Span = tuple[int, int]
# Copied from the parameters, as compiled loops cannot read a dataclass
OFF_HISTORY = MATCHING.off_history_log_odds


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
def fit_peak(model: Model, state: State, u: int, t: int) -> tuple[float, float, float]:
    """The best fractional position of template u near t, with its amplitude and log-odds."""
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
    """A quick upper bound on the log-odds of a peak in the scores.

    It allows for the score to rise further between samples than a parabola would.
    """
    before, here, after = state.scores[u, t - 1], state.scores[u, t], state.scores[u, t + 1]
    score = here + 3 * (after - before) ** 2 / (8 * (2 * here - before - after))
    a = best_amplitude(model, u, score, 1.0, 0.0)
    return float((a * score - 0.5 * a * a * model.energy[u]) / state.noise[t])


@inner
def everywhere(state: State) -> Span:
    return 0, state.scores.shape[1]


@inner
def place(model: Model, state: State, spike: Array, sign: int, span: Span) -> None:
    """Subtract a spike from the scores, or add it back if `sign` is -1.

    A template of -1 is no spike. Only the scores in `span` are sure to be updated, which is enough
    for a trial fit. The trial must be undone with the same span.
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
def disturb(model: Model, state: State, spike: Array) -> None:
    """Mark the spikes around one that was added or removed as due to be refitted."""
    if spike[TEMPLATE] < 0:
        return
    u, t, table = int(spike[TEMPLATE]), int(spike[POSITION]), model.overlaps
    for k in range(table.starts[u], table.starts[u + 1]):
        first = t + table.first_lags[k]
        for tick in range(first // TICK, (first + table.n_lags[k]) // TICK + 1):
            state.refitted[table.others[k], tick] = 0


@inner
def remove_spike(model: Model, state: State, spike: Array, span: Span) -> float:
    """Remove a spike from the fit by adding it back to the scores, and return its log-odds."""
    if spike[TEMPLATE] < 0:
        return 0.0
    place(model, state, spike, -1, span)
    u, position = int(spike[TEMPLATE]), spike[POSITION]
    return _gain(model, state, u, position, value_at(state.scores[u], position), spike[AMPLITUDE])


@inlined
def peak_bits(state: State, u: int, start: int, stop: int) -> int:
    """A bit mask of template u's score peaks that are over `state.least`.

    It covers one SIMD vector of positions from `start`, up to `stop`.
    """
    at = u * state.scores.shape[1] + start
    here = simd.load(state.scores, at)
    bits: int = simd.greater(here, simd.splat(state.least[u]))
    if bits:
        bits &= simd.greater(here, simd.load(state.scores, at - 1))
        bits &= ~simd.greater(simd.load(state.scores, at + 1), here)
        bits &= (1 << min(stop - start, LANES)) - 1
    return bits


@inner
def search(model: Model, state: State, around: int, span: Span, share: float, best: Array) -> None:
    """Fill `best` with the best spikes in a span, among the templates that overlap `around`.

    Spikes whose log-odds are under `share` times the best one's may be left out.
    """
    for k in range(len(best)):
        best[k, TEMPLATE], best[k, LOG_ODDS] = -1, 0
    needed, table = 0.0, model.overlaps
    for u in table.others[table.starts[around] : table.starts[around + 1]]:
        for start in range(span[0], span[1], LANES):
            bits = peak_bits(state, u, start, span[1])
            while bits:
                t, bits = start + simd.lowest_bit(bits), bits & (bits - 1)
                if _most_gain(model, state, u, t) > needed and not state.taken[model.unit[u], t]:
                    _insert(best, u, *fit_peak(model, state, u, t))
                    needed = max(best[-1, LOG_ODDS], share * best[0, LOG_ODDS])


@inner
def _insert(best: Array, u: int, position: float, amplitude: float, gain: float) -> None:
    """Insert a spike into `best`, which is sorted by falling log-odds, if it ranks high enough."""
    k = len(best)
    while k > 0 and gain > best[k - 1, LOG_ODDS]:
        k -= 1
        if k + 1 < len(best):
            copy_spike(best[k], best[k + 1])
    if k < len(best):
        best[k, TEMPLATE], best[k, POSITION] = u, position
        best[k, AMPLITUDE], best[k, LOG_ODDS] = amplitude, gain


@inner
def copy_spike(source: Array, target: Array) -> None:
    for column in range(4):
        target[column] = source[column]


@inner
def span_around(model: Model, first: float, last: float, limits: Span) -> tuple[Span, Span]:
    """The span in which to seek alternatives to spikes from `first` to `last`.

    Also returns the wider span of scores that the search reads.
    """
    low = max(int(first) - model.near // 2, limits[0])
    high = min(int(last) + model.near // 2 + 1, limits[1])
    return (low, high), (low - HALF - 2, high + HALF + 2)


@compiled
def weigh(model: Model, state: State, spikes: Array) -> None:
    """Set each spike's log-odds, given all the other spikes."""
    model, state = borrowed((model, state))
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
    model, state, spikes, rivals = borrowed((model, state, spikes, rivals))
    for i in turns:
        spike = spikes[i]
        sought, span = span_around(model, spike[POSITION], spike[POSITION], (low, high))
        spike[LOG_ODDS] = remove_spike(model, state, spike, span)
        search(model, state, int(spike[TEMPLATE]), sought, 0.0, rivals[i])
        for r in range(RIVALS):
            if rivals[i, r, TEMPLATE] >= 0:
                scores[i, r] = value_at(
                    state.scores[int(rivals[i, r, TEMPLATE])], rivals[i, r, POSITION]
                )
        place(model, state, spike, 1, span)


@compiled
def exchange(model: Model, state: State, old: Array, new: Array) -> None:
    """Replace each old spike with a new one, dropping any that falls in a censored period."""
    model, state, old, new = borrowed((model, state, old, new))
    for i in range(len(old)):
        place(model, state, old[i], -1, everywhere(state))
        disturb(model, state, old[i])
        disturb(model, state, new[i])
    for i in range(len(new)):
        u = int(new[i, TEMPLATE])
        if u >= 0 and state.taken[model.unit[u], int(new[i, POSITION])]:
            new[i, TEMPLATE] = -1
        place(model, state, new[i], 1, everywhere(state))
