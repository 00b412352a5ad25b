"""The one way from stored samples to clean traces: mask, filter and reference."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array, Float32s, Float64s, Records
from spikegpd.preprocessing._bandpass import NO_FILTER, Band, Filter, butterworth
from spikegpd.preprocessing._blocks import BlockSizes, Source, scratch_for
from spikegpd.preprocessing._clean_loops import clean
from spikegpd.preprocessing._masks import MASK, MASK_ROOM, NO_BLANK
from spikegpd.preprocessing._parameters import PREPROCESSING
from spikegpd.preprocessing._reference import Reference


class Prepared(NamedTuple):
    """Samples for which only `filter_block` remains to be done."""

    source: Source
    band_pass: Filter
    #: Records of MASK, if a reference has made them known already
    masks: Records | None


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """The filter, the reference and the block sizes for one stream."""

    #: By channel: the factor from a stored value to the channel's unit
    gains: Float64s
    sizes: BlockSizes
    band_pass: Filter
    reference: Reference | None = None

    @classmethod
    def design(
        cls, rate_hz: float, gains: Float64s, band_hz: Band, reference: Reference | None = None
    ) -> "Preprocessor":
        return cls(gains, BlockSizes.of(rate_hz, band_hz), butterworth(band_hz, rate_hz), reference)

    def looking_ahead(self, samples: int) -> "Preprocessor":
        """The same filter, with a backward pass that starts only this many samples later."""
        return replace(self, sizes=self.sizes._replace(margin_after=samples))

    def prepare(self, raw: Array, first: int, length: int, blank: Records) -> Prepared:
        """Do what needs all channels at once, for `length` rows from the row `first` of `raw`."""
        if self.reference is None:
            return Prepared(Source.of(raw, first, length, blank), self.band_pass, None)
        traces, masks = self._referenced(Source.of(raw, first, length, blank), self.reference)
        source = Source.of(traces, self._pad, length, NO_BLANK)._replace(is_clean=True)
        return Prepared(source, NO_FILTER, masks)

    def traces(self, raw: Array, first: int, length: int, blank: Records = NO_BLANK) -> Float32s:
        """`length` clean rows from the row `first` of `raw`, in stored units, and NaN where masked."""
        source = Source.of(raw, first, length, blank)
        if self.reference is None:
            return self._clean(source, 0)[0]
        return self._referenced(source, self.reference)[0][self._pad : -self._pad]

    @property
    def _pad(self) -> int:
        """The rows on each side that a referenced stretch needs, to be aligned and show its peaks."""
        return min(1 + PREPROCESSING.n_alignment_taps // 2, self.sizes.margin_after)

    def _referenced(self, source: Source, reference: Reference) -> tuple[Float32s, Records]:
        traces, masks = self._clean(source, self._pad)
        return reference.removed_from(traces, self.gains), masks

    def _clean(self, source: Source, pad: int) -> tuple[Float32s, Records]:
        """The filtered rows, with `pad` more on each side, and their masks."""
        traces = np.empty((source.length + 2 * pad, source.n_channels), np.float32)
        work, room = scratch_for(self.sizes), MASK_ROOM
        while True:
            masks = np.empty(room, MASK)
            count = clean(source, self.sizes, self.band_pass, work, traces, masks)
            if count <= room:
                return traces, masks[:count]
            room = count
