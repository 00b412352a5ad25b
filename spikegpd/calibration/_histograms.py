"""The histograms of samples and of peaks, in units of the local noise."""

import math

import numpy as np

from spikegpd._jit import compiled
from spikegpd._types import Array
from spikegpd.calibration._peak_rows import CHANNEL, EARLIER_LOBE, HEIGHT, SAMPLE
from spikegpd.results import HISTOGRAM_BIN, HISTOGRAM_BINS

BIN = HISTOGRAM_BIN  # in units of the local noise
BINS = HISTOGRAM_BINS  # on each side of zero; the last takes all that lies beyond
SAMPLES, PEAKS = 0, 1
#: Events of this height vote on which sign is usual.
VOTING_HEIGHT = 5.5


@compiled
def count_samples(
    samples: Array, scale: Array, gains: Array, first_tile: int, stop_tile: int, counts: Array
) -> None:
    """Add samples to counts[channel, SAMPLES, side, bin], each twice, or a zero once to each side."""
    factor, index = np.empty(8, np.float32), np.empty((samples.shape[2], 8), np.uint8)
    zero, masked = 2 * BINS, 2 * BINS + 1
    for tile in range(first_tile, stop_tile):
        lanes = min(8, len(gains) - 8 * tile)
        tally = np.zeros((8, 2 * BINS + 2), np.int32)
        for block in range(samples.shape[1]):
            for lane in range(8):
                c = 8 * tile + min(lane, lanes - 1)
                factor[lane] = math.copysign(1 / (BIN * scale[block, c]), gains[c])
            values = samples[tile, block]
            for i in range(len(values)):
                for lane in range(8):
                    z = values[i, lane] * factor[lane]
                    size = abs(z) if abs(z) < BINS - 1 else np.float32(BINS - 1)
                    place = np.int32(size) + (BINS if z > 0 else 0)
                    index[i, lane] = zero if z == 0 else place if z == z else masked
            for i in range(len(values)):
                for lane in range(lanes):
                    tally[lane, index[i, lane]] += 1
        for lane in range(lanes):
            for side in range(2):
                counts[8 * tile + lane, SAMPLES, side, 0] += tally[lane, zero]
                for k in range(BINS):
                    counts[8 * tile + lane, SAMPLES, side, k] += 2 * tally[lane, side * BINS + k]


@compiled
def count_events(events: Array, start: float, stop: float, counts: Array, votes: Array) -> None:
    """Add the events from start to stop to counts[channel, PEAKS] and to votes[channel, side]."""
    for i in range(len(events)):
        main, other = events[i, 0], events[i, 1]
        if start <= main[SAMPLE] < stop:
            c, size, side = int(main[CHANNEL]), abs(main[HEIGHT]), int(main[HEIGHT] > 0)
            counts[c, PEAKS, side, int(min(size / BIN, BINS - 1))] += 1
            if size >= VOTING_HEIGHT:
                earlier = other[SAMPLE] < main[SAMPLE] and abs(other[HEIGHT]) >= EARLIER_LOBE * size
                votes[c, side ^ earlier] += 1
