"""Explaining a whitened signal as a sum of templates, each with a free time and amplitude.

All work is on the scores, each template's product with the residual at every sample. Placing a
spike takes its overlaps off the scores. A spike is a row of unit, position, amplitude and gain, the
logarithm of the odds that it is there.
"""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._jit import compiled, inner, variable
from spikegpd._types import Array
from spikegpd.sorting._interpolate import value_at, vertex

UNIT, POSITION, AMPLITUDE, LOG_ODDS = range(4)
PHASES = 8
#: Bounds on an amplitude, over the unit's usual one
SMALLEST, LARGEST = 0.55, 1.7
ROUNDS, FIRST_CHOICES, BACKFITS = 10, 4, 3
#: A pair is left alone once refitting one of them gains less than this.
SETTLED = 0.3


class Model(NamedTuple):
    energy: Array  # each template's squared norm
    usual: Array  # its amplitude at present
    spread: Array  # the standard deviation of its amplitudes
    log_prior: Array  # of a spike at any one sample
    starts: Array  # where each unit's rows start in `others` and `overlaps`
    others: Array  # the units that it overlaps, itself among them
    overlaps: Array  # rows x phases x lags
    censored: int
    near: int  # spikes within this many samples are fitted together


class State(NamedTuple):
    scores: Array
    noise: Array
    taken: Array  # units x samples: within a placed spike's censored period
    least: Array  # a score under this has no gain even in the quietest noise


@inner
def _gain(model: Model, state: State, u: int, position: float, score: float, a: float) -> float:
    fit = (a * score - 0.5 * a * a * model.energy[u]) / state.noise[int(position)]
    return float(fit - 0.5 * ((a - model.usual[u]) / model.spread[u]) ** 2 + model.log_prior[u])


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
    pull, usual = state.noise[t] / model.spread[u] ** 2, model.usual[u]
    a = min(
        max((score + pull * usual) / (model.energy[u] + pull), SMALLEST * usual), LARGEST * usual
    )
    return position, a, _gain(model, state, u, position, score, a)


