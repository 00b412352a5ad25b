"""Running the scan over a stretch of samples."""

from dataclasses import dataclass, replace

import numpy as np

from spikegpd._types import Array
from spikegpd.detection import _bandpass
from spikegpd.detection._block import FLOAT32, INT16, UINT16, Shape, Source
from spikegpd.detection._medians import subtract_median_of_others
from spikegpd.detection._scan_loops import Measures, scan
from spikegpd.results._thresholds import median_over_windows

PIECE_SECONDS = 0.002
PIECES = 125  # in a block, which makes 0.25 s
HISTOGRAM_RATE = 2000  # Hz; closer samples of a band-passed signal add little
NO_BLANK = np.zeros((0, 3), np.int64)
_NO_FILTER = np.zeros(7, np.float32)
_KINDS = {np.dtype("int16"): INT16, np.dtype("uint16"): UINT16, np.dtype("float32"): FLOAT32}


@dataclass(frozen=True)
class Scanner:
    """The filter and the block sizes for one stream."""

    n_channels: int
    shape: Shape
    coefficients: Array
    rivals: Array
    signs: Array
    #: For a median reference: the channels of each group, and each channel's gain
    reference: tuple[list[Array], Array] | None = None

    @classmethod
    def of(
        cls, rate: float, gains: Array, neighbours: list[Array], band: tuple[float, float] | None
    ) -> "Scanner":
        piece = max(round(PIECE_SECONDS * rate), 4)
        # The filter forgets within two periods of its low cut, or of a narrow band's width.
        seconds = 0.01 if band is None else max(2 / min(band[0], band[1] - band[0]), 0.008)
        margin = max(round(seconds * rate), 8)
        stride, ms = max(round(rate / HISTOGRAM_RATE), 1), max(round(rate / 1000), 2)
        coefficients = _NO_FILTER if band is None else _bandpass.design(band, rate)
        shape = Shape(piece * PIECES, margin, margin, piece, stride, ms)
        rivals = [
            sum(1 << d % 8 for d in near.tolist() if d // 8 == c // 8)
            for c, near in enumerate(neighbours)
        ]
        return cls(len(gains), shape, coefficients, np.array(rivals), np.sign(gains))

    @property
    def n_tiles(self) -> int:
        return -(-self.n_channels // 8)

    def traces(self, raw: Array, first: int, length: int, blank: Array = NO_BLANK) -> Array:
        """`length` filtered rows from row `first` of `raw`, with NaN where masked."""
        job = Scan(self, raw, first, length, blank, measure=False, traces=True)
        job.run(0, self.n_tiles)
        return job.measures.traces


class Scan:
    """One stretch to scan. Threads may `run` different tiles of it at once."""

    def __init__(
        self,
        scanner: Scanner,
        raw: Array,
        first: int,
        length: int,
        blank: Array,
        *,
        measure: bool = True,
        traces: bool = False,
        floor_ratio: float = 0.0,
        floor_cap: Array | None = None,
    ) -> None:
        self._masks: Array | None = None
        if scanner.reference is not None:
            raw, self._masks = _referenced(scanner, *scanner.reference, raw, blank)
            self._masks[:, :2] = np.clip(self._masks[:, :2] - first, 0, length)
            self._masks = self._masks[self._masks[:, 0] < self._masks[:, 1]]
            scanner, blank = replace(scanner, coefficients=_NO_FILTER, reference=None), NO_BLANK
        self.scanner, self.length = scanner, length
        shape, channels = scanner.shape, scanner.n_channels
        self.n_blocks = -(-length // shape.block)
        blocks = self.n_blocks * measure
        self.measures = Measures(
            np.empty((blocks, channels), np.float32),
            np.empty((blocks, channels), np.float32),
            np.empty((blocks, channels), np.float32),
            np.empty((scanner.n_tiles, blocks, -(-shape.block // shape.stride), 8), np.float32),
            np.empty((length * traces, channels), np.float32),
        )
        raw = _scannable(raw)
        data = raw.reshape(-1).view(np.uint8)
        data.flags.writeable = False  # one compiled version serves both kinds of array
        self._source: Source | None = Source(
            data, _KINDS[raw.dtype], channels, len(raw), int(first), int(length), blank
        )
        self._ratio = float(floor_ratio)
        self._cap = np.full(channels, np.inf) if floor_cap is None else floor_cap
        self._found: dict[int, tuple[Array, Array]] = {}

    def run(self, first_tile: int, stop_tile: int) -> None:
        assert self._source is not None
        scanner, tiles = self.scanner, (first_tile, stop_tile)
        room = 64 + self.length * (stop_tile - first_tile) // 8, 256
        while True:
            peaks, masks = np.empty((room[0], 3)), np.empty((room[1], 4), np.int64)
            found = scan(
                self._source,
                scanner.shape,
                scanner.coefficients,
                scanner.rivals,
                scanner.signs,
                tiles,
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

    def finish(self) -> tuple[Array, Array]:
        """Let go of the samples, and return the peaks and masks of all tiles."""
        self._source = None
        parts = [self._found.pop(tile) for tile in sorted(self._found)]
        masks = np.concatenate([m for _, m in parts]) if self._masks is None else self._masks
        return np.concatenate([p for p, _ in parts]), masks


def _referenced(
    scanner: Scanner, groups: list[Array], gains: Array, raw: Array, blank: Array
) -> tuple[Array, Array]:
    """The filtered samples less their group's median, in which masked ones have no part."""
    job = Scan(
        replace(scanner, reference=None), raw, 0, len(raw), blank, measure=False, traces=True
    )
    job.run(0, scanner.n_tiles)
    traces = job.measures.traces
    for members in groups:
        subtract_median_of_others(traces, members, gains)
    return traces, job.finish()[1]


def _scannable(raw: Array) -> Array:
    """The samples in a type that the scan loads, with no loss that matters."""
    native = raw.dtype.newbyteorder("=")
    if native in _KINDS:
        return np.ascontiguousarray(raw, native)
    if raw.dtype.itemsize <= 2:
        return np.ascontiguousarray(raw, np.float32)
    # float32 would lose a small signal on a large offset.
    rows = raw[:: max(len(raw) // 15, 1)].astype(np.float64)
    rows[~np.isfinite(rows)] = np.nan
    middle = np.nan_to_num(median_over_windows(rows))
    with np.errstate(all="ignore"):
        out: Array = np.subtract(raw, middle, out=np.empty(raw.shape, np.float32), casting="unsafe")
    return out
