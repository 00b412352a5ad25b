"""The interference from the mains that was subtracted."""

from dataclasses import dataclass

import numpy as np

from spikegpd._support.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Mains:
    """One row for each stretch from which the mains was subtracted. A clean recording has none.

    Attributes
    ----------
    segment : array
        Indexes the result's `segment_names`.
    start, stop : array
        The samples from which it was subtracted.
    fit_start, fit_stop : array
        The samples on which its waveform was fitted.
    frequency : array
        In Hz on the recording's clock, in the middle of the fit.
    drift : array
        The change of that frequency, in Hz a second.
    size : array
        Rows x channels: its largest value in the pass band, in each channel's unit. It is 0 on a
        channel that was left alone.
    """

    segment: Array
    start: Array
    stop: Array
    fit_start: Array
    fit_stop: Array
    frequency: Array
    drift: Array
    size: Array

    @classmethod
    def _row(
        cls,
        segment: int,
        start: int,
        stop: int,
        first: int,
        last: int,
        hertz: float,
        drift: float,
        size: Array,
    ) -> "Mains":
        samples = (np.array([sample], np.int64) for sample in (start, stop, first, last))
        columns: list[Array] = [np.array([segment], np.int32), *samples]
        columns += [np.array([hertz]), np.array([drift]), size[None].astype(np.float32)]
        return cls(*columns)

    @classmethod
    def _empty(cls, n_channels: int = 0) -> "Mains":
        row = cls._row(0, 0, 0, 0, 0, 0.0, 0.0, np.zeros(n_channels))
        return cls(**{name: column[:0] for name, column in vars(row).items()})

    def __len__(self) -> int:
        return len(self.segment)

    def __repr__(self) -> str:
        return f"<Mains: {len(self)} stretches>"