@inner
def _place(model: Model, state: State, spike: Array, sign: int) -> None:
    """Take a spike off the scores, or with a sign of -1 put it back. A unit of -1 is no spike."""
    if spike[UNIT] < 0:
        return
    u, t, n = int(spike[UNIT]), int(spike[POSITION]), model.overlaps.shape[2]
    phase = (spike[POSITION] - t) * PHASES
    late = np.float32(sign * spike[AMPLITUDE] * (phase - int(phase)))
    early = np.float32(sign * spike[AMPLITUDE]) - late
    for k in range(model.starts[u], model.starts[u + 1]):
        target = state.scores[model.others[k]][t - n // 2 :]
        first, second = model.overlaps[k, int(phase)], model.overlaps[k, int(phase) + 1]
        for i in range(n):
            target[i] -= early * first[i] + late * second[i]
    for i in range(t - model.censored, t + model.censored + 1):
        state.taken[u, i] += sign


@inner
def _lift(model: Model, state: State, spike: Array) -> float:
    """Put a spike back, and return what it had gained."""
    if spike[UNIT] < 0:
        return 0.0
    _place(model, state, spike, variable(-1))
    u, position = int(spike[UNIT]), spike[POSITION]
    return _gain(model, state, u, position, value_at(state.scores[u], position), spike[AMPLITUDE])


@inner
def _is_peak(state: State, u: int, t: int) -> bool:
    row = state.scores[u]
    return bool(
        row[t] > state.least[u] and row[t - 1] < row[t] >= row[t + 1] and not state.taken[u, t]
    )


@inner
def _search(model: Model, state: State, around: int, low: int, high: int, best: Array) -> None:
    """Fill `best` with the best spikes from low to high, among the units that overlap `around`."""
    for k in range(len(best)):
        best[k, UNIT], best[k, LOG_ODDS] = -1, 0
    for u in model.others[model.starts[around] : model.starts[around + 1]]:
        row, least = state.scores[u], state.least[u]
        for t in range(low, high):
            if row[t] > least and _is_peak(state, u, t):
                position, a, gain = _fit(model, state, u, t)
                k = len(best)
                while k > 0 and gain > best[k - 1, LOG_ODDS]:
                    k -= 1
                    for column in range(4 if k + 1 < len(best) else 0):
                        best[k + 1, column] = best[k, column]
                if k < len(best):
                    best[k, UNIT], best[k, POSITION], best[k, AMPLITUDE], best[k, LOG_ODDS] = (
                        u,
                        position,
                        a,
                        gain,
                    )


@inner
def _copy(source: Array, target: Array) -> None:
    for column in range(4):
        target[column] = source[column]


@inner
def _reconsider(
    model: Model, state: State, one: Array, two: Array, limits: tuple[int, int], work: Array
) -> None:
    """Replace two spikes, of which the second may be none, with the best pair, single or nothing.

    The largest gain is often a wrong unit that covers both of a collision, so several are tried.
    """
    choices, pair, around = work[:FIRST_CHOICES], work[FIRST_CHOICES:], int(one[UNIT])
    other = two[POSITION] if two[UNIT] >= 0 else one[POSITION]
    low = max(int(min(one[POSITION], other)) - model.near // 2, limits[0])
    high = min(int(max(one[POSITION], other)) + model.near // 2 + 1, limits[1])
    add, best = variable(1), _lift(model, state, two) + _lift(model, state, one)
    if best <= 0:
        one[UNIT], two[UNIT], best = -1, -1, 0.0
    _search(model, state, around, low, high, choices)
    for k in range(FIRST_CHOICES):
        if choices[k, UNIT] < 0 or choices[k, LOG_ODDS] < 0.4 * choices[0, LOG_ODDS]:
            break
        _copy(choices[k], pair[0])
        _place(model, state, pair[0], add)
        pair[1, UNIT] = -1
        for turn in range(1, 2 * BACKFITS + 2):
            before = _lift(model, state, pair[turn % 2])
            _search(model, state, around, low, high, pair[turn % 2 : turn % 2 + 1])
            _place(model, state, pair[turn % 2], add)
            if pair[turn % 2, LOG_ODDS] < before + SETTLED:
                break
        total = _lift(model, state, pair[1]) + _lift(model, state, pair[0])
        if total > best + 1e-3:
            best = total
            _copy(pair[0], one)
            _copy(pair[1], two)
    _place(model, state, one, add)
    _place(model, state, two, add)


@inner
def _companion(model: Model, spikes: Array, order: Array, at: int) -> int:
    """The nearby spike that overlaps this one most, or -1."""
    u, position = int(spikes[order[at], UNIT]), spikes[order[at], POSITION]
    best, found, middle = 0.0, -1, model.overlaps.shape[2] // 2
    for j in order[max(at - 12, 0) : at + 13]:
        lag = round(spikes[j, POSITION] - position)
        if j != order[at] and spikes[j, UNIT] >= 0 and abs(lag) <= model.near:
            for k in range(model.starts[u], model.starts[u + 1]):
                for i in range(
                    middle + lag - 2, middle + lag + 3 if model.others[k] == spikes[j, UNIT] else 0
                ):
                    overlap = model.overlaps[k, 0, i] ** 2 / model.energy[model.others[k]]
                    if overlap > best:
                        best, found = overlap, j
    return found


@compiled
def peaks(model: Model, state: State, low: int, high: int, out: Array) -> int:
    """List each unit's positions with a gain, while there is room."""
    n = 0
    for u in range(len(state.scores)):
        row, least = state.scores[u], state.least[u]
        for t in range(low, high):
            if row[t] > least and n < len(out) and _is_peak(state, u, t):
                out[n, UNIT] = u
                out[n, POSITION], out[n, AMPLITUDE], out[n, LOG_ODDS] = _fit(model, state, u, t)
                n += out[n, LOG_ODDS] > 0
    return n


@compiled
def accept(model: Model, state: State, candidates: Array, spikes: Array, n: int) -> int:
    """Place the candidates, best first, that no better one has disturbed."""
    reach = model.overlaps.shape[2] // 3
    disturbed = np.zeros((len(state.scores), state.scores.shape[1] // 8 + 1), np.bool_)
    for spike in candidates:
        u, t = int(spike[UNIT]), int(spike[POSITION])
        if not disturbed[u, t // 8] and n < len(spikes):
            _place(model, state, spike, variable(1))
            _copy(spike, spikes[n])
            n += 1
            for v in model.others[model.starts[u] : model.starts[u + 1]]:
                for i in range((t - reach) // 8, (t + reach) // 8 + 1):
                    disturbed[v, i] = True
    return n


@compiled
def refine(model: Model, state: State, spikes: Array, order: Array, low: int, high: int) -> int:
    """Reconsider each spike in `order` of time, with its companion. Return the rows now in use."""
    n, work = len(order), np.empty((FIRST_CHOICES + 2, 4))
    for at in range(len(order)):
        if spikes[order[at], UNIT] >= 0 and n < len(spikes):
            j = _companion(model, spikes, order, at)
            spikes[n, UNIT] = -1
            _reconsider(
                model, state, spikes[order[at]], spikes[j if j >= 0 else n], (low, high), work
            )
            n += spikes[n, UNIT] >= 0
    return n


@compiled
def rate(model: Model, state: State, spikes: Array) -> None:
    """Set each spike's gain to what it adds to all the others."""
    for spike in spikes:
        spike[LOG_ODDS] = _lift(model, state, spike)
        _place(model, state, spike, variable(1))


def pursue(model: Model, scores: Array, noise: Array, sweeps: int) -> Array:
    """The spikes in order of position. Those within an overlap's length of an end are not sought."""
    floor = SMALLEST * model.usual * model.energy
    least = np.maximum(
        0.4 * floor, 0.8 * np.sqrt(2 * -model.log_prior * model.energy * noise.min())
    )
    state = State(scores, noise, np.zeros(scores.shape, np.int8), least.astype(np.float32))
    low = model.overlaps.shape[2] // 2 + 2
    high, room = scores.shape[1] - low - 1, 64 + scores.size // model.censored
    spikes, candidates, n = np.empty((room, 4)), np.empty((4 * room, 4)), 0
    for sweep in range(sweeps):
        for _ in range(math.ceil(ROUNDS / (sweep + 1))):
            found = candidates[: peaks(model, state, low, high, candidates)]
            if not len(found):
                break
            n = accept(
                model, state, found[np.argsort(-found[:, LOG_ODDS], kind="stable")], spikes, n
            )
        n = refine(model, state, spikes, np.argsort(spikes[:n, POSITION], kind="stable"), low, high)
    rate(model, state, spikes[:n])
    kept = spikes[:n][spikes[:n, UNIT] >= 0]
    ordered: Array = kept[np.argsort(kept[:, POSITION], kind="stable")]
    return ordered
