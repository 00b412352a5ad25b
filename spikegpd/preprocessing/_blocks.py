"""How samples are laid out for the compiled loops.

A block is 0.25 s of signal, and a tile is eight channels, one in each lane of a SIMD vector. One
block of one tile fits in the processor's cache. A row is one sample of each channel.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.simd import LANES, aligned_empty
from spikegpd._support.types import Array, BFloat16s, Float32s, Records, UInt8s
from spikegpd.preprocessing._parameters import PREPROCESSING

#: The types of sample that the loops load
INT16, UINT16, FLOAT32 = 0, 1, 2
_SAMPLE_TYPES = {np.dtype("int16"): INT16, np.dtype("uint16"): UINT16, np.dtype("float32"): FLOAT32}
#: This many tiles are loaded together. In a row of int16 they fill the two cache lines that the
#: processor fetches at once.
TILES_A_LOAD = 8
#: A thread keeps the working memory for this many sizes of block.
KEPT_SCRATCHES = 3
_TAIL_BYTES = 4 * LANES
_THREADS_OWN = threading.local()


def n_tiles_of(n_channels: int) -> int:
    return -(-n_channels // LANES)


def from_bfloat16(decimated: BFloat16s) -> Float32s:
    """Tiles x rows x lanes of decimated traces, as rows x the lanes of all tiles."""
    halves = decimated.transpose(1, 0, 2).reshape(decimated.shape[1], LANES * len(decimated))
    return (halves.astype(np.uint32) << 16).view(np.float32)


class BlockSizes(NamedTuple):
    """Lengths in samples."""

    block: int
    margin_before: int
    margin_after: int
    piece: int
    #: Decimated traces keep one sample in this many. It divides a piece.
    stride: int
    millisecond: int
    #: The shortest run of one value that can be a dead stretch
    min_flat: int
    #: No length: the lower quartile of the pieces' RMS, in SDs of the noise
    quartile_rms_sd: float

    @classmethod
    def of(cls, rate_hz: float, band_hz: tuple[float, float] | None) -> "BlockSizes":
        p = PREPROCESSING
        piece = max(round(p.piece_s * rate_hz), 4)
        margin_s, max_stride, width_hz = p.unfiltered_margin_s, 1, rate_hz
        if band_hz is not None:
            low, high = band_hz
            width_hz = high - low
            margin_s = max(p.margin_periods / min(low, width_hz), p.min_margin_s)
            max_stride = max(int(rate_hz / (p.samples_per_high_cut_period * high)), 1)
        margin = max(round(margin_s * rate_hz), 8)
        millisecond = max(round(rate_hz / 1000), 2)
        return cls(
            block=piece * p.pieces_per_block,
            margin_before=margin,
            margin_after=margin,
            piece=piece,
            stride=max(k for k in range(1, max_stride + 1) if piece % k == 0),
            millisecond=millisecond,
            min_flat=max(millisecond, p.min_flat_samples),
            quartile_rms_sd=float(np.interp(width_hz, p.quartile_widths_hz, p.quartile_rms_sd)),
        )


class Source(NamedTuple):
    """Stored samples, of which `length` rows from the row `first` are to be filtered."""

    #: Rows x channels, as bytes, so that one compiled loop serves every type of sample
    data: UInt8s
    #: Its last bytes and as many zeros, for the loads that would reach beyond it
    tail: UInt8s
    sample_type: int
    n_channels: int
    n_rows: int
    first: int
    length: int
    #: Records of BLANK, in rows of `data`
    blank: Records
    #: With few channels, the rows are cut into this many equal parts, which fill the spare lanes.
    n_parts: int = 1
    #: Whether the samples are filtered and referenced already, and NaN where they are masked
    is_clean: bool = False

    @classmethod
    def of(cls, raw: Array, first: int, length: int, blank: Records) -> "Source":
        raw = loadable(raw)
        # Read-only in any case, or numba would compile anew for a file that is.
        data = np.frombuffer(raw.data.toreadonly(), np.uint8)
        last_bytes = data[-_TAIL_BYTES:].tobytes().rjust(_TAIL_BYTES, b"\0")
        tail = np.frombuffer(last_bytes + bytes(_TAIL_BYTES), np.uint8)
        (n_rows, n_channels), sample_type = raw.shape, _SAMPLE_TYPES[raw.dtype]
        return cls(data, tail, sample_type, n_channels, n_rows, int(first), int(length), blank)

    def in_parts(self, sizes: BlockSizes) -> "Source":
        """Use the spare lanes, if every block is whole, has both margins and is not blanked."""
        has_margins = (
            self.first >= sizes.margin_before
            and self.first + self.length + sizes.margin_after <= self.n_rows
        )
        n_blocks, rest = divmod(self.length, sizes.block)
        if self.n_channels > LANES // 2 or not has_margins or len(self.blank) or rest:
            return self
        most = min(LANES // self.n_channels, TILES_A_LOAD)
        return self._replace(n_parts=math.gcd(n_blocks, most))


def loadable(raw: Array) -> Array:
    """Samples x channels in a type that the loops load, with no loss that matters."""
    native = raw.dtype if raw.dtype.isnative else raw.dtype.newbyteorder("=")
    if native in _SAMPLE_TYPES:
        return np.ascontiguousarray(raw, native)
    if raw.dtype.itemsize <= 2:
        return np.ascontiguousarray(raw, np.float32)
    # float32 would lose a small signal on a large offset, so the offset goes first.
    rows = raw[:: max(len(raw) // 15, 1)].astype(np.float64)
    rows[~np.isfinite(rows)] = np.nan
    offset = np.nan_to_num(nan_median(rows))
    with np.errstate(all="ignore"):
        out: Array = np.subtract(raw, offset, out=np.empty(raw.shape, np.float32), casting="unsafe")
    return out


class Scratch(NamedTuple):
    """A thread's working memory for one block with its margins, in stored units."""

    #: TILES_A_LOAD x rows x lanes: as stored after `load_block`, and filtered after `filter_block`
    signals: Float32s
    #: Lanes x rows: why each sample is masked. Valid only in the lanes that were repaired.
    reasons: UInt8s
    #: Rows: scratch for `repair`
    missing: UInt8s
    #: Rows: the samples of one lane
    line: Float32s
    #: Lanes: the smallest change between two samples, or 0
    quantisation_step: Float32s
    #: Spans x lanes: the largest change between two samples
    steepest: Float32s
    #: Pieces x lanes: the sum of squares of the decimated samples
    energy: Float32s
    #: The lowest of those energies in order, and two rows of scratch
    quietest: Float32s
    #: The rows in a span of `steepest`, so few that any dead stretch covers a whole span
    span: int


def scratch_for(sizes: BlockSizes) -> Scratch:
    """The calling thread's scratch for blocks of these sizes, which it keeps for its next call."""
    kept: dict[BlockSizes, Scratch] = vars(_THREADS_OWN)  # type: ignore[assignment]
    if sizes not in kept:
        if len(kept) >= KEPT_SCRATCHES:
            kept.clear()
        kept[sizes] = _new_scratch(sizes)
    return kept[sizes]


def _new_scratch(sizes: BlockSizes) -> Scratch:
    # One row more, as `decimate` may load a vector that starts in the middle of the last row.
    rows = sizes.margin_before + sizes.block + sizes.margin_after + 1
    span = sizes.min_flat // 2 - 1
    return Scratch(
        signals=aligned_empty((TILES_A_LOAD, rows, LANES)),
        reasons=np.empty((LANES, rows), np.uint8),
        missing=np.empty(rows, np.uint8),
        line=np.empty(rows, np.float32),
        quantisation_step=np.empty(LANES, np.float32),
        steepest=aligned_empty((rows // span + 1, LANES)),
        energy=aligned_empty((rows // sizes.piece + 1, LANES)),
        quietest=aligned_empty((rows // sizes.piece + 3, LANES)),
        span=span,
    )
