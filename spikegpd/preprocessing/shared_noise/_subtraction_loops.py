"""Subtracting shared noise while it lasts, and no spike with it.

The sources are estimated by iteratively reweighted least squares over the wires. A wire that shows a
spike gets little weight for as long as the spike lasts. The work goes by pieces of about 1 ms. Its
values are in SDs of each wire's own noise, and a source's values are in its own RMS.
"""

import math

import numpy as np

from spikegpd._support.jit import compiled, inner, summing
from spikegpd._support.medians import median
from spikegpd._support.types import Float32s
from spikegpd.preprocessing.shared_noise._parameters import SHARED_NOISE

#: Keeps the least squares solvable when few wires have any weight
RIDGE = 1e-6


@summing
def _dot(a: Float32s, b: Float32s) -> float:
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total  # type: ignore[return-value]


@inner
def _add(out: Float32s, factor: float, values: Float32s) -> None:
    for k in range(len(out)):
        out[k] += np.float32(factor) * values[k]


@inner
def _solve(patterns: Float32s, weights: Float32s, solution: Float32s) -> None:
    """Fill `solution`, patterns x channels, with the weighted pseudo-inverse, by Gauss and Jordan."""
    n = len(patterns)
    for i in range(n):
        for c in range(len(weights)):
            solution[i, c] = patterns[i, c] * weights[c]
    for i in range(n):
        size = _dot(solution[i], patterns[i]) + RIDGE * _dot(patterns[i], patterns[i])
        for c in range(len(weights)):
            solution[i, c] /= size
        for j in range(n):
            if j != i:
                _add(solution[j], -_dot(solution[j], patterns[i]), solution[i])


@inner
def _fit_piece(
    traces: Float32s,
    to_sd: Float32s,
    patterns: Float32s,
    weights: Float32s,
    sources: Float32s,
    variances: Float32s,
    scratch: Float32s,
) -> None:
    """Fill a piece's `sources`, rows x patterns, and the `variances` that they leave on each wire."""
    solution, values = scratch[: len(patterns)], scratch[len(patterns)]
    for c in range(len(to_sd)):
        is_masked = math.isnan(traces[0, c] + traces[-1, c])
        values[c], variances[c] = 0 if is_masked else weights[c], 0
    _solve(patterns, values, solution)
    for row in range(len(traces)):
        for c in range(len(to_sd)):
            value = traces[row, c] * to_sd[c]
            values[c] = value if value == value else 0
        for i in range(len(patterns)):
            sources[row, i] = _dot(solution[i], values)
        for i in range(len(patterns)):
            _add(values, -sources[row, i], patterns[i])
        for c in range(len(to_sd)):
            variances[c] += values[c] * values[c] * np.float32(1 / len(traces))


@inner
def _fill_levels(energies: Float32s, levels: Float32s) -> None:
    """By piece: the running median of the `energies`, and then its running maximum."""
    reach, spread, n = SHARED_NOISE.level_reach_ms, SHARED_NOISE.level_spread_ms, len(energies)
    near = np.empty(2 * reach + 1, np.float32)
    for piece in range(n):
        first, stop = max(piece - reach, 0), min(piece + reach + 1, n)
        for k in range(first, stop):
            near[k - first] = energies[k]
        level = median(near, stop - first)
        for k in range(max(piece - spread, 0), min(piece + spread + 1, n)):
            levels[k] = max(levels[k], level)


@inner
def _rows_of(piece: int, offset: int, length: int) -> slice:
    return slice(max(piece * length - offset, 0), (piece + 1) * length - offset)


@inner
def _fill_equal_weights(patterns: Float32s, weights: Float32s) -> None:
    """Weights that give all wires a like say. A spike on the few with most noise would outvote the rest."""
    n_patterns, n_channels = patterns.shape
    for c in range(n_channels):
        weights[c] = SHARED_NOISE.min_leverage_ratio
    for i in range(n_patterns):
        to_mean = n_channels / (n_patterns * _dot(patterns[i], patterns[i]))
        for c in range(n_channels):
            weights[c] += to_mean * patterns[i, c] ** 2
    for c in range(n_channels):
        weights[c] = 1 / weights[c]


