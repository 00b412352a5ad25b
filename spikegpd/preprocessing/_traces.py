"""A recording's clean traces, read on demand, for the sorter and the plots."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spikegpd._types import Array
from spikegpd.preprocessing._blanking import blank_within, blanked
from spikegpd.preprocessing._preprocessor import Preprocessor
from spikegpd.preprocessing._reference import reference_groups
from spikegpd.readers import Recording, Selection


@dataclass(frozen=True, eq=False)
class Traces:
    """What the detector saw, on all channels or some, and in its band or another."""

    recording: Recording
    band: tuple[float, float] | None
    #: The channels that share each median reference
    reference: list[Array] | None
    #: For each segment, rows of start, stop and reason
    blank: list[Array]
    #: The recording's channels that are returned
    columns: Array | slice

    @classmethod
    def as_detected(
        cls, recording: Recording, settings: Mapping[str, Any], groups: Array | None
    ) -> "Traces":
        """From the `settings` and the `channel_groups` that a result records, if a map gave those."""
        if groups is None:  # learnt groups come too late to change the reference
            groups = np.arange(recording.n_channels)
        band = settings.get("band")
        return cls(
            recording,
            (band[0], band[1]) if band else None,
            reference_groups(recording, groups) if settings.get("reference") else None,
            blanked(recording, settings.get("blank")),
            slice(None),
        )

    def in_band(self, band: tuple[float, float] | None) -> "Traces":
        return replace(self, band=band)

    def of_channels(self, channels: Array) -> "Traces":
        if self.reference is None:  # then the other channels need not be read
            return replace(self, recording=Selection(self.recording, channels.tolist()))
        return replace(self, columns=channels)

    @cached_property
    def _preprocessor(self) -> Preprocessor:
        recording = self.recording
        return Preprocessor.design(
            recording.sampling_rate, recording.gains, self.band, self.reference
        )

    def read(self, start: int, stop: int, segment: int) -> Array:
        """Samples x channels as float32 in each channel's unit, and NaN where masked."""
        sizes = self._preprocessor.sizes
        first = max(start - sizes.left, 0)
        last = min(stop + sizes.right, self.recording.n_samples(segment))
        raw = np.asarray(self.recording.read_raw(first, last, segment))
        blank = blank_within(self.blank[segment], first, last)
        traces = self._preprocessor.traces(raw, start - first, stop - start, blank)
        traces *= self.recording.gains.astype(np.float32)
        return traces[:, self.columns]

    def quantisation_steps(self, start: int, stop: int, segment: int) -> Array:
        """Each channel's smallest change between stored samples, and infinity if it has none."""
        values = self.recording.read(start, stop, segment=segment)[:, self.columns]
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.diff(values, axis=0))
        steps: Array = np.where(changes > 0, changes, np.inf).min(axis=0, initial=np.inf)
        return steps
