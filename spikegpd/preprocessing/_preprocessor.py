"""The one way from stored samples to clean traces: mask, filter, reference and shared noise."""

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
from spikegpd.preprocessing.shared_noise import Patterns


class Prepared(NamedTuple):
    """Samples for which only `filter_block` remains to be done."""

    source: Source
    band_pass: Filter
    #: Records of MASK, if a reference has made them known already
    masks: Records | None
    #: For each pattern of shared noise: from how many samples it was subtracted
    shared_samples: Float32s | None = None


class Shared(NamedTuple):
    """The shared noise to subtract from a stretch, which starts at the sample `first`."""

    patterns: Patterns
    first: int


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

    def prepare(
        self, raw: Array, first: int, length: int, blank: Records, shared: Shared | None = None
    ) -> Prepared:
        """Do what needs all channels at once, for `length` rows from the row `first` of `raw`."""
        source = Source.of(raw, first, length, blank)
        if self.reference is None and shared is None:
            return Prepared(source, self.band_pass, None)
        traces, masks, counts = self._across_channels(source, shared)
        source = Source.of(traces, (len(traces) - length) // 2, length, NO_BLANK)
        return Prepared(source._replace(is_clean=True), NO_FILTER, masks, counts)

    def traces(
        self,
        raw: Array,
        first: int,
        length: int,
        blank: Records = NO_BLANK,
        shared: Shared | None = None,
    ) -> Float32s:
        """`length` clean rows from the row `first` of `raw`, in stored units, and NaN where masked."""
        source = Source.of(raw, first, length, blank)
        if self.reference is None and shared is None:
            return self._clean(source, 0)[0]
        traces = self._across_channels(source, shared)[0]
        return traces[(len(traces) - length) // 2 :][:length]

    def filtered(self, values: Float32s) -> Float32s:
        """Samples x channels through the filter alone, without masks or a reference."""
        source = Source.of(values, 0, len(values), NO_BLANK)._replace(is_clean=True)
        return self._clean(source, 0)[0] if self.band_pass.gain else values

    def _across_channels(
        self, source: Source, shared: Shared | None
    ) -> tuple[Float32s, Records, Float32s | None]:
        """Clean traces with a few more rows on each side, their masks, and `Prepared.shared_samples`."""
        # A referenced stretch needs a few rows to be aligned and show its peaks. Shared noise needs more.
        wanted = self.sizes.margin_before if shared else 1 + PREPROCESSING.n_alignment_taps // 2
        pad = min(wanted, self.sizes.margin_after)
        traces, masks = self._clean(source, pad)
        if self.reference is not None:
            traces = self.reference.removed_from(traces, self.gains)
        if shared is None:
            return traces, masks, None
        return traces, masks, shared.patterns.subtract_from(traces, shared.first - pad, self.sizes)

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
