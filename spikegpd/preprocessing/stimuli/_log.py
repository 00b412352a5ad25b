"""All the artifacts that are subtracted from a recording, and their form in a result."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Array, Float64s, Int64s
from spikegpd.preprocessing.stimuli._edges import window_samples
from spikegpd.preprocessing.stimuli._parameters import STIMULI
from spikegpd.preprocessing.stimuli._subtraction import Occurrence, Shape

#: The columns of one of a result's tables, by name
Table = Mapping[str, Array]


class ArtifactLog:
    """The `occurrences` are in order. A stream's learner goes on adding to them."""

    def __init__(self, rate_hz: float, occurrences: Sequence[Occurrence] = ()) -> None:
        self.occurrences = list(occurrences)
        self._rate_hz = rate_hz

    @classmethod
    def from_tables(
        cls, rows: Table, shapes: Table, gains: Float64s, rate_hz: float
    ) -> "ArtifactLog":
        """From a result's `stimulus_artifacts` and `artifact_shapes`."""
        known = {}
        for number, own in enumerate(members(shapes["shape"], shapes["shape"].max(initial=-1) + 1)):
            channels = shapes["channel"][own].astype(np.int64)
            waveform = (shapes["waveform"][own].T / gains[channels]).astype(np.float32)
            sizes = (shapes["size"][own] / np.abs(gains[channels])).astype(np.float32)
            known[number] = Shape(number, channels, waveform, sizes)
        names = "segment", "start", "stop", "shape", "scale", "shift"
        columns = zip(*(rows[name].tolist() for name in names), strict=True)
        return cls(
            rate_hz, [Occurrence(s, a, b, known[k], *fit) for s, a, b, k, *fit in sorted(columns)]
        )

    def starting(self, segment: int, first: int, last: int) -> list[Occurrence]:
        """Those that start from the sample `first` up to `last`."""
        if not self.occurrences:
            return []
        low, high = (
            bisect_left(self.occurrences, (segment, sample), key=lambda own: own[:2])
            for sample in (first, last)
        )
        return self.occurrences[low:high]

    def touching(self, segment: int, first: int, last: int) -> list[Occurrence]:
        """All that may change a sample from `first` up to `last`."""
        reach = window_samples(self._rate_hz) + round(STIMULI.return_s * self._rate_hz)
        return self.starting(segment, first - reach, last)

    def on(self, channels: Int64s) -> "ArtifactLog":
        """For a recording of some of the channels, which are in order."""
        shapes = {own.shape.number: own.shape for own in self.occurrences}
        for number, shape in shapes.items():
            kept = np.isin(shape.channels, channels)
            own = channels.searchsorted(shape.channels[kept])
            shapes[number] = Shape(number, own, shape.waveform[:, kept], shape.sizes[kept])
        moved = [own._replace(shape=shapes[own.shape.number]) for own in self.occurrences]
        return ArtifactLog(self._rate_hz, moved)


def occurrence_columns(occurrences: Sequence[Occurrence]) -> list[Array]:
    """The columns of a result's `stimulus_artifacts`."""
    rows = [own._replace(shape=own.shape.number) for own in occurrences]  # type: ignore[arg-type]
    kinds = "i4", "i8", "i8", "i4", "f8", "f8"
    return [np.array([row[k] for row in rows], kind) for k, kind in enumerate(kinds)]


def shape_columns(shape: Shape, gains: Float64s) -> list[Array]:
    """The columns of a result's `artifact_shapes`."""
    own = gains[shape.channels]
    numbers, sizes = np.full(len(own), shape.number, np.int32), shape.sizes * np.abs(own)
    return [
        numbers,
        shape.channels.astype(np.int32),
        (shape.waveform * own).T,
        sizes.astype(np.float32),
    ]
