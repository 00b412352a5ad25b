"""The filtered signal as the detector saw it, for waveforms, sorting and plots."""

import numpy as np

from spikegpd._types import Array
from spikegpd.detection._plan import Plan, make_plan
from spikegpd.readers import Recording
from spikegpd.results import Spikes
from spikegpd.settings import DetectionSettings, parse


class Traces:
    def __init__(self, recording: Recording, plan: Plan) -> None:
        self.recording, self.plan = recording, plan

    @classmethod
    def of_result(cls, recording: Recording, result: Spikes) -> "Traces":
        settings = {"band": result.settings.get("band")}
        return cls(recording, make_plan(recording, parse(DetectionSettings, settings)))

    def read(self, start: int, stop: int, segment: int) -> Array:
        """Samples x channels as float32 in each channel's unit, and NaN where masked."""
        shape = self.plan.scanner.shape
        first = max(start - shape.left, 0)
        raw = self.recording.read_raw(
            first, min(stop + shape.right, self.recording.n_samples(segment)), segment
        )
        traces = self.plan.scanner.traces(raw, start - first, stop - start)
        traces *= self.plan.gains.astype(np.float32)
        return traces
