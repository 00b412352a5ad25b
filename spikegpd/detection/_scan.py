"""Running the scan over a stretch of samples."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.detection._plan import Plan
from spikegpd.detection._scan_loops import FOUND, Measures, scan
from spikegpd.preprocessing import MASK_ROOM, Prepared, Preprocessor

MEDIAN_RATE = 2000  # Hz; closer samples of a band-passed signal add little


class Scan:
    """One stretch to scan. Threads may `run` different tiles of it at once."""

    def __init__(
        self,
        plan: Plan,
        preprocessor: Preprocessor,
        prepared: Prepared,
        *,
        measure: bool = True,
        traces: bool = False,
        floor_ratio: float = 0.0,
        floor_cap: Array,
    ) -> None:
        self._plan: Plan | None = plan
        self._lead_rows = plan.lead_rows
        self._rate = plan.rate
        self._sizes = sizes = preprocessor.sizes
        self._prepared: Prepared | None = prepared
        self.length = prepared.source.length
        self.n_blocks = -(-self.length // sizes.block)
        blocks, channels = self.n_blocks * measure, plan.n_channels
        self.measures = Measures(
            np.empty((blocks, channels), np.float32),
            np.empty((blocks, channels), np.float32),
            np.empty((blocks, channels), np.float32),
            np.empty((plan.n_tiles, plan.lead_rows - self.length // -sizes.stride, 8), np.uint16),
            np.empty((self.length * traces, channels), np.float32),
        )
        self._ratio = float(floor_ratio)
        self._cap = floor_cap
        self._found: dict[int, tuple[Array, Array]] = {}

    def run(self, first_tile: int, stop_tile: int) -> None:
        assert self._prepared is not None and self._plan is not None
        room = 64 + self.length * (stop_tile - first_tile) // 2, MASK_ROOM
        while True:
            peaks, masks = np.empty(room[0], FOUND), np.empty((room[1], 4), np.int64)
            found = scan(
                self._prepared.source.abreast(self._sizes),
                self._sizes,
                self._prepared.coefficients,
                self._plan.rivals,
                self._plan.signs,
                (first_tile, stop_tile),
                self._ratio,
                self._cap,
                self.measures,
                peaks,
                masks,
            )
            if found[0] <= room[0] and found[1] <= room[1]:
                self._found[first_tile] = peaks[: found[0]], masks[: found[1]]
                return
            room = found

    def sample_sizes(self) -> Array:
        """Samples x channels: the size of some of the filtered samples, enough for their median."""
        every = max(round(self._rate / MEDIAN_RATE / self._sizes.stride), 1)
        halves = self.measures.thinned[:, self._lead_rows :: every].transpose(1, 0, 2)
        values = (halves.reshape(len(halves), -1).astype(np.uint32) << 16).view(np.float32)
        return np.asarray(np.abs(values[:, : self.measures.noise.shape[1]]), np.float64)

    def finish(self) -> tuple[Array, Array]:
        """Let go of the samples, and return the peaks and masks of all tiles."""
        if self._prepared is not None:
            known, self._prepared, self._plan = self._prepared.masks, None, None
            peaks, masks = zip(
                *(self._found.pop(tile) for tile in sorted(self._found)), strict=True
            )
            if len(peaks) > 1:
                peaks = (np.concatenate([own.view(np.int32) for own in peaks]).view(FOUND),)
                masks = (np.concatenate(masks),)
            self._found[0] = peaks[0], masks[0] if known is None else known
        return self._found[0]
