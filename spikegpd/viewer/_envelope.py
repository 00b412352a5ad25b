"""The lowest and the highest value in each column of the screen."""

import math
import time
from collections.abc import Callable

import numpy as np

from spikegpd._support.types import Array

COLUMNS = 1200
#: Stored values that are read at once, and the fewest samples, which the filter's margins must not dwarf
PIECE_VALUES, LEAST_PIECE = 1_000_000, 2048
#: Steps by this share of a range cover it evenly, wherever they are stopped.
GOLDEN = (math.sqrt(5) - 1) / 2


class Envelope:
    """It is read piece by piece, spread over the screen, so that it can be drawn before it is whole."""

    def __init__(
        self, read: Callable[[int, int], Array], start: int, stop: int, rows: int, stored: int
    ) -> None:
        """`read` gives samples x `rows` channels, of a recording that has `stored` channels."""
        self._read = read
        columns = stop - start if stop - start <= 2 * COLUMNS else COLUMNS
        #: The first sample of each column, and the end
        self.edges = start + np.arange(columns + 1) * (stop - start) // columns
        self.low = np.full((columns, rows), np.nan, np.float32)
        self.high = self.low.copy()
        #: How many samples of each column have been read
        self.counts = np.zeros(columns, np.int64)
        self._size = max(PIECE_VALUES // stored, LEAST_PIECE)
        self._pieces = -((start - stop) // self._size)
        self._stride = round(GOLDEN * self._pieces)
        while math.gcd(self._stride, self._pieces) > 1:
            self._stride += 1
        self._done = 0

    @property
    def share(self) -> float:
        """Of the samples that have been read"""
        return self._done / self._pieces

    def read_for(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._done < self._pieces:
            start = int(self.edges[0]) + self._done * self._stride % self._pieces * self._size
            self._add(start, min(start + self._size, int(self.edges[-1])))
            self._done += 1
            if time.monotonic() > deadline:
                return

    def _add(self, start: int, stop: int) -> None:
        values = np.ascontiguousarray(self._read(start, stop).T)
        columns = slice(self.edges.searchsorted(start, "right") - 1, self.edges.searchsorted(stop))
        firsts = (self.edges[columns] - start).clip(0)
        self.low[columns] = np.fmin(self.low[columns], np.fmin.reduceat(values, firsts, 1).T)
        self.high[columns] = np.fmax(self.high[columns], np.fmax.reduceat(values, firsts, 1).T)
        self.counts[columns] += np.diff(firsts, append=stop - start)
