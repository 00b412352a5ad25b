"""The peaks around an event, copied into columns so that they can be worked on eight at a time.

Which peaks those are is hard for the processor to predict, so they are listed without branches.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import inlined, unsigned
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Int64s, Records
from spikegpd.detection.events._parameters import EVENTS
from spikegpd.detection.events._records import Footprints
from spikegpd.detection.peaks import NeighbourTiles, PeakIndex, peaks_between

#: The lower bits of a key hold a peak's place in `PeakIndex.peaks`.
INDEX_BITS = 32
INDEX_MASK = (1 << INDEX_BITS) - 1


class Nearby(NamedTuple):
    """Each array has an item for each peak."""

    #: Its place in `PeakIndex.peaks`, under its tile's place among the event's `NeighbourTiles`
    keys: Int64s
    #: In samples: its lag from the event's main lobe, and the delay that is expected on its channel
    lag: Float32s
    delay: Float32s
    #: The place of its channel's first row in a footprint's waveform, counted over all its items
    trace: Float32s
    #: As `rank_of` gives it
    rank: Float32s
    #: As in PEAK
    height: Float32s
    explained: Float32s
    variance: Float32s
    residual: Float32s
    visited: Float32s

    @classmethod
    def empty(cls, room: int) -> "Nearby":
        """With room for this many peaks, and a vector more."""
        columns = np.empty((len(cls._fields) - 1, room + LANES), np.float32)
        return cls(np.empty(room, np.int64), *columns)


@inlined
def rank_of(known: Footprints, peak: Any, height: float) -> float:
    """The height by which a peak takes its turn, which favours its channel's usual sign."""
    is_usual = known.usual_sign[unsigned(peak.channel)] * peak.height > 0
    return height * (known.usual_sign_bonus if is_usual else 1.0)


@inlined
def _list_on_tile(
    peaks: Records,
    candidates: range,
    lanes: int,
    span: tuple[int, int],
    k: int,
    out: Int64s,
    n: int,
) -> int:
    """Append to `out` the candidates on these lanes, within a span of positions, that have a residual."""
    for j in range(np.int64(candidates.start), np.int64(candidates.stop)):
        peak, out[unsigned(n)] = peaks[unsigned(j)], k << INDEX_BITS | j
        # Negative if the peak is outside or has no residual. Comparisons would become branches.
        fails = (
            (peak.position - span[0])
            | (span[1] - peak.position)
            | (np.float32(peak.residual).view(np.int32) - 1)
        )
        n += simd.count_bits(lanes >> (peak.channel & LANES - 1) & (~fails >> 63) & 1)
    return n


@inlined
def _list_nearby(
    index: PeakIndex, near: NeighbourTiles, event: Any, reach: float, out: Int64s
) -> int:
    """List the peaks within `reach` samples of an event that have a residual.

    Each is its place in the index, under its tile's place among the event's `NeighbourTiles`.
    """
    channel, centre, n = unsigned(event.peak_channel), event.centre - index.first, 0
    furthest = reach + EVENTS.delay_error_fraction * near.longest_delay[channel]
    span = math.floor(centre - furthest), math.ceil(centre + furthest)
    for k in range(near.tiles.shape[1]):
        tile, lanes = near.tiles[channel, k], near.lanes[channel, k]
        if tile < 0:
            break
        candidates = peaks_between(index, tile, centre - reach, centre + reach)
        n = _list_on_tile(index.peaks, candidates, lanes, span, k, out, n)
    return n


@inlined
def copy_nearby(
    index: PeakIndex, near: NeighbourTiles, known: Footprints, event: Any, reach: float, out: Nearby
) -> int:
    """Fill `out` with the peaks within `reach` samples of an event that have a residual. Return how many."""
    n = _list_nearby(index, near, event, reach, out.keys)
    channel, centre = unsigned(event.peak_channel), event.centre - index.first
    for i in range(n):
        peak, k = index.peaks[unsigned(out.keys[i] & INDEX_MASK)], out.keys[i] >> INDEX_BITS
        lane = peak.channel & LANES - 1
        out.lag[i], out.delay[i] = peak.position - centre, near.delays[channel, unsigned(k), lane]
        out.trace[i] = k * known.waveforms.shape[2] * LANES + lane
        out.rank[i] = rank_of(known, peak, peak.residual)
        out.height[i], out.explained[i], out.variance[i] = (
            peak.height,
            peak.explained,
            peak.variance,
        )
        out.residual[i], out.visited[i] = peak.residual, peak.visited
    simd.store(out.trace, n, simd.splat(0))  # the spare lanes of the last vector are looked up too
    return n


@inlined
def copy_back(nearby: Nearby, n: int, peaks: Records) -> None:
    """Give the first `n` peaks what a subtraction has changed."""
    for i in range(n):
        peak = peaks[unsigned(nearby.keys[i] & INDEX_MASK)]
        peak.explained, peak.variance = nearby.explained[i], nearby.variance[i]
        peak.residual = nearby.residual[i]
