"""Reading one group's signal, in any thread or on any worker."""

from dataclasses import dataclass, replace

import numpy as np

from spikegpd._support.jit import compiled
from spikegpd._support.types import Array, Floats, Ints
from spikegpd.preprocessing import Traces
from spikegpd.sorting.model._frame import Chunk, Detected, Frame, WhitenedChunk

#: Traces are transposed in blocks of this many rows, which fit the processor's cache.
TRANSPOSED_ROWS = 128


@dataclass(frozen=True, eq=False)
class Clock:
    """One time axis, in seconds, that runs through all segments."""

    offsets: Floats  # seconds at which each segment starts, and at which one more would
    rate: float

    def seconds(self, segment: Array | int, sample: Array | int) -> Array:
        seconds: Array = self.offsets[segment] + sample / self.rate
        return seconds

    def middle(self, chunk: Chunk) -> float:
        return float(self.seconds(chunk.segment, (chunk.start + chunk.stop) // 2))

    def moments(self, seconds: Floats) -> tuple[Ints, Ints]:
        """The segment and the sample index of each time."""
        segments = (self.offsets[:-1].searchsorted(seconds, "right") - 1).clip(0)
        return segments, np.round((seconds - self.offsets[segments]) * self.rate).astype(int)

    @property
    def duration(self) -> float:
        return float(self.offsets[-1] - 1)


@dataclass(frozen=True, eq=False)
class Reader:
    traces: Traces  # of all the recording's channels, in the band for sorting
    frame: Frame
    clock: Clock
    own_traces: Traces  # of the frame's channels

    def on(self, channels: Ints) -> "Reader":
        """The reader of a subset of the group's channels."""
        frame = self.frame.on(channels)
        return replace(self, frame=frame, own_traces=self.traces.of_channels(frame.channels))

    def read(self, chunk: Chunk, detected: Detected) -> WhitenedChunk:
        filtered = filtered_chunk(self.own_traces, chunk, self.frame.margin)
        return self.frame.whiten(chunk, chunk.start - self.frame.margin, filtered, detected)

    def around(self, seconds: float) -> Floats:
        """Channels x positions: the whitened signal within the frame's margin of a time."""
        segment, sample = map(int, self.clock.moments(np.array(seconds)))
        sample = min(max(sample, 0), self.traces.recording.n_samples(segment))
        filtered = filtered_chunk(
            self.own_traces, Chunk(segment, sample, sample), self.frame.margin
        )
        return self.frame.whitener(np.nan_to_num(filtered[:, :: self.frame.step]))


def filtered_chunk(traces: Traces, chunk: Chunk, margin: int) -> Floats:
    """A chunk and its margins as channels x samples, NaN where masked or beyond the segment."""
    first = chunk.start - margin
    start = max(first, 0)
    stop = min(chunk.stop + margin, traces.recording.n_samples(chunk.segment))
    values = traces.read(start, stop, chunk.segment)
    filtered = np.empty((values.shape[1], chunk.stop + margin - first), np.float32)
    filtered[:, : start - first] = filtered[:, stop - first :] = np.nan
    _transpose(np.ascontiguousarray(values), start - first, filtered)
    return filtered


@compiled
def _transpose(values: Floats, offset: int, out: Floats) -> None:
    for at in range(0, len(values), TRANSPOSED_ROWS):
        rows = values[at : at + TRANSPOSED_ROWS]
        for c in range(values.shape[1]):
            target = out[c][offset + at :]
            for i in range(len(rows)):
                target[i] = rows[i, c]
