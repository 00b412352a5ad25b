"""Matching pursuit (Mallat and Zhang 1993), with free times and amplitudes."""

import heapq

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import borrowed, compiled, inner
from spikegpd._support.simd import LANES
from spikegpd._support.types import Array
from spikegpd.sorting.matching._parameters import MATCHING
from spikegpd.sorting.matching._scores import (
    copy_spike,
    disturb,
    everywhere,
    fit_peak,
    peak_bits,
    place,
    search,
    span_around,
)
from spikegpd.sorting.matching._state import (
    AMPLITUDE,
    LOG_ODDS,
    POSITION,
    TEMPLATE,
    Model,
    State,
)

# Copied from the parameters, as compiled loops cannot read a dataclass
MIN_REFIT_GAIN = MATCHING.min_refit_log_odds


@compiled
def peaks(model: Model, state: State, low: int, high: int, out: Array) -> int:
    """Fill `out` with the score peaks that have positive log-odds, and return their number."""
    model, state = borrowed((model, state))
    n = 0
    for u in range(len(state.scores)):
        for start in range(low, high, LANES):
            bits = peak_bits(state, u, start, high)
            while bits:
                t, bits = start + simd.lowest_bit(bits), bits & (bits - 1)
                if n < len(out) and not state.taken[model.unit[u], t]:
                    out[n, TEMPLATE] = u
                    out[n, POSITION], out[n, AMPLITUDE], out[n, LOG_ODDS] = fit_peak(
                        model, state, u, t
                    )
                    n += out[n, LOG_ODDS] > 0
    return n


@inner
def _present_gain(model: Model, state: State, candidate: Array) -> float:
    """A candidate's log-odds under the present scores, following its peak if that has moved."""
    u, t = int(candidate[TEMPLATE]), round(candidate[POSITION])
    row = state.scores[u]
    t += int(row[t + 1] > row[t]) - int(row[t - 1] > row[t])
    if row[t] <= max(state.least[u], row[t - 1], row[t + 1]) or state.taken[model.unit[u], t]:
        return 0.0
    return fit_peak(model, state, u, t)[2]


@compiled
def accept(
    model: Model, state: State, candidates: Array, spikes: Array, n: int, low: int, high: int
) -> int:
    """Accept candidates greedily, best first, and return the new number of spikes.

    The candidates are sorted by log-odds. Each accepted spike changes the scores, so a candidate
    whose log-odds have fallen is put in a heap to be tried again at its new rank.
    """
    model, state, candidates, spikes = borrowed((model, state, candidates, spikes))
    waiting, best, at = [(0.0, 0)], np.empty((1, 4)), 0  # a sentinel keeps the heap non-empty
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
            # The spikes accepted meanwhile may have made another template fit better here.
            sought = span_around(model, candidate[POSITION], candidate[POSITION], (low, high))[0]
            search(model, state, int(candidate[TEMPLATE]), sought, 1.0, best)
            if best[0, TEMPLATE] >= 0:
                place(model, state, best[0], 1, everywhere(state))
                disturb(model, state, best[0])
                copy_spike(best[0], spikes[n])
                n += 1
                heapq.heappush(waiting, (-gain, row))
        elif gain > 0:
            heapq.heappush(waiting, (-gain, row))
    return n
