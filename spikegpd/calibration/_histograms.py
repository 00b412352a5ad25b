"""The histogram of the events' heights, in units of the local noise."""

import numpy as np

from spikegpd._support.jit import brief
from spikegpd._support.types import Array
from spikegpd.calibration._peak_rows import FLOOR, HEIGHT, HOME, LOWEST, SAMPLE, SPARSE
from spikegpd.preprocessing import PIECES, BlockSizes
from spikegpd.results import HISTOGRAM_BIN, HISTOGRAM_BINS

#: Bins start at LOWEST. The last takes all that lies beyond.
BIN = 0.125
BINS = round((HISTOGRAM_BIN * HISTOGRAM_BINS - LOWEST) / BIN)
#: The bins under FLOOR, and the share of the signal that they cover
LOW_BINS = round((FLOOR - LOWEST) / BIN)
LOW_SHARE = len(range(SPARSE // 2, PIECES, SPARSE)) / PIECES


@brief
def count_events(events: Array, origin: int, sizes: BlockSizes, counts: Array) -> None:
    """Add events to counts[channel, side, bin]. The blocks start at the sample `origin`."""
    for i in range(len(events)):
        height = events[i, HEIGHT]
        if abs(height) < FLOOR:
            piece = (int(events[i, SAMPLE]) - origin) % sizes.block // sizes.piece
            if abs(height) < LOWEST or piece % SPARSE != SPARSE // 2:
                continue
        counts[
            int(events[i, HOME]), int(height > 0), int(min((abs(height) - LOWEST) / BIN, BINS - 1))
        ] += 1


def for_result(counts: Array) -> Array:
    """The counts as a result keeps them: for the whole signal, in its wider bins from 0."""
    whole = counts / np.where(np.arange(BINS) < LOW_BINS, LOW_SHARE, 1)
    padded = np.pad(whole, ((0, 0), (0, 0), (round(LOWEST / BIN), 0)))
    return np.asarray(padded.reshape(len(counts), 2, HISTOGRAM_BINS, -1).sum(axis=3), np.float32)
