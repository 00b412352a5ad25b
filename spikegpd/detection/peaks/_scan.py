"""Running the scan over one step of samples."""

import numpy as np

from spikegpd._support.arrays import joined_records
from spikegpd._support.simd import LANES
from spikegpd._support.types import Float32s, Int64s, Records
from spikegpd.detection.peaks._parameters import PEAKS
from spikegpd.detection.peaks._scan_loops import LISTED_PEAK, Lanes, Listing, Measures, scan
from spikegpd.preprocessing import (
    MASK,
    MASK_ROOM,
    BlockSizes,
    Layout,
    Patterns,
    Prepared,
    find_patterns,
    from_bfloat16,
    may_share_noise,
    n_tiles_of,
    scratch_for,
)


def rival_lanes(layout: Layout) -> Int64s:
    """For each channel, a bit for each lane of its own tile that a map names as its neighbour."""
    if not layout.mapped:
        return np.zeros(len(layout.groups), np.int64)
    return np.array(
        [
            sum(1 << other % LANES for other in near.tolist() if other // LANES == own // LANES)
            for own, near in enumerate(layout.neighbours)
        ]
    )


class Scan:
    """One step to scan. Threads may `run` different tiles of it at once.

    `lead_rows` are left free at the start of the decimated traces, for the end of the step before.
    """

    def __init__(
        self,
        prepared: Prepared,
        sizes: BlockSizes,
        listing: Listing,
        lead_rows: int,
        *,
        measure_noise: bool = True,
        keep_traces: bool = False,
    ) -> None:
        self._prepared: Prepared | None = prepared
        self._sizes = sizes
        self._listing = listing
        self._lead_rows = lead_rows
        self.length = prepared.source.length
        self.n_blocks = -(-self.length // sizes.block)
        n_channels, n_rows = prepared.source.n_channels, lead_rows - self.length // -sizes.stride
        noise, level, step, lasting = np.empty(
            (4, self.n_blocks * measure_noise, n_channels), np.float32
        )
        self.measures = Measures(
            noise=noise,
            listing_level=level,
            quantisation_step=step,
            lasting=lasting,
            decimated=np.empty((n_tiles_of(n_channels), n_rows, LANES), np.uint16),
            traces=np.empty((self.length * keep_traces, n_channels), np.float32),
        )
        #: The peaks and the masks of each range of tiles, by its first tile
        self._found: dict[int, tuple[Records, Records]] = {}

    def run(self, first_tile: int, stop_tile: int) -> None:
        """Scan a range of tiles. If the peaks or masks outgrow their room, that is repeated with enough."""
        assert self._prepared is not None
        source, band_pass = self._prepared[:2]
        inputs = source.in_parts(self._sizes), self._sizes, band_pass, self._listing
        work = scratch_for(self._sizes)
        scratch = work, Lanes.empty(), np.empty(len(work.line), np.int64)
        room = 64 + self.length * (stop_tile - first_tile) // 4, MASK_ROOM
        while True:
            peaks, masks = np.empty(room[0], LISTED_PEAK), np.empty(room[1], MASK)
            counts = scan(*inputs, (first_tile, stop_tile), scratch, self.measures, peaks, masks)
            if counts[0] <= room[0] and counts[1] <= room[1]:
                self._found[first_tile] = peaks[: counts[0]], masks[: counts[1]]
                return
            room = counts

    def magnitudes(self, rate_hz: float) -> Float32s:
        """Samples x channels: enough of the absolute filtered values for their median."""
        every = max(round(rate_hz / PEAKS.mad_rate_hz / self._sizes.stride), 1)
        values = from_bfloat16(self.measures.decimated[:, self._lead_rows :: every])
        return np.asarray(np.abs(values[:, : self.measures.noise.shape[1]]))

    def shared_patterns(self, *, seeks_steady: bool) -> Patterns | None:
        """The noise that many of the scanned channels share, if there is any."""
        noise, lasting, decimated = (
            self.measures.noise,
            self.measures.lasting,
            self.measures.decimated,
        )
        if not may_share_noise(noise, lasting, decimated, self._lead_rows, seeks_steady):
            return None
        traces = from_bfloat16(decimated[:, self._lead_rows :])[:, : noise.shape[1]]
        return find_patterns(traces, np.fmin.reduce(noise), self._sizes.piece // self._sizes.stride)

    def finish(self) -> tuple[Records, Records]:
        """Let go of the samples. Return all tiles' records of LISTED_PEAK and of MASK."""
        if self._prepared is not None:
            known_masks, self._prepared = self._prepared.masks, None
            peaks, masks = zip(*(self._found[tile] for tile in sorted(self._found)), strict=True)
            all_masks = joined_records(masks) if known_masks is None else known_masks
            self._found = {0: (joined_records(peaks), all_masks)}
        return self._found[0]
