"""Low-rank factors of a set of templates at one time, and the loops that apply them."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.jit import compiled, vectorised
from spikegpd._support.types import Floats, Ints
from spikegpd.sorting.matching._state import AMPLITUDE, POSITION, TEMPLATE
from spikegpd.sorting.model import HALF, Template, read_shifted, weighted_sums

#: Scores are computed in blocks of this many positions, which fit the processor's cache.
CACHED_POSITIONS = 1024


class Factors(NamedTuple):
    """A component is a pattern over the channels times a time course. Unused entries are 0."""

    channels: Ints  # templates x their channels
    space: Floats  # templates x components x their channels
    time: Floats  # templates x components x positions
    rank: Ints  # each template's number of components

    @classmethod
    def of(cls, templates: list[Template], seconds: float) -> "Factors":
        own = [template.factors_at(seconds) for template in templates]
        rank = np.array([len(time) for _, time in own])
        channels = np.zeros((len(own), max(len(space) for space, _ in own)), np.int64)
        spaces = np.zeros((len(own), rank.max(), channels.shape[1]), np.float32)
        times = np.zeros((len(own), rank.max(), own[0][1].shape[1]), np.float32)
        for k, (space, time) in enumerate(own):
            channels[k, : len(space)] = templates[k].channels
            spaces[k, : len(time), : len(space)] = space.T
            times[k, : len(time)] = time
        return cls(channels, spaces, times, rank)


@compiled
def correlate(white: Floats, factors: Factors, chosen: Ints, scores: Floats) -> None:
    """Write the cross-correlation of each chosen template with `white` into `scores`.

    The last positions, at which a template would run past the end, are left as they are.
    """
    (_, most, length), flat = factors.time.shape, white.reshape(-1)
    n, room = white.shape[1] - length + 1, CACHED_POSITIONS + length
    mixed = np.empty(most * room, np.float32)
    rows, sizes = np.empty(len(white), np.int64), np.empty(len(white), np.float32)
    lags, taps = np.empty(most * length, np.int64), np.empty(most * length, np.float32)
    for start in range(0, n, CACHED_POSITIONS):
        count = min(CACHED_POSITIONS, n - start)
        for k in chosen:
            n_taps = 0
            for r in range(factors.rank[k]):
                n_rows = 0
                for c in range(factors.channels.shape[1]):
                    if factors.space[k, r, c]:
                        rows[n_rows] = factors.channels[k, c] * white.shape[1]
                        sizes[n_rows] = factors.space[k, r, c]
                        n_rows += 1
                target = mixed[r * room :][: count + length - 1]
                weighted_sums(flat, start, rows[:n_rows], sizes, target)
                for lag in range(length):
                    lags[n_taps], taps[n_taps] = r * room + lag, factors.time[k, r, lag]
                    n_taps += taps[n_taps] != 0
            weighted_sums(mixed, 0, lags[:n_taps], taps, scores[k][start : start + count])


@vectorised
def subtract(white: Floats, factors: Factors, spikes: Floats) -> None:
    """Subtract the fitted spikes from `white`, channels x positions, in place."""
    _, most, length = factors.time.shape
    width = length + 2 * HALF
    padded = np.zeros(length + 6 * HALF, np.float32)
    courses, total = np.empty((most, width), np.float32), np.empty(width, np.float32)
    rows = np.empty(most, np.int64)
    for r in range(most):
        rows[r] = r * width
    sizes = np.empty(most, np.float32)
    for spike in spikes:
        k, start = int(spike[TEMPLATE]), int(spike[POSITION]) - HALF
        rank = factors.rank[k]
        for r in range(rank):
            for i in range(length):
                padded[3 * HALF + i] = factors.time[k, r, i]
            read_shifted(padded, 3 * HALF + start - spike[POSITION], courses[r])
        for c in range(factors.channels.shape[1]):
            for r in range(rank):
                sizes[r] = spike[AMPLITUDE] * factors.space[k, r, c]
            weighted_sums(courses.reshape(-1), 0, rows[:rank], sizes, total)
            target = white[factors.channels[k, c]][start : start + width]
            for i in range(len(target)):
                target[i] -= total[i]
