"""One group's signal in chunks, at the rate and on the channels that sorting uses."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from spikegpd._types import Array
from spikegpd._workers import available_cores
from spikegpd.detection import Plan
from spikegpd.preprocessing import GAUSSIAN_MAD, Traces
from spikegpd.results import Spikes, clock_offsets
from spikegpd.sorting._whiten import fit_whitener

CHUNK_SECONDS, MARGIN_SECONDS = 2.0, 0.012
#: Shapes differ above the band that detects best, so sorting looks this high.
HIGH_CUT = 5500.0
#: Faster recordings are thinned to no less than this rate.
WORKING_RATE = 14_000.0
BEFORE_SECONDS, AFTER_SECONDS = 0.0016, 0.003
TEMPLATE_CHANNELS = 24
NOISE_CHUNKS = 12
COARSE = 2.0  # standard deviations of noise in one step
Result = TypeVar("Result")


class Chunk(NamedTuple):
    segment: int
    start: int
    stop: int


class WhitenedChunk(NamedTuple):
    """A chunk with its margins. Positions count thinned samples from `first`."""

    chunk: Chunk
    first: int
    filtered: Array  # channels x samples at the full rate, 0 where masked
    masked: Array
    white: Array
    noise: Array  # the variance at each position, over the whitener's


def sorting_band(plan: Plan) -> tuple[float, float] | None:
    if plan.band is None or plan.settings.band != "auto":
        return plan.band
    return plan.band[0], max(plan.band[1], min(HIGH_CUT, 0.4 * plan.rate))


class GroupSignal:
    def __init__(self, traces: Traces, plan: Plan, spikes: Spikes, channels: Array) -> None:
        self.channels, self.spikes, self.rate = channels, spikes, plan.rate
        band = sorting_band(plan)
        self.step = max(int(plan.rate / max(WORKING_RATE, 2.5 * band[1])), 1) if band else 1
        self.per_second = plan.rate / self.step
        self.before = max(round(BEFORE_SECONDS * self.per_second), 8)
        self.length = self.before + max(round(AFTER_SECONDS * self.per_second), 16)
        self._margin = self.step * max(round(MARGIN_SECONDS * self.per_second), 2 * self.length)
        self._threads, self._lock = plan.settings.threads or available_cores(), threading.Lock()
        self._traces = traces.of_channels(channels).in_band(band)

        #: Between channels, in radii
        self.distance = plan.layout.distances(channels)
        self.nearest = np.argsort(self.distance - np.eye(len(channels)), axis=1, kind="stable")
        size = self.step * round(CHUNK_SECONDS * self.per_second)
        self.chunks = [
            Chunk(segment, start, min(start + size, length))
            for segment, length in enumerate(spikes.segment_lengths.tolist())
            for start in range(0, length, size)
        ]
        self.offsets = clock_offsets(spikes)
        #: The rows of `spikes` that lie on this group
        self.rows = np.flatnonzero(np.isin(spikes.channel, channels))
        self._clock = self.seconds(spikes.segment[self.rows], spikes.sample_index[self.rows])
        self.whitener = fit_whitener(map(self._quiet, self.sample(NOISE_CHUNKS, 0)), self.nearest)
        self.noise = self.whitener.noise
        #: Whether the noise spans so few integer steps that it is far from Gaussian
        self.coarse = any(self._is_coarse(chunk) for chunk in self.sample(2, 0))

    def seconds(self, segment: Array | int, sample: Array | int) -> Array:
        clock: Array = self.offsets[segment] + sample / self.rate
        return clock

    def support(self, channel: int) -> Array:
        """The channels of a template that peaks on `channel`."""
        return np.sort(self.nearest[channel, :TEMPLATE_CHANNELS])

    def sample(self, count: int, seed: int) -> list[Chunk]:
        """Up to `count` chunks, one from each equal stretch of the recording, in random order."""
        rng, n = np.random.default_rng(seed), len(self.chunks)
        edges = np.arange(min(count, n) + 1) * n // max(min(count, n), 1)
        return [self.chunks[i] for i in rng.permutation(rng.integers(edges[:-1], edges[1:]))]

    def detected(self, chunk: Chunk, margin: int = 0) -> Array:
        """The rows of the detector's spikes in a chunk."""
        limits = np.array([chunk.start - margin, chunk.stop + margin]) - 0.5
        low, high = self._clock.searchsorted(self.seconds(chunk.segment, limits))
        return self.rows[low:high]

    def place(self, rows: Array, first: int) -> tuple[Array, Array]:
        """The position and the channel within the group of some of the detector's spikes."""
        positions = (self.spikes.sample_index[rows] - first) / self.step
        return positions, self.channels.searchsorted(self.spikes.channel[rows])

    def read(self, chunk: Chunk) -> WhitenedChunk:
        first, filtered, masked = self._filtered(chunk)
        white = self.whitener(filtered[:, :: self.step])
        return WhitenedChunk(chunk, first, filtered, masked, white, self._noise(white))

    def each(
        self, work: Callable[[WhitenedChunk], Result], chunks: Sequence[Chunk]
    ) -> Iterator[Result]:
        """Work on chunks in several threads, a few at a time, and yield in order."""
        with ThreadPoolExecutor(self._threads) as pool:
            running: deque[Future[Result]] = deque()
            for chunk in chunks:
                running.append(pool.submit(lambda c: work(self.read(c)), chunk))
                if len(running) > self._threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

    def _filtered(self, chunk: Chunk) -> tuple[int, Array, Array]:
        first, last = chunk.start - self._margin, chunk.stop + self._margin
        start, stop = max(first, 0), min(last, int(self.spikes.segment_lengths[chunk.segment]))
        with self._lock:
            traces = self._traces.read(start, stop, chunk.segment)
        filtered = np.full((len(self.channels), last - first), np.nan, np.float32)
        filtered[:, start - first : stop - first] = traces.T
        masked = np.isnan(filtered)
        filtered[masked] = 0
        return first, filtered, masked

    def _is_coarse(self, chunk: Chunk) -> bool:
        stop = min(chunk.stop, chunk.start + 4000)
        steps = self._traces.quantisation_steps(chunk.start, stop, chunk.segment)
        return bool((np.isfinite(steps) & (steps > COARSE * self.noise)).any())

    def _quiet(self, chunk: Chunk) -> tuple[Array, Array]:
        first, filtered, masked = self._filtered(chunk)
        quiet = ~masked[:, :: self.step]
        for position, channel in zip(
            *self.place(self.detected(chunk, self._margin), first), strict=True
        ):
            start = int(position) - self.before
            quiet[self.distance[channel] <= 1, max(start, 0) : max(start + self.length, 0)] = False
        return filtered[:, :: self.step], quiet

    def _noise(self, white: Array) -> Array:
        size, levels = max(round(0.25 * self.per_second), 1), []
        blocks = np.array_split(white, max(white.shape[1] // size, 1), axis=1)
        for block in blocks:
            values = np.abs(block[:, :: max(block.size // 4000, 1)])
            values = values[values > 0]
            levels.append(
                (np.median(values) / GAUSSIAN_MAD) ** 2
                if len(values) > 100
                else self.whitener.variance
            )
        variance = np.repeat(levels, [block.shape[1] for block in blocks]) / self.whitener.variance
        return np.asarray(np.maximum(variance, 0.01), np.float32)
