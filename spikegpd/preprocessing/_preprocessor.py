"""The one way from stored samples to clean traces: mask, filter and reference."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.types import Array
from spikegpd.preprocessing import _bandpass
from spikegpd.preprocessing._blanking import NO_BLANK
from spikegpd.preprocessing._block import FLOAT32, INT16, UINT16, BlockSizes, Source
from spikegpd.preprocessing._clean_loops import clean
from spikegpd.preprocessing._mains_cycle import Cycle
from spikegpd.preprocessing._reference import Reference

#: The noise is measured on pieces about as long as a spike, of which a block has 0.25 s.
PIECE_SECONDS, PIECES = 0.002, 125
#: Thinned traces keep this many samples in a period of the high cut, enough to interpolate.
SAMPLES_A_PERIOD = 4
#: Masks for which there is room at first. A stretch with more is gone through twice.
MASK_ROOM = 256
_NO_FILTER = np.zeros(7, np.float32)
_KINDS = {np.dtype("int16"): INT16, np.dtype("uint16"): UINT16, np.dtype("float32"): FLOAT32}


class Prepared(NamedTuple):
    """A stretch for which only `filter_block` remains to be done."""

    source: Source
    coefficients: Array
    #: Rows of start, stop, channel and reason, if the masks are known already
    masks: Array | None


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """The filter, the reference and the block sizes for one stream."""

    gains: Array
    sizes: BlockSizes
    coefficients: Array
    reference: Reference | None = None

    @classmethod
    def design(
        cls,
        rate: float,
        gains: Array,
        band: tuple[float, float] | None,
        reference: Reference | None = None,
    ) -> "Preprocessor":
        piece = max(round(PIECE_SECONDS * rate), 4)
        # The filter forgets within two periods of its low cut, or of a narrow band's width.
        seconds = 0.01 if band is None else max(2 / min(band[0], band[1] - band[0]), 0.008)
        margin = max(round(seconds * rate), 8)
        widest = 1 if band is None else max(int(rate / (SAMPLES_A_PERIOD * band[1])), 1)
        sizes = BlockSizes(
            block=piece * PIECES,
            left=margin,
            right=margin,
            piece=piece,
            stride=max(k for k in range(1, widest + 1) if piece % k == 0),
            ms=max(round(rate / 1000), 2),
        )
        coefficients = _NO_FILTER if band is None else _bandpass.design(band, rate)
        return cls(gains, sizes, coefficients, reference)

    def looking_ahead(self, samples: int) -> "Preprocessor":
        """The same filter, with a backward pass that starts only so many samples later."""
        return replace(self, sizes=self.sizes._replace(right=samples))

    @property
    def n_tiles(self) -> int:
        """A tile is eight channels, which are filtered abreast."""
        return -(-len(self.gains) // 8)

    def without_mains(self, raw: Array, first: int, cycle: Cycle | None) -> Array:
        """The stored samples from the sample `first` on, less a cycle of the mains if there is one."""
        return raw if cycle is None else cycle.removed_from(loadable(raw), first, self.sizes.flat)

    def prepare(self, raw: Array, first: int, length: int, blank: Array) -> Prepared:
        """Do what needs all channels at once, for `length` rows from row `first` of `raw`."""
        if self.reference is None:
            return Prepared(_source(raw, first, length, blank), self.coefficients, None)
        whole = Prepared(_source(raw, 0, len(raw), blank), self.coefficients, None)
        traces, masks = self._clean(whole)
        traces = self.reference.removed_from(traces, self.gains)
        masks[:, :2] = np.clip(masks[:, :2] - first, 0, length)
        masks = masks[masks[:, 0] < masks[:, 1]]
        return Prepared(_source(traces, first, length, NO_BLANK), _NO_FILTER, masks)

    def traces(self, raw: Array, first: int, length: int, blank: Array = NO_BLANK) -> Array:
        """`length` clean rows from row `first` of `raw`, in stored units, with NaN where masked."""
        return self._clean(self.prepare(raw, first, length, blank))[0]

    def _clean(self, prepared: Prepared) -> tuple[Array, Array]:
        traces = np.empty((prepared.source.length, len(self.gains)), np.float32)
        room = MASK_ROOM
        while True:
            masks = np.empty((room, 4), np.int64)
            count = clean(prepared.source, self.sizes, prepared.coefficients, traces, masks)
            if count <= room:
                return traces, masks[:count]
            room = count


def _source(raw: Array, first: int, length: int, blank: Array) -> Source:
    raw = loadable(raw)
    data = raw.reshape(-1).view(np.uint8)
    data.flags.writeable = False  # one compiled version serves both kinds of array
    return Source(data, _KINDS[raw.dtype], raw.shape[1], len(raw), int(first), int(length), blank)


def loadable(raw: Array) -> Array:
    """The samples in a type that the loops load, with no loss that matters."""
    native = raw.dtype.newbyteorder("=")
    if native in _KINDS:
        return np.ascontiguousarray(raw, native)
    if raw.dtype.itemsize <= 2:
        return np.ascontiguousarray(raw, np.float32)
    # float32 would lose a small signal on a large offset.
    rows = raw[:: max(len(raw) // 15, 1)].astype(np.float64)
    rows[~np.isfinite(rows)] = np.nan
    middle = np.nan_to_num(nan_median(rows))
    with np.errstate(all="ignore"):
        out: Array = np.subtract(raw, middle, out=np.empty(raw.shape, np.float32), casting="unsafe")
    return out
