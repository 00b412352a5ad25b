"""The noise that many wires shared, and that was subtracted."""

from dataclasses import dataclass

import numpy as np

from spikegpd._support.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class SharedNoise:
    """One row for each pattern of each stretch of about 2 s. A clean recording has none.

    Attributes
    ----------
    segment : array
        Indexes the result's `segment_names`.
    start, stop : array
        The samples of the stretch.
    duration : array
        The seconds of it in which the noise lasted, and was subtracted.
    size : array
        Rows x channels: its RMS meanwhile, in each channel's unit. The sign is that of the pattern.
    floor : array
        The fraction of that RMS from which it was subtracted. It is infinite in a row that is no
        noise, but the pattern of a neuron on many wires, which was kept out of it.
    noise : array
        Rows x channels: each channel's own noise, in its unit. It is infinite without signal.
    """

    segment: Array
    start: Array
    stop: Array
    duration: Array
    size: Array
    floor: Array
    noise: Array

    @classmethod
    def _rows(
        cls, place: tuple[int, int, int], duration: Array, size: Array, floor: Array, noise: Array
    ) -> "SharedNoise":
        """The patterns of one stretch. `place` is its segment, start and stop."""
        kinds = np.int32, np.int64, np.int64
        segment, start, stop = (
            np.full(len(size), *pair) for pair in zip(place, kinds, strict=True)
        )
        values = duration, size, floor, np.broadcast_to(noise, size.shape)
        return cls(segment, start, stop, *(np.array(column, np.float32) for column in values))

    @classmethod
    def _empty(cls, n_channels: int = 0) -> "SharedNoise":
        none = np.zeros((0, n_channels))
        return cls._rows((0, 0, 0), np.zeros(0), none, np.zeros(0), none)

    def __len__(self) -> int:
        return len(self.segment)

    def __repr__(self) -> str:
        return f"<SharedNoise: {len(self)} patterns>"
