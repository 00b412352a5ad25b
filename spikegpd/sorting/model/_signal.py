"""One group's signal in a recording, chunk by chunk."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.tasks import Tasks
from spikegpd._support.types import Array
from spikegpd.preprocessing import GAUSSIAN_MAD, Layout, Traces
from spikegpd.results import Spikes, clock_offsets
from spikegpd.sorting.model._frame import Chunk, Detected, Frame, WhitenedChunk, thinning
from spikegpd.sorting.model._framing import Excerpt, measure_frame
from spikegpd.sorting.model._parameters import MODEL, MOTION
from spikegpd.sorting.model._reader import Clock, Reader, filtered_chunk
from spikegpd.sorting.model._tissue import Tissue

#: The frame is measured on this many chunks.
FRAME_CHUNKS = 12
#: The quantisation step is estimated from this many samples.
STEP_SAMPLES = 4000
Result = TypeVar("Result")


class GroupSignal:
    """Reads a group's signal. `traces` has all channels, filtered in the band for sorting."""

    frame: Frame
    #: The motion along a probe, once it is known
    tissue: Tissue | None = None

    def __init__(self, traces: Traces, spikes: Spikes, channels: Array, tasks: Tasks) -> None:
        self.spikes = spikes
        self.channels = channels
        self.tasks = tasks
        self.clock = Clock(clock_offsets(spikes), spikes.sampling_rate)
        self.duration = self.clock.duration
        subtracted = traces
        if len(spikes.channel_names) < MODEL.min_outvoting_wires:
            traces = traces.with_bursts()
        self._sees_bursts = traces is not subtracted
        self._all_traces = traces
        self._traces = traces.of_channels(channels)
        self._step = thinning(traces.band, spikes.sampling_rate)
        size = self._step * round(MODEL.chunk_s * spikes.sampling_rate / self._step)
        self.chunks = [
            Chunk(segment, start, min(start + size, stop))
            for segment, (first, stop) in enumerate(spikes._selected_spans().tolist())
            for start in range(first, stop, size)
        ]
        #: The rows of `spikes` that lie on this group
        self.rows = np.flatnonzero(np.isin(spikes.channel, channels))
        self._times = self.clock.seconds(spikes.segment[self.rows], spikes.sample_index[self.rows])

    @property
    def reader(self) -> Reader:
        return Reader(self._all_traces, self.frame, self.clock, self._traces)

    def is_burst_noise(self, times: Array) -> bool:
        """Whether matches at these seconds are the shared noise that only the detector subtracted."""
        if not self._sees_bursts or not len(self._times):
            return False
        shared = self.spikes.shared_noise
        starts, stops = (
            self.clock.seconds(shared.segment, at) for at in (shared.start, shared.stop)
        )
        is_within = starts.searchsorted(times, "right") > stops.searchsorted(times, "right")
        first, stop = (self._times.searchsorted(times + k * MODEL.same_spike_s) for k in (-1, 1))
        return bool(np.mean(is_within & (first == stop)) >= MODEL.min_burst_noise_share)

    @property
    def usual_sign(self) -> float:
        """The polarity of most of the detected spikes."""
        return float(np.sign(np.sign(self.spikes.amplitude[self.rows]).sum()))

    def duration_of(self, chunks: list[Chunk]) -> float:
        """The total duration of the chunks, in seconds."""
        return sum(chunk.stop - chunk.start for chunk in chunks) / self.spikes.sampling_rate

    def sample(self, count: int, seed: int) -> list[Chunk]:
        """Up to `count` chunks, one from each equal stretch of the recording."""
        count = min(count, len(self.chunks))
        edges = np.arange(count + 1) * len(self.chunks) // max(count, 1)
        return [self.chunks[i] for i in np.random.default_rng(seed).integers(edges[:-1], edges[1:])]

    def steady(self, chunks: Sequence[Chunk]) -> list[Chunk]:
        """The chunks, divided wherever the tissue moves too far for one set of templates."""
        return [part for chunk in chunks for part in self._steady_parts(chunk)]

    def read(self, chunk: Chunk) -> WhitenedChunk:
        return self.reader.read(chunk, self.detected(chunk, self.frame.margin))

    def each(
        self, work: Callable[[WhitenedChunk], Result], chunks: Sequence[Chunk]
    ) -> Iterator[Result]:
        """Apply `work` to the whitened chunks in parallel, and yield the results in order."""
        items = ((chunk, self.detected(chunk, self.frame.margin)) for chunk in chunks)
        return self.tasks.map(partial(_on_chunk, self.reader, work), items)

    def each_filtered(
        self, work: Callable[[Chunk, Array, Detected], Result], chunks: Sequence[Chunk]
    ) -> Iterator[Result]:
        """As `each`, for filtered channels x samples, without whitening or margins."""
        items = ((chunk, self.detected(chunk, 0)) for chunk in chunks)
        return self.tasks.map(partial(_on_filtered, self._traces, work), items)

    def measure_frame(self, layout: Layout, min_width: int = MODEL.template_channels) -> Frame:
        items = [(chunk, self.detected(chunk, 0)) for chunk in self.sample(FRAME_CHUNKS, 0)]
        # Subtracting a burst of shared noise bends the spikes in it a little, along the noise's pattern.
        # A whitener that is fitted with the bursts left in gives that pattern little weight.
        excerpts = partial(
            _excerpt, self._all_traces.with_bursts().of_channels(self.channels), self._step
        )
        rate = self.spikes.sampling_rate
        frame = measure_frame(
            excerpts, items, self.tasks, self.channels, layout, rate, self._step, min_width
        )
        if len(self.spikes.shared_noise):
            frame = replace(
                frame, whitener=replace(frame.whitener, noise=self._own_noise(frame.whitener.noise))
            )
        coarse = any(self._is_coarse(chunk, frame.whitener.noise) for chunk in self.sample(2, 0))
        return replace(frame, coarse=coarse)

    def detected(self, chunk: Chunk, margin: int) -> Detected:
        limits = np.array([chunk.start - margin, chunk.stop + margin]) - 0.5
        rows = self.rows[
            slice(*self._times.searchsorted(self.clock.seconds(chunk.segment, limits)))
        ]
        channels = self.channels.searchsorted(self.spikes.channel[rows])
        return Detected(self.spikes.sample_index[rows], channels, self.spikes.amplitude[rows])

    def _steady_parts(self, chunk: Chunk) -> list[Chunk]:
        if self.tissue is None:
            return [chunk]
        ends = self.clock.seconds(chunk.segment, np.array([chunk.start, chunk.stop - 1]))
        first, last = self.tissue.bins(ends).tolist()
        edges = [chunk.start]
        for b in range(first + 1, last + 1):
            since = self.tissue.displacement_um[first : b + 1]
            if np.ptp(since, axis=0).max() > MOTION.max_change_in_chunk_um:
                samples = (b * MOTION.bin_s - ends[0]) * self.clock.rate
                edges.append(chunk.start + int(samples) // self._step * self._step)
                first = b
        edges = sorted({*edges, chunk.stop})
        return [Chunk(chunk.segment, start, stop) for start, stop in pairwise(edges)]

    def _own_noise(self, with_bursts: Array) -> Array:
        """By channel: the SD of the noise, by the MAD of the traces without shared noise."""
        traces = [
            filtered_chunk(self._traces, chunk, 0)[:, :: self._step] for chunk in self.sample(3, 0)
        ]
        return np.fmin(nan_median(np.abs(np.hstack(traces)).T) / GAUSSIAN_MAD, with_bursts)

    def _is_coarse(self, chunk: Chunk, noise: Array) -> bool:
        stop = min(chunk.stop, chunk.start + STEP_SAMPLES)
        steps = self._traces.quantisation_steps(chunk.start, stop, chunk.segment)
        return bool((np.isfinite(steps) & (steps > MODEL.max_quantisation_sd * noise)).any())


def _on_chunk(
    reader: Reader, work: Callable[[WhitenedChunk], Result], item: tuple[Chunk, Detected]
) -> Result:
    return work(reader.read(*item))


def _on_filtered(
    traces: Traces, work: Callable[[Chunk, Array, Detected], Result], item: tuple[Chunk, Detected]
) -> Result:
    return work(item[0], filtered_chunk(traces, item[0], 0), item[1])


def _excerpt(traces: Traces, step: int, item: tuple[Chunk, Detected]) -> Excerpt:
    chunk, detected = item
    return Excerpt.of(filtered_chunk(traces, chunk, 0), chunk.start, detected, step)