@inner
def _fill_weights(variances: Float32s, piece: int, is_gentle: bool, weights: Float32s) -> bool:
    """Lower the weights of the wires that keep much variance around a piece. Return whether any does.

    Gentle weights are those of least absolute deviations, which have one optimum. The others then
    leave the spike out altogether.
    """
    before, own, after = (
        variances[max(piece - 1, 0)],
        variances[piece],
        variances[min(piece + 1, len(variances) - 1)],
    )
    one, n_high = np.float32(1), 0
    for c in range(len(weights)):
        # A spike's rebound follows it, and is too low to show by itself.
        most = max(own[c], np.float32(0.5) * max(before[c], after[c]))
        excess = max(most * np.float32(1 / SHARED_NOISE.max_own_variance), one)
        weights[c] /= np.sqrt(excess) if is_gentle else excess * excess
        n_high += int(excess > 2)
    return n_high > 0


@inner
def _subtract(
    traces: Float32s, offset: int, length: int, source: Float32s, is_on: Float32s, sizes: Float32s
) -> int:
    """Subtract one source from the pieces in which it `is_on`. Return the number of rows."""
    count = 0
    for row in range(len(traces)):
        piece, way = (row + offset) // length, ((row + offset) % length + 0.5) / length
        # The gain rises within the first piece that is on, and falls within the last.
        gain = is_on[piece] * max(way, is_on[max(piece - 1, 0)])
        gain *= max(1 - way, is_on[min(piece + 1, len(is_on) - 1)])
        if gain:
            _add(traces[row], -gain * source[row], sizes)
            count += 1
    return count


@compiled
def subtract_sources(
    traces: Float32s,
    offset: int,
    length: int,
    sizes: Float32s,
    floors: Float32s,
    noise: Float32s,
    counts: Float32s,
) -> None:
    """The work of `Patterns.subtract_from`. The first row is `offset` rows into a piece of `length`."""
    p, (n_patterns, n_channels) = SHARED_NOISE, sizes.shape
    n_pieces = -(-(len(traces) + offset) // length)
    to_sd, equal, weights = np.empty_like(noise), np.empty_like(noise), np.empty_like(noise)
    patterns, scratch = np.empty_like(sizes), np.empty((n_patterns + 1, n_channels), np.float32)
    for c in range(n_channels):
        to_sd[c] = 1 / noise[c]
        for i in range(n_patterns):
            patterns[i, c] = sizes[i, c] * to_sd[c]
    _fill_equal_weights(patterns, equal)
    _solve(patterns, equal, scratch[:n_patterns])
    least = np.empty_like(floors)  # the level from which each source is subtracted
    for i in range(n_patterns):
        least[i] = max(floors[i] ** 2, p.min_level_ratio * _dot(scratch[i], scratch[i]))
    sources = np.empty((len(traces), n_patterns), np.float32)
    variances = np.zeros((2, n_pieces, n_channels), np.float32)
    energies, tops, levels = np.zeros((3, n_patterns, n_pieces), np.float32)

    for turn in range(p.n_reweightings + 1):
        before, now, is_gentle = (
            variances[turn % 2],
            variances[1 - turn % 2],
            turn <= p.n_gentle_turns,
        )
        for piece in range(n_pieces):
            is_loud = turn == 0
            for i in range(n_patterns):
                is_loud |= levels[i, piece] > least[i]
            for c in range(n_channels):
                weights[c], now[piece, c] = equal[c] if is_gentle else 1, before[piece, c]
            has_spike = is_loud and _fill_weights(before, piece, is_gentle, weights)
            if not (has_spike or (is_loud and turn in (0, p.n_gentle_turns + 1))):
                continue
            rows = _rows_of(piece, offset, length)
            own = sources[rows]
            _fit_piece(traces[rows], to_sd, patterns, weights, own, now[piece], scratch)
            for i in range(n_patterns):
                energies[i, piece] = tops[i, piece] = 0
                for value in own[:, i]:
                    energies[i, piece] += value * value / len(own)
                    tops[i, piece] = max(tops[i, piece], value * value)
        for i in range(n_patterns if turn == 0 else 0):
            _fill_levels(energies[i], levels[i])

    for i in range(n_patterns):
        is_on, reach = energies[i], p.spike_reach_ms
        for piece in range(n_pieces):
            is_on[piece] = levels[i, piece] > least[i]
            for k in range(max(piece - reach, 0), min(piece + reach + 1, n_pieces)):
                is_on[piece] *= tops[i, k] <= p.min_spike_sd**2 * levels[i, k]
        counts[i] = _subtract(traces, offset, length, sources[:, i], is_on, sizes[i])
