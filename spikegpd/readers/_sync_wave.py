"""Pairing the rising edges of one sync wave, as two devices saved it."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array

#: The first guess at the clocks' offset is right within this, or within half a period.
SEARCH_S = 0.5
#: Two pairs of edges agree if their offsets differ by less, beyond the drift and the sampling.
AGREEMENT_S = 0.0003
#: Two clocks that part faster than this, in seconds a second, do not show the same wave.
MAX_DRIFT = 0.002
#: The offset is measured anew on each run of so many edges.
RUN_EDGES = 32
#: A first offset is as good as the best if it pairs this share of as many edges.
TIE = 0.75


class Pairs(NamedTuple):
    #: The edges on the other clock, and the seconds that take each to its partner
    times: Array
    offsets: Array
    #: By how much a lone pair before the first, or after the last, disagrees. It may show a step.
    end_steps: tuple[float, float]


def paired_edges(own: Array, other: Array, guess: float, tick: float) -> Pairs | None:
    """The edges of `other` that `own` has too, or None if the two are not one wave.

    Either side may lack edges, or have stray ones. `guess` is the offset at the start, and `tick`
    the sum of the two sampling intervals.
    """
    if min(len(own), len(other)) < 2:
        return None
    spacing = float(min(np.median(np.diff(own)), np.median(np.diff(other))))
    first = _first_offset(own, other, guess, max(SEARCH_S, spacing / 2), tick)
    if first is None:
        return None
    times, offsets = _followed(own, other, first, spacing / 4, tick)
    if len(times) < 2:
        return None
    drift = float(np.median(np.diff(offsets) / np.diff(times)))
    level = offsets - drift * (times - times[0])
    kept = _agree(level, AGREEMENT_S + tick)
    shared = [
        np.sum((edges >= span[0] - spacing) & (edges <= span[-1] + spacing))
        for edges, span in ((own, other + first), (other + first, own))
    ]
    if abs(drift) > MAX_DRIFT or kept.sum() < max(2, min(shared) / 4):
        return None
    before, after = np.abs(level[[0, -1]] - level[kept][[0, -1]]).tolist()
    return Pairs(times[kept], offsets[kept], (before, after))


def period_of(times: Array) -> float | None:
    """That of a regular wave, some of whose edges may be lost. None for an irregular one."""
    intervals = np.diff(times)
    shortest = float(np.median(intervals[intervals < 1.25 * np.percentile(intervals, 10)]))
    cycles = intervals / shortest
    return shortest if np.median(np.abs(cycles - cycles.round())) < 0.01 else None


def _nearest(edges: Array, times: Array) -> Array:
    after = edges.searchsorted(times).clip(1, len(edges) - 1)
    is_earlier = times - edges[after - 1] < edges[after] - times
    return np.asarray(edges[after - is_earlier])


def _agree(offsets: Array, tolerance: Array | float) -> Array:
    """Which offsets are borne out by a neighbour. A stray edge has none; a step in a clock has."""
    close = np.abs(np.diff(offsets)) <= tolerance
    agrees: Array = np.r_[False, close] | np.r_[close, False]
    return agrees


def _first_offset(
    own: Array, other: Array, guess: float, reach: float, tick: float
) -> float | None:
    """Of the offsets that pair the most of the first edges, the nearest to the guess."""
    early = other[np.abs(_nearest(own, other + guess) - other - guess) <= reach][:RUN_EDGES]
    offsets, votes = [], []
    for edge in early:
        for offset in own[np.abs(own - edge - guess) <= reach] - edge:
            misses = np.abs(_nearest(own, early + offset) - early - offset)
            offsets.append(float(offset))
            votes.append(np.sum(misses <= AGREEMENT_S + tick + MAX_DRIFT * np.abs(early - edge)))
    tied = [offset for offset, n in zip(offsets, votes, strict=True) if n >= TIE * max(votes)]
    return min(tied, key=lambda offset: abs(offset - guess), default=None)


def _followed(
    own: Array, other: Array, offset: float, reach: float, tick: float
) -> tuple[Array, Array]:
    """Pair a run of edges at a time, from the offset and the drift of the runs before."""
    times, offsets = [], []
    drifts: list[float] = []
    measured_at = None
    for run in np.split(other, range(RUN_EDGES, len(other), RUN_EDGES)):
        expected = run + offset
        if drifts and measured_at is not None:
            expected += np.median(drifts[-RUN_EDGES:]) * (run - measured_at)
        partners = _nearest(own, expected)
        closest_first = np.abs(partners - expected).argsort()
        mutual = np.sort(closest_first[np.unique(partners[closest_first], return_index=True)[1]])
        mutual = mutual[np.abs(partners - expected)[mutual] <= reach]
        at, found = run[mutual], (partners - run)[mutual]
        times.append(at)
        offsets.append(found)
        if len(at) < 2:
            continue
        sound = _agree(found, AGREEMENT_S + tick + MAX_DRIFT * np.diff(at))
        if sound.sum() > len(at) / 2:
            at, found = at[sound], found[sound]
            drifts.append(float(np.median(np.diff(found) / np.diff(at))))
            measured_at, offset = float(np.median(at)), float(np.median(found))
    return np.concatenate(times), np.concatenate(offsets)
