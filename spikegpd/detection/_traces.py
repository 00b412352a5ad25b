"""The filtered signal as the detector saw it, for waveforms, sorting and plots."""

import warnings

import numpy as np

from spikegpd._types import Array
from spikegpd.detection._header import blanked
from spikegpd.detection._plan import make_plan
from spikegpd.detection._scan import Scanner
from spikegpd.errors import SpikeGPDError, SpikeGPDWarning
from spikegpd.readers import Recording
from spikegpd.results import Spikes
from spikegpd.settings import DetectionSettings, parse


class Traces:
    def __init__(self, recording: Recording, scanner: Scanner, result: Spikes) -> None:
        self.recording, self._scanner, self._result = recording, scanner, result

    @classmethod
    def of_result(cls, recording: Recording, result: Spikes) -> "Traces":
        if recording.channel_names != result.channel_names:
            raise SpikeGPDError(
                "This recording has other channels than the result. Open the same ones."
            )
        labels = result.channel_groups
        groups = [
            [result.channel_names[c] for c in np.flatnonzero(labels == g)] for g in set(labels)
        ]
        settings = {key: result.settings.get(key) for key in ("band", "reference")} | {
            "groups": groups
        }
        with warnings.catch_warnings(
            action="ignore", category=SpikeGPDWarning
        ):  # said at detection
            return cls(
                recording, make_plan(recording, parse(DetectionSettings, settings)).scanner, result
            )

    def read(self, start: int, stop: int, segment: int) -> Array:
        """Samples x channels as float32 in each channel's unit, and NaN where masked."""
        shape = self._scanner.shape
        first = max(start - shape.left, 0)
        raw = self.recording.read_raw(
            first, min(stop + shape.right, self.recording.n_samples(segment)), segment
        )
        blank = blanked(self._result, segment) - np.array([first, first, 0])
        traces = self._scanner.traces(np.asarray(raw), start - first, stop - start, blank)
        traces *= self.recording.gains.astype(np.float32)
        return traces
