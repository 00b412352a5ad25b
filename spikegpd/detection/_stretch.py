"""A stretch of peaks, filed so that each meets only those near it, with the traces around them."""

import math
from typing import NamedTuple

import numpy as np

from spikegpd._support import simd
from spikegpd._support.jit import brief, compiled, inlined, unsigned
from spikegpd._support.types import Array
from spikegpd.calibration import FLOOR, LOWEST, SPARSE
from spikegpd.preprocessing import BlockSizes, Layout

#: Peaks are filed in cells of 2 ** CELL_BITS samples.
CELL_BITS = 5
#: A peak's value is in stored units. The other figures are heights, and all but the first are the
#: state of a search for events, kept beside it so that one cache line serves.
PEAK = np.dtype(
    [
        ("position", "i4"),
        ("channel", "i4"),
        ("value", "f4"),
        ("height", "f4"),
        ("explained", "f4"),  # by larger events, in the peak's own direction
        ("variance", "f4"),  # the square of how far that may be off
        ("left", "f4"),  # what is surely its own; 0 once it belongs to an event
        ("taken", "i4"),  # whether it has had its turn
    ]
)


class Stretch(NamedTuple):
    """Positions are in samples from `first`, which is where the traces start."""

    first: int
    stride: int
    thinned: Array  # tiles x rows x lanes, in bfloat16 and stored units; NaN where masked
    #: Blocks x lanes of all tiles: the factor from a stored value to a height, or 0
    to_height: Array
    block_start: int  # the position of the first block
    block: int
    peaks: Array  # of PEAK, in order of tile and then of cell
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
    def of(cls, layout: Layout, rate: float, at_least: int = 1) -> "Neighbourhood":
        """Its tables have `at_least` so many columns of tiles."""
        n = len(layout.neighbours)
        rows = np.repeat(np.arange(n), [len(channels) for channels in layout.neighbours])
        others = np.concatenate(layout.neighbours)
        bits = np.zeros((n, -(-n // 8)), np.uint8)
        np.bitwise_or.at(bits, (rows, others >> 3), (1 << (others & 7)).astype(np.uint8))
        is_own = np.arange(bits.shape[1]) == (np.arange(n) >> 3)[:, None]
        width = max(int((bits != 0).sum(axis=1).max()), at_least)
        tiles = np.argsort((bits == 0).astype(np.int8) - is_own, axis=1, kind="stable")[:, :width]
        lanes = np.take_along_axis(bits, tiles, axis=1).astype(np.int64)
        tiles = np.where(lanes != 0, tiles, -1)
        delays = np.zeros((*tiles.shape, 8), np.float32)
        if layout.links is not None:
            c, d = layout.links[:, :2].astype(int).T
            delays[c, (tiles[c] == (d >> 3)[:, None]).argmax(axis=1), d & 7] = (
                layout.links[:, 2] * rate
            )
        return cls(tiles, lanes, delays, np.abs(delays).max(axis=(1, 2)), layout.nearest)


@compiled
def _filed(
    found: Array,
    carried: Array,
    lead: int,
    n_cells: int,
    sizes: BlockSizes,
    scale: Array,
    floor: Array,
    gains: Array,
    sign: int,
) -> tuple[Array, Array, Array]:
    n_tiles, n_carried = -(-len(gains) // 8), len(carried)
    to_height = np.zeros((len(scale), 8 * n_tiles), np.float32)
    for block in range(len(scale)):
        for channel in range(len(gains)):
            if scale[block, channel] > 0:
                to_height[block, channel] = math.copysign(1 / scale[block, channel], gains[channel])
    unlisted = n_tiles * n_cells  # the cell of the peaks that do not count
    cells, keys = np.zeros(unlisted + 3, np.int32), np.empty(n_carried + len(found), np.int32)
    heights = np.empty(len(found), np.float32)
    for i in range(n_carried):
        keys[i] = (carried[i].channel >> 3) * n_cells + (carried[i].position >> CELL_BITS)
    per_block, per_piece = 1 / sizes.block, 1 / sizes.piece
    for i in range(len(found)):
        row, value = found[i].row, found[i].value
        block = int((row + 0.5) * per_block)
        sampled = int((row + 0.5 - block * sizes.block) * per_piece) % SPARSE == SPARSE // 2
        b, c = unsigned(min(block, len(scale) - 1)), unsigned(found[i].channel)
        heights[i] = value * to_height[b, c]
        counts = abs(value) >= floor[b, c] * (LOWEST / FLOOR if sampled else 1.0)
        counts &= (sign * heights[i] >= 0) & (heights[i] != 0)
        keys[n_carried + i] = (
            (found[i].channel >> 3) * n_cells + (lead + row >> CELL_BITS) if counts else unlisted
        )
    for key in keys:
        cells[unsigned(key + 2)] += 1
    total = 0
    for cell in range(len(cells)):
        total += cells[cell]
        cells[cell] = total
    peaks = np.empty(len(keys), PEAK)
    for i in range(len(keys)):
        peak = peaks[unsigned(cells[unsigned(keys[i] + 1)])]
        cells[unsigned(keys[i] + 1)] += 1
        if i < n_carried:
            peak.position, peak.channel = carried[i].position, carried[i].channel
            peak.value, peak.height = carried[i].value, carried[i].height
        else:
            peak.position, peak.channel = (
                lead + found[i - n_carried].row,
                found[i - n_carried].channel,
            )
            peak.value, peak.height = found[i - n_carried].value, heights[i - n_carried]
    return to_height, peaks[: cells[unlisted]], cells


@brief
def _latest(peaks: Array, cells: Array, n_cells: int, position: float, shift: int) -> Array:
    """The peaks from a position on, `shift` samples earlier."""
    first, room = min(max(int(position) >> CELL_BITS, 0), n_cells), 0
    for at in range(0, len(cells) - 3, n_cells):
        room += cells[at + n_cells] - cells[at + first]
    latest, n = np.empty(room, PEAK), 0
    for at in range(0, len(cells) - 3, n_cells):
        for i in range(cells[at + first], cells[at + n_cells]):
            latest[n] = peaks[i]
            latest[n].position -= shift
            n += peaks[i].position >= position
    return latest[:n]


class Stretches:
    """Joins each scan to the end of the one before, so that no event lies on a border."""

    def __init__(self, sizes: BlockSizes, gains: Array, sign: int, lead_rows: int) -> None:
        self._sizes = sizes
        self._gains = gains
        self._sign = sign
        self._carried = np.zeros(0, PEAK)
        self._lead = np.zeros((-(-len(gains) // 8), lead_rows, 8), np.uint16)

    def join(
        self, found: Array, thinned: Array, start: int, scale: Array, floor: Array, settled: float
    ) -> Stretch | None:
        """Take a scan from the sample `start` on. Its peaks from `settled` on will come again.

        `scale` and `floor` are blocks x channels, in stored units. With no peak there is no stretch.
        """
        sizes, lead_rows = self._sizes, self._lead.shape[1]
        thinned[:, :lead_rows] = self._lead
        self._lead = thinned[:, -lead_rows:]
        if not len(found) and not len(self._carried):
            return None
        lead, length = lead_rows * sizes.stride, thinned.shape[1] * sizes.stride
        n_cells = (length >> CELL_BITS) + 1
        to_height, peaks, cells = _filed(
            found, self._carried, lead, n_cells, sizes, scale, floor, self._gains, self._sign
        )
        self._carried = _latest(peaks, cells, n_cells, settled - start + lead, length - lead)
        return Stretch(
            start - lead, sizes.stride, thinned, to_height, lead, sizes.block, peaks, cells, n_cells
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
    value = simd.bfloat16(stretch.thinned[unsigned(channel >> 3), unsigned(row), channel & 7])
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


@inlined
def main_lobe(stretch: Stretch, peak: int, widest: float) -> tuple[float, float]:
    """The middle of a peak's lobe and its half-width, both at half its height."""
    c, position = stretch.peaks[peak].channel, stretch.peaks[peak].position
    factor = stretch.to_height[block_at(stretch, position), c] / stretch.peaks[peak].height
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
