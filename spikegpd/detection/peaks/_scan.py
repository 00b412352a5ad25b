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
    TILES_A_LOAD,
    BlockSizes,
    Layout,
    Prepared,
    Scratch,
    n_tiles_of,
    new_scratch,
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
        noise, level, step = np.empty((3, self.n_blocks * measure_noise, n_channels), np.float32)
        self.measures = Measures(
            noise=noise,
            listing_level=level,
            quantisation_step=step,
            decimated=np.empty((n_tiles_of(n_channels), n_rows, LANES), np.uint16),
            traces=np.empty((self.length * keep_traces, n_channels), np.float32),
        )
        #: The peaks and the masks of each range of tiles, by its first tile
        self._found: dict[int, tuple[Records, Records]] = {}

    def run(self, first_tile: int, stop_tile: int) -> None:
        assert self._prepared is not None
        work = new_scratch(self._sizes, self.length)
        scratch = work, Lanes.empty(), np.empty(len(work.line), np.int64)
        for first in range(first_tile, stop_tile, TILES_A_LOAD):
            tiles = first, min(first + TILES_A_LOAD, stop_tile)
            lowest_noise = np.full(self._prepared.source.n_channels, np.inf, np.float32)
            self._found[first] = self._scan(tiles, lowest_noise, scratch)
            if not len(self.measures.noise):
                continue
            # A burst in the first block has hidden its own peaks if later blocks are far quieter.
            own = slice(LANES * tiles[0], LANES * tiles[1])
            first_level = self.measures.listing_level[0, own].astype(np.float64)
            is_quieter = lowest_noise[own] < PEAKS.rescan_noise_ratio * first_level
            if is_quieter.any():
                lowest_noise[own][~is_quieter] = np.inf
                self._found[first] = self._scan(tiles, lowest_noise, scratch)

    def _scan(
        self, tiles: tuple[int, int], lowest_noise: Float32s, scratch: tuple[Scratch, Lanes, Int64s]
    ) -> tuple[Records, Records]:
        """The peaks and the masks. If they outgrow their room, the scan is repeated with enough."""
        assert self._prepared is not None
        source, band_pass, _ = self._prepared
        inputs = source.in_parts(self._sizes), self._sizes, band_pass, self._listing, tiles
        room, at_first = (
            (64 + self.length * (tiles[1] - tiles[0]) // 2, MASK_ROOM),
            lowest_noise.copy(),
        )
        while True:
            peaks, masks = np.empty(room[0], LISTED_PEAK), np.empty(room[1], MASK)
            counts = scan(*inputs, lowest_noise, scratch, self.measures, peaks, masks)
            if counts[0] <= room[0] and counts[1] <= room[1]:
                return peaks[: counts[0]], masks[: counts[1]]
            room, lowest_noise[:] = counts, at_first

    def magnitudes(self, rate_hz: float) -> Float32s:
        """Samples x channels: enough of the absolute filtered values for their median."""
        every = max(round(rate_hz / PEAKS.mad_rate_hz / self._sizes.stride), 1)
        halves = self.measures.decimated[:, self._lead_rows :: every].transpose(1, 0, 2)
        values = (halves.reshape(len(halves), -1).astype(np.uint32) << 16).view(np.float32)
        return np.asarray(np.abs(values[:, : self.measures.noise.shape[1]]))

    def finish(self) -> tuple[Records, Records]:
        """Let go of the samples. Return all tiles' records of LISTED_PEAK and of MASK."""
        if self._prepared is not None:
            known_masks, self._prepared = self._prepared.masks, None
            peaks, masks = zip(*(self._found[tile] for tile in sorted(self._found)), strict=True)
            all_masks = joined_records(masks) if known_masks is None else known_masks
            self._found = {0: (joined_records(peaks), all_masks)}
        return self._found[0]
