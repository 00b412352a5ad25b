"""What repeated exactly at the stimuli, and was subtracted."""

from dataclasses import dataclass

import numpy as np

from spikegpd._support.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class StimulusArtifacts:
    """One row for each onset or offset at which an artifact was subtracted.

    Attributes
    ----------
    segment : array
        Indexes the result's `segment_names`.
    start, stop : array
        The samples of its waveform, from 1 ms before the onset or offset. The level that it has
        reached by then fades within 60 ms.
    shape : array
        The number of that waveform in the result's `artifact_shapes`.
    scale, shift : array
        The factor on the waveform, and its delay in samples.
    """

    segment: Array
    start: Array
    stop: Array
    shape: Array
    scale: Array
    shift: Array

    @classmethod
    def _empty(cls) -> "StimulusArtifacts":
        return cls(*(np.zeros(0, kind) for kind in ("i4", "i8", "i8", "i4", "f8", "f8")))

    def __len__(self) -> int:
        return len(self.segment)

    def __repr__(self) -> str:
        return f"<StimulusArtifacts: {len(self)} onsets and offsets>"


@dataclass(frozen=True, eq=False, repr=False)
class ArtifactShapes:
    """One row for each channel of each waveform that was subtracted at stimuli.

    Attributes
    ----------
    shape : array
        The waveform's number.
    channel : array
        Indexes the result's `channel_names`.
    waveform : array
        Rows x samples, unfiltered and in the channel's unit, from 1 ms before the onset or offset.
    size : array
        Its largest magnitude in the pass band, in the channel's unit.
    """

    shape: Array
    channel: Array
    waveform: Array
    size: Array

    @classmethod
    def _empty(cls, n_samples: int = 0) -> "ArtifactShapes":
        numbers = np.zeros(0, np.int32)
        return cls(numbers, numbers, np.zeros((0, n_samples)), np.zeros(0, np.float32))

    def _once_each(self) -> "ArtifactShapes":
        """Without the rows that repeat, as they do when several segments have used one waveform."""
        rows = np.unique(np.column_stack([self.shape, self.channel]), axis=0, return_index=True)[1]
        return ArtifactShapes(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.shape)

    def __repr__(self) -> str:
        return f"<ArtifactShapes: {len(np.unique(self.shape))} waveforms>"
