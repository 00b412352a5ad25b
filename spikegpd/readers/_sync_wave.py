"""Pairing the rising edges of one sync wave, as two devices saved it."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array

#: The initial guess at the clocks' offset is assumed right to within this, or to within half the
#: wave's period if that is longer.
SEARCH_S = 0.5
#: Two pairs of edges agree if their offsets differ by at most this, after allowing for drift and
#: for the sampling intervals.
AGREEMENT_S = 0.0003
#: If the offset drifts faster than this, in seconds per second, the lines carry different waves.
MAX_DRIFT = 0.002
#: The offset is re-estimated for each run of this many edges.
RUN_EDGES = 32
#: A candidate initial offset ties with the best if it pairs at least this fraction as many edges.
TIE = 0.75


class Pairs(NamedTuple):
    #: The paired edges in seconds on the other clock, and the offset from each to its partner
    times: Array
    offsets: Array
    #: Seconds by which a single rejected pair, before the first kept pair and after the last,
    #: disagrees with that kept pair. This may indicate a step in a clock.
    end_steps: tuple[float, float]


def paired_edges(own: Array, other: Array, guess: float, tick: float) -> Pairs | None:
    """Pair the edges of `other` with those of `own`. None if they are not the same wave.

    Each holds rising edges in seconds on its own clock, and may have missing or spurious ones.
    `guess` is the expected offset at the start, and `tick` the sum of the two sampling intervals.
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
    """The period in seconds of a wave with these edges, some perhaps lost. None if aperiodic."""
    intervals = np.diff(times)
    shortest = float(np.median(intervals[intervals < 1.25 * np.percentile(intervals, 10)]))
    cycles = intervals / shortest
    return shortest if np.median(np.abs(cycles - cycles.round())) < 0.01 else None


def _nearest(edges: Array, times: Array) -> Array:
    after = edges.searchsorted(times).clip(1, len(edges) - 1)
    is_earlier = times - edges[after - 1] < edges[after] - times
    return np.asarray(edges[after - is_earlier])


def _agree(offsets: Array, tolerance: Array | float) -> Array:
    """A mask of the offsets that agree with the previous or the next one, within `tolerance`.

    A spurious edge agrees with neither. The edges on each side of a clock step agree with one.
    """
    close = np.abs(np.diff(offsets)) <= tolerance
    agrees: Array = np.r_[False, close] | np.r_[close, False]
    return agrees


def _first_offset(
    own: Array, other: Array, guess: float, reach: float, tick: float
) -> float | None:
    """The clocks' initial offset in seconds, or None if no edges pair within `reach` of `guess`.

    Of the candidates that pair the most early edges, allowing for `TIE`, the nearest to `guess` is
    chosen.
    """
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
    """The times of the edges of `other` that have a partner in `own`, and their offsets.

    Edges are paired a run at a time, predicting each run from the offset and drift of earlier runs.
    """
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
