"""What the engine puts out, until the stream hands it on as a result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spikegpd._support.arrays import joined_records
from spikegpd._support.types import Float32s, Float64s, Records
from spikegpd.calibration import Policy, Window, as_table
from spikegpd.detection.channel_links import LinkLearner
from spikegpd.detection.diagnostics import NoiseChange
from spikegpd.preprocessing import Layout, Occurrence, occurrence_columns, shape_columns
from spikegpd.results import ArtifactShapes, Mains, Masks, SharedNoise, StimulusArtifacts, stacked


@dataclass
class Output:
    """It outlives an engine, which a long gap in the stream ends."""

    #: Records of SPIKE, in no order within a step
    spikes: list[Records] = field(default_factory=list)
    waveforms: list[Float32s] = field(default_factory=list)
    #: Records of MASK
    masks: list[Records] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)
    mains: list[Mains] = field(default_factory=list)
    shared_noise: list[SharedNoise] = field(default_factory=list)
    artifacts: list[Occurrence] = field(default_factory=list)
    #: The numbers of the artifacts' shapes that have been handed on
    known_shapes: set[int] = field(default_factory=set)
    noise_changes: list[NoiseChange] = field(default_factory=list)
    #: The learner of the links between channels, and the latest layout that it has found
    links: LinkLearner | None = None
    layout: Layout | None = None
    #: The sample before which no more spikes will come
    settled: float = 0

    def take_fields(self, segment: int, policy: Policy, gains: Float64s) -> dict[str, Any]:
        """Hand over all that has gathered, as the fields of a `Spikes`."""
        fields: dict[str, Any] = {}
        if self.spikes:
            spikes = joined_records(self.spikes)
            order = np.argsort(
                spikes["sample"] * (int(spikes["channel"].max()) + 1) + spikes["channel"]
            )
            fields = {
                "sample_index": spikes["sample"][order],
                "channel": spikes["channel"][order],
                "amplitude": spikes["amplitude"][order],
                "segment": np.full(len(spikes), segment, np.int32),
            }
            if self.waveforms:
                fields["waveforms"] = np.concatenate(self.waveforms)[order]
        if self.masks:
            fields["masks"] = Masks._from_records(segment, joined_records(self.masks))._merged()
        if self.windows:
            fields["thresholds"] = as_table(self.windows, policy, segment)
        if self.mains:
            fields["mains"] = stacked(self.mains)
        if self.shared_noise:
            fields["shared_noise"] = stacked(self.shared_noise)
        if self.artifacts:
            fields |= self._artifact_fields(gains)
        cleaning = self.masks, self.mains, self.shared_noise, self.artifacts
        for gathered in (self.spikes, self.waveforms, self.windows, *cleaning):
            gathered.clear()
        return fields

    def _artifact_fields(self, gains: Float64s) -> dict[str, Any]:
        fields: dict[str, Any] = {
            "stimulus_artifacts": StimulusArtifacts(*occurrence_columns(self.artifacts))
        }
        shapes = {own.shape.number: own.shape for own in self.artifacts}
        if new := sorted(shapes.keys() - self.known_shapes):
            self.known_shapes.update(new)
            fields["artifact_shapes"] = stacked(
                [ArtifactShapes(*shape_columns(shapes[k], gains)) for k in new]
            )
        return fields
