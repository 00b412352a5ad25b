"""The min-max envelope of traces: the lowest and the highest value in each column of the screen."""

import math
import time
from collections.abc import Callable

import numpy as np

from spikegpd._support.types import Array

COLUMNS = 1200
#: A piece has about `PIECE_VALUES` stored values (samples x channels), but at least `LEAST_PIECE`
#: samples, so that the filter's margins stay small beside it.
PIECE_VALUES, LEAST_PIECE = 1_000_000, 2048
#: Pieces are read at a stride of this share of their number. With the golden ratio, the pieces read
#: so far always cover the range about evenly.
GOLDEN = (math.sqrt(5) - 1) / 2


class Envelope:
    """An envelope that is read in pieces spread over the screen, so it can be drawn unfinished."""

    def __init__(
        self, read: Callable[[int, int], Array], start: int, stop: int, rows: int, stored: int
    ) -> None:
        """`read(start, stop)` gives samples x `rows`, of the recording's `stored` channels."""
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
        """The share of the pieces that have been read, from 0 to 1."""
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
