"""From the scans of a stream to their indices of peaks."""

import numpy as np

from spikegpd._support.simd import LANES
from spikegpd._support.types import BFloat16s, Float64s, Records
from spikegpd.detection.peaks._index_loops import (
    PEAK,
    TIME_BIN_BITS,
    PeakIndex,
    copy_latest_peaks,
    file_peaks,
)
from spikegpd.preprocessing import BlockSizes, n_tiles_of


class PeakIndexer:
    """Joins each scan to the last `lead_rows` of the one before, so that no event lies on a border.

    `polarity` is the sign of the peaks that count, or 0 for both.
    """

    def __init__(self, sizes: BlockSizes, gains: Float64s, polarity: int, lead_rows: int) -> None:
        self._sizes = sizes
        self._gains = gains
        self._polarity = polarity
        self._carried = np.zeros(0, PEAK)
        self._lead: BFloat16s = np.zeros((n_tiles_of(len(gains)), lead_rows, LANES), np.uint16)

    def index(
        self,
        listed: Records,
        decimated: BFloat16s,
        start: int,
        noise_and_floor: tuple[Float64s, Float64s],
        settled: float,
    ) -> PeakIndex | None:
        """Index a scan that starts at the sample `start`, or return None if it has no peak.

        The peaks from the sample `settled` on will be in the next index too. The noise and the
        floor are blocks x channels, in stored units.
        """
        sizes, carried, (n_tiles, lead_rows, _) = self._sizes, self._carried, self._lead.shape
        decimated[:, :lead_rows] = self._lead
        self._lead = decimated[:, -lead_rows:]
        if not (room := len(listed) + len(carried)):
            return None
        lead, length = lead_rows * sizes.stride, decimated.shape[1] * sizes.stride
        n_bins = (length >> TIME_BIN_BITS) + 1
        index = PeakIndex(
            first=start - lead,
            stride=sizes.stride,
            decimated=decimated,
            to_height=np.zeros((len(noise_and_floor[0]), n_tiles * LANES), np.float32),
            block_start=lead,
            block=sizes.block,
            peaks=np.empty(room, PEAK),
            bin_starts=np.zeros(n_tiles * n_bins + 3, np.int32),
            n_bins=n_bins,
        )
        keys = np.empty(len(listed), np.int32)
        count = file_peaks(
            listed, carried, noise_and_floor, self._gains, self._polarity, keys, index
        )
        index = index._replace(peaks=index.peaks[:count])
        self._carried = copy_latest_peaks(index, float(settled - index.first), length - lead)
        return index
