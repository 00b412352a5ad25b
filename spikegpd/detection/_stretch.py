"""A stretch of peaks, filed so that each meets only those near it, with the traces around them."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd import _simd as simd
from spikegpd._jit import compiled, inlined, inner
from spikegpd._types import Array
from spikegpd.calibration import CHANNEL, FLOOR, HEIGHT, LOWEST, SAMPLE, SPARSE, VALUE
from spikegpd.preprocessing import BlockSizes, Layout

#: Peaks are filed in cells of 2 ** CELL_BITS samples.
CELL_BITS = 5


class Stretch(NamedTuple):
    """Positions are in samples from `first`, which is where the traces start."""

    first: int
    stride: int
    thinned: Array  # tiles x rows x lanes, in bfloat16 and stored units; NaN where masked
    #: Blocks x lanes of all tiles: the factor from a stored value to a height, or 0
    to_height: Array
    block_start: int  # the position of the first block
    block: int
    #: The peaks, in order of tile and then of cell
    position: Array
    channel: Array
    value: Array
    height: Array
    cells: Array  # where each cell of each tile starts among the peaks
    n_cells: int


class Neighbourhood(NamedTuple):
    """Each channel's neighbours by tile, its own tile first."""

    tiles: Array  # channels x tiles, padded with -1
    lanes: Array  # channels x tiles: a bit for each neighbour
    delays: Array  # channels x tiles x lanes: the samples by which a spike comes later there
    longest: Array  # by channel, of those delays
    nearest: Array

    @classmethod
    def of(cls, layout: Layout, rate: float) -> "Neighbourhood":
        by_tile: list[dict[int, int]] = [{} for _ in layout.neighbours]
        for bits, neighbours in zip(by_tile, layout.neighbours, strict=True):
            for d in neighbours.tolist():
                bits[d // 8] = bits.get(d // 8, 0) | 1 << d % 8
        tiles = np.full((len(by_tile), max(map(len, by_tile))), -1)
        lanes = np.zeros_like(tiles)
        for c, bits in enumerate(by_tile):
            tiles[c, : len(bits)] = list(bits)
            lanes[c, : len(bits)] = list(bits.values())
        delays = np.zeros((*tiles.shape, 8), np.float32)
        for c, d, seconds in [] if layout.links is None else layout.links.tolist():
            delays[int(c), list(by_tile[int(c)]).index(int(d) // 8), int(d) % 8] = seconds * rate
        return cls(tiles, lanes, delays, np.abs(delays).max(axis=(1, 2)), layout.nearest)


@compiled
def scaled(
    found: Array, start: int, sizes: BlockSizes, scale: Array, gains: Array, floor: Array, sign: int
) -> Array:
    """A scan's peaks as rows, from `floor` up, which is blocks x channels in stored units.

    A `sign` other than 0 keeps the peaks of that sign alone.
    """
    peaks, n = np.empty((len(found), 4)), 0
    per_block, per_piece = 1 / sizes.block, 1 / sizes.piece
    for i in range(len(found)):
        row, c, value = found[i, 0] + 0.5, int(found[i, 1]), found[i, 2]
        b = int(row * per_block)
        sampled = int((row - b * sizes.block) * per_piece) % SPARSE == SPARSE // 2
        b = min(b, len(scale) - 1)
        peaks[n, SAMPLE] = start + found[i, 0]
        peaks[n, CHANNEL] = c
        peaks[n, VALUE] = value * gains[c]
        peaks[n, HEIGHT] = value / math.copysign(scale[b, c], gains[c])
        high_enough = abs(value) >= floor[b, c] * (LOWEST / FLOOR if sampled else 1.0)
        n += high_enough & (sign * peaks[n, VALUE] >= 0)
    return peaks[:n]


@compiled
def _filed(
    peaks: Array, first: int, n_cells: int, scale: Array, gains: Array
) -> tuple[Array, Array, Array, Array, Array, Array]:
    n, n_tiles = len(peaks), -(-len(gains) // 8)
    cells, keys = np.zeros(n_tiles * n_cells + 2, np.int32), np.empty(n, np.int32)
    for i in range(n):
        cell = int(peaks[i, SAMPLE] - first) >> CELL_BITS
        keys[i] = (int(peaks[i, CHANNEL]) >> 3) * n_cells + cell
        cells[keys[i] + 2] += 1
    total = 0
    for key in range(len(cells)):
        total += cells[key]
        cells[key] = total
    position, channel = np.empty(n, np.int32), np.empty(n, np.int32)
    value, height = np.empty(n), np.empty(n, np.float32)
    for i in range(n):
        place = cells[keys[i] + 1]
        cells[keys[i] + 1] = place + 1
        position[place] = peaks[i, SAMPLE] - first
        channel[place] = peaks[i, CHANNEL]
        value[place] = peaks[i, VALUE]
        height[place] = peaks[i, HEIGHT]
    to_height = np.zeros((len(scale), 8 * n_tiles), np.float32)
    for b in range(len(scale)):
        for c in range(len(gains)):
            if scale[b, c] > 0:
                to_height[b, c] = math.copysign(1 / scale[b, c], gains[c])
    return to_height, position, channel, value, height, cells


def make_stretch(
    peaks: Array,
    thinned: Array,
    first: int,
    start: int,
    sizes: BlockSizes,
    scale: Array,
    gains: Array,
) -> Stretch:
    """`thinned` begins at the sample `first`, and the blocks of `scale` at `start`."""
    n_cells = (thinned.shape[1] * sizes.stride >> CELL_BITS) + 1
    to_height, *columns = _filed(peaks, first, n_cells, scale, gains)
    position, channel, value, height, cells = columns
    return Stretch(
        first,
        sizes.stride,
        thinned,
        to_height,
        start - first,
        sizes.block,
        position,
        channel,
        value,
        height,
        cells,
        n_cells,
    )


@inlined
def peaks_between(stretch: Stretch, tile: int, low: float, high: float) -> range:
    """A tile's peaks from one position to another, and a few beside them."""
    at, last = tile * stretch.n_cells, stretch.n_cells - 1
    first = min(max(int(low) >> CELL_BITS, 0), last)
    stop = min(max(int(high) >> CELL_BITS, 0), last) + 1
    return range(stretch.cells[at + first], stretch.cells[at + stop])


@inlined
def block_at(stretch: Stretch, position: float) -> int:
    block = int((position - stretch.block_start) / stretch.block)
    return min(max(block, 0), len(stretch.to_height) - 1)


@inlined
def stored_at(stretch: Stretch, channel: int, row: int) -> float:
    """One value of the thinned traces, and 0 where it is masked or beyond their ends."""
    if not 0 <= row < stretch.thinned.shape[1]:
        return 0.0
    value = simd.bfloat16(stretch.thinned[channel >> 3, row, channel & 7])
    return float(value) if value == value else 0.0


@inlined
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Lagrange's, on the rows -1 to 2, for the value at t between the rows 0 and 1."""
    inner_pair, outer_pair = t * (t - 1), (t + 1) * (t - 2)
    return (
        inner_pair * (2 - t) / 6,
        outer_pair * (t - 1) / 2,
        -outer_pair * t / 2,
        inner_pair * (t + 1) / 6,
    )


@inner
def main_lobe(stretch: Stretch, peak: int, widest: float) -> tuple[float, float]:
    """The middle of a peak's lobe and its half-width, both at half its height."""
    c, position = stretch.channel[peak], stretch.position[peak]
    factor = stretch.to_height[block_at(stretch, position), c] / stretch.height[peak]
    left = right = float(position)
    for direction in (-1, 1):
        row = position // stretch.stride + (direction > 0)
        edge, share = float(position), 1.0
        while abs(edge - position) < 2 * widest:
            there = factor * stored_at(stretch, c, row)
            if there < 0.5:
                edge += (row * stretch.stride - edge) * (share - 0.5) / (share - there)
                break
            edge, share, row = float(row * stretch.stride), there, row + direction
        left, right = min(left, edge), max(right, edge)
    return 0.5 * (left + right), min(max(0.5 * (right - left), 0.5), widest)
