"""One group's signal in a recording, chunk by chunk."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spikegpd._types import Array
from spikegpd.preprocessing import Layout, Traces
from spikegpd.results import Spikes, clock_offsets
from spikegpd.sorting.model._frame import Chunk, Detected, Frame, WhitenedChunk, thinning
from spikegpd.sorting.model._framing import Excerpt, measure_frame
from spikegpd.sorting.model._parameters import MODEL

#: The frame is measured on this many chunks.
FRAME_CHUNKS = 12
#: The integer step of the samples is read from this many.
STEP_SAMPLES = 4000
#: Traces are turned so many rows at a time, which the processor's cache holds.
TRANSPOSED_ROWS = 512
Result = TypeVar("Result")


class GroupSignal:
    """`traces` are those of all channels, in the band for sorting."""

    frame: Frame

    def __init__(self, traces: Traces, spikes: Spikes, channels: Array, threads: int) -> None:
        self.spikes = spikes
        self.channels = channels
        self.threads = threads
        self._traces = traces.of_channels(channels)
        self._step = thinning(traces.band, spikes.sampling_rate)
        self._offsets = clock_offsets(spikes)
        size = self._step * round(MODEL.chunk_s * spikes.sampling_rate / self._step)
        self.chunks = [
            Chunk(segment, start, min(start + size, length))
            for segment, length in enumerate(spikes.segment_lengths.tolist())
            for start in range(0, length, size)
        ]
        self._starts = np.array([self.seconds(c.segment, c.start) for c in self.chunks])
        self.duration = float(self._offsets[-1] - 1)
        #: The rows of `spikes` that lie on this group
        self.rows = np.flatnonzero(np.isin(spikes.channel, channels))
        self._clock = self.seconds(spikes.segment[self.rows], spikes.sample_index[self.rows])

    @property
    def usual_sign(self) -> float:
        """That of most detected spikes."""
        return float(np.sign(np.sign(self.spikes.amplitude[self.rows]).sum()))

    def seconds(self, segment: Array | int, sample: Array | int) -> Array:
        """On a clock that runs through all segments"""
        clock: Array = self._offsets[segment] + sample / self.spikes.sampling_rate
        return clock

    def around(self, seconds: float) -> Array:
        """Channels x positions: the whitened signal within the frame's margin of a time on that clock."""
        chunk = self.chunks[max(int(self._starts.searchsorted(seconds, "right")) - 1, 0)]
        sample = round((seconds - self._offsets[chunk.segment]) * self.spikes.sampling_rate)
        sample = min(max(sample, chunk.start), chunk.stop)
        filtered = self._filtered(Chunk(chunk.segment, sample, sample), self.frame.margin)
        return self.frame.whitener(np.nan_to_num(filtered[:, :: self._step]))

    def middle(self, chunk: Chunk) -> float:
        return float(self.seconds(chunk.segment, (chunk.start + chunk.stop) // 2))

    def surveyed(self, chunks: list[Chunk]) -> float:
        """Their seconds."""
        return sum(chunk.stop - chunk.start for chunk in chunks) / self.spikes.sampling_rate

    def sample(self, count: int, seed: int) -> list[Chunk]:
        """Up to `count` chunks, one from each equal stretch of the recording."""
        count = min(count, len(self.chunks))
        edges = np.arange(count + 1) * len(self.chunks) // max(count, 1)
        return [self.chunks[i] for i in np.random.default_rng(seed).integers(edges[:-1], edges[1:])]

    def read(self, chunk: Chunk) -> WhitenedChunk:
        margin = self.frame.margin
        filtered = self._filtered(chunk, margin)
        return self.frame.whiten(
            chunk, chunk.start - margin, filtered, self._detected(chunk, margin)
        )

    def each(
        self, work: Callable[[WhitenedChunk], Result], chunks: Sequence[Chunk]
    ) -> Iterator[Result]:
        """Work on chunks in several threads, a few at a time, and yield in order."""
        with ThreadPoolExecutor(self.threads) as pool:
            running: deque[Future[Result]] = deque()
            for chunk in chunks:
                running.append(pool.submit(lambda c: work(self.read(c)), chunk))
                if len(running) > self.threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

    def measure_frame(self, layout: Layout) -> Frame:
        excerpts = [
            Excerpt.of(self._filtered(chunk, 0), chunk.start, self._detected(chunk, 0), self._step)
            for chunk in self.sample(FRAME_CHUNKS, 0)
        ]
        frame = measure_frame(
            excerpts, self.channels, layout, self.spikes.sampling_rate, self._step
        )
        coarse = any(self._is_coarse(chunk, frame.whitener.noise) for chunk in self.sample(2, 0))
        return replace(frame, coarse=coarse)

    def _detected(self, chunk: Chunk, margin: int) -> Detected:
        limits = np.array([chunk.start - margin, chunk.stop + margin]) - 0.5
        rows = self.rows[slice(*self._clock.searchsorted(self.seconds(chunk.segment, limits)))]
        channels = self.channels.searchsorted(self.spikes.channel[rows])
        return Detected(self.spikes.sample_index[rows], channels, self.spikes.amplitude[rows])

    def _filtered(self, chunk: Chunk, margin: int) -> Array:
        """Channels x samples, with NaN where masked and beyond the segment."""
        first = chunk.start - margin
        start = max(first, 0)
        stop = min(chunk.stop + margin, int(self.spikes.segment_lengths[chunk.segment]))
        traces = self._traces.read(start, stop, chunk.segment)
        filtered = np.empty((len(self.channels), chunk.stop + margin - first), np.float32)
        filtered[:, : start - first] = filtered[:, stop - first :] = np.nan
        for at in range(0, len(traces), TRANSPOSED_ROWS):
            rows = traces[at : at + TRANSPOSED_ROWS]
            filtered[:, start - first + at :][:, : len(rows)] = rows.T
        return filtered

    def _is_coarse(self, chunk: Chunk, noise: Array) -> bool:
        stop = min(chunk.stop, chunk.start + STEP_SAMPLES)
        steps = self._traces.quantisation_steps(chunk.start, stop, chunk.segment)
        return bool((np.isfinite(steps) & (steps > MODEL.max_quantisation_sd * noise)).any())
