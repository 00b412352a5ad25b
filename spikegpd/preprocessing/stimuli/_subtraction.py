"""An artifact's waveform, its occurrence at one edge, and their subtraction from stored samples."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array, Float32s, Int64s
from spikegpd.preprocessing._blocks import loadable
from spikegpd.preprocessing.stimuli._alignment import delayed
from spikegpd.preprocessing.stimuli._parameters import STIMULI


class Shape(NamedTuple):
    """What repeats at the edges of one kind, on the channels that show it."""

    #: Shapes are numbered as they are learnt.
    number: int
    channels: Int64s
    #: Samples x those channels in stored units, from the start of an edge's window
    waveform: Float32s
    #: By those channels: its largest magnitude in the pass band, in stored units
    sizes: Float32s
    #: The samples at which no neuron answers. A result does not keep them.
    exact: Int64s | None = None


class Occurrence(NamedTuple):
    segment: int
    #: The samples of the edge's window
    start: int
    stop: int
    shape: Shape
    #: The factor on the waveform, and its delay in samples
    scale: float
    shift: float

    def last_sample(self, rate_hz: float) -> int:
        """The one after the last that its subtraction changes."""
        return self.stop + round(STIMULI.return_s * rate_hz)

    def values(self, rate_hz: float) -> Float32s:
        """Samples x the shape's channels, from `start` up to `last_sample`."""
        own = self.scale * delayed(self.shape.waveform, self.shift)[: self.stop - self.start]
        t = np.linspace(0, 1, self.last_sample(rate_hz) - self.stop, dtype=np.float32)[:, None]
        smooth_step = t**3 * (10 - 15 * t + 6 * t**2)
        return np.concatenate([own, own[-1] * (1 - smooth_step)])


def without_artifacts(
    raw: Array, first: int, occurrences: Iterable[Occurrence], rate_hz: float
) -> Array:
    """Stored samples x channels from the sample `first` on, less the artifacts that touch them."""
    last = first + len(raw)
    touching = [own for own in occurrences if own.start < last and own.last_sample(rate_hz) > first]
    if not touching:
        return raw
    clean = loadable(raw).astype(np.float32)
    for own in touching:
        values = own.values(rate_hz)[max(first - own.start, 0) : last - own.start]
        at = max(own.start - first, 0)
        clean[at : at + len(values), own.shape.channels] -= values
    return clean
