"""Holding a live stream's samples back, until what must be learnt from them first is known."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spikegpd._support.types import Array, Records
from spikegpd.detection._parameters import STREAM
from spikegpd.detection._plan import Plan
from spikegpd.detection.stream._adaptation import Stretch, artifact_learner, with_chosen_band
from spikegpd.preprocessing import with_gap
from spikegpd.results import Spikes


class HeldSamples:
    """The latest chunks of a stream. Lost samples read as 0."""

    def __init__(self, n_channels: int) -> None:
        self._n_channels = n_channels
        self._starts: list[int] = []
        self._chunks: list[Array] = []

    def add(self, samples: Array, start: int) -> None:
        if len(samples):
            self._starts.append(start)
            self._chunks.append(samples.copy())

    def between(self, first: int, last: int) -> Iterator[tuple[Array, int]]:
        """The chunks' parts from the sample `first` up to `last`, each with its start."""
        for row in range(
            max(bisect_right(self._starts, first) - 1, 0), bisect_right(self._starts, last)
        ):
            start = self._starts[row]
            if len(part := self._chunks[row][max(first - start, 0) : last - start]):
                yield part, max(first, start)

    def read(self, first: int, last: int) -> Array:
        parts = list(self.between(first, last))
        kind = np.result_type(*{part.dtype for part, _ in parts} or [np.int8])
        out = np.zeros((last - first, self._n_channels), kind)
        for part, start in parts:
            out[start - first :][: len(part)] = part
        return out

    def next_sample(self, sample: int) -> int | None:
        """The first one from `sample` on that is not lost, if any has come."""
        row = bisect_right(self._starts, sample)
        if row and sample < self._starts[row - 1] + len(self._chunks[row - 1]):
            return sample
        return self._starts[row] if row < len(self._starts) else None

    def forget(self, sample: int) -> None:
        """Drop the chunks that end before this sample."""
        old = max(bisect_right(self._starts, sample) - 1, 0)
        del self._starts[:old], self._chunks[:old]


class DelayLine:
    """Lets samples through once the band is chosen, and the artifacts in them are decided.

    `plan` is then the one to follow. It gives what `adapted` gives for the same samples in a file.
    """

    def __init__(self, plan: Plan, header: Spikes) -> None:
        self._learner = artifact_learner(plan, header)
        self.plan = plan if self._learner is None else replace(plan, artifacts=self._learner.log)
        self._held = HeldSamples(plan.n_channels)
        self._blank = plan.blank[0]
        #: The first sample, that after the last one, and that up to which they have been let through
        self._origin: int | None = None
        self._position = self._released = 0

    @property
    def is_idle(self) -> bool:
        """Whether it holds nothing, and will hold nothing again."""
        return (
            bool(self.plan.band_source)
            and self._decided == math.inf
            and self._released == self._position
        )

    @property
    def _decided(self) -> float:
        return math.inf if self._learner is None else self._learner.decided

    def add(self, samples: Array, start: int) -> list[tuple[Array, int]]:
        """Take a chunk, and return those that are ready, each with its first sample."""
        ready = []
        if self._origin is not None and start > self._position:
            if start - self._position > STREAM.long_gap_s * self.plan.rate:
                ready = self.flush()
            self._blank = with_gap(self._blank, self._position, start)
        if self._origin is None and len(samples):
            self._origin = self._released = start
        self._held.add(samples, start)
        self._position = start + len(samples)
        return ready + self._release(is_forced=False)

    def flush(self) -> list[tuple[Array, int]]:
        """Decide on what has come, and return all that is held."""
        return self._release(is_forced=True)

    def _release(self, *, is_forced: bool) -> list[tuple[Array, int]]:
        origin = self._position if self._origin is None else self._origin
        if self._learner is not None:
            self._learner.advance(self._window, self._position, self._position * is_forced)
        stop = int(min(self._decided, self._position))
        if not self.plan.band_source:
            if stop < origin + self.plan.band_samples and not is_forced:
                return []
            stretch = Stretch(0, origin, stop - origin, self._blank, self._held.read)
            self.plan = with_chosen_band(self.plan, [stretch])
        ready = list(self._held.between(self._released, stop))
        self._released = max(stop, self._released)
        oldest = self._released - self.plan.lookback - self.plan.step
        self._held.forget(oldest)
        self._blank = self._blank[self._blank["stop"] > oldest]
        return ready

    def _window(self, segment: int, start: int, stop: int) -> tuple[Array, Records]:
        if self._origin is None or not self._origin < stop <= self._position:
            return np.zeros(0), self._blank
        return self._held.read(max(start, self._origin), stop), self._blank
