"""From each group's units to one result."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from spikegpd._types import Array
from spikegpd.detection import Plan, snippets
from spikegpd.preprocessing import Traces
from spikegpd.results import Sorting, Spikes, template_span
from spikegpd.sorting._apply import SortedUnit
from spikegpd.sorting._quality import assess


def assemble(spikes: Spikes, units: list[SortedUnit], left: Array) -> Sorting:
    """`left` are the rows of the detector's spikes that belong to no unit."""
    before, length = template_span(spikes.sampling_rate)
    width = max((len(unit.channels) for unit in units), default=1)
    templates, channels = (
        np.zeros((len(units), length, width), np.float32),
        np.full((len(units), width), -1),
    )
    parts = [
        (
            spikes.segment[left],
            spikes.sample_index[left],
            spikes.channel[left],
            spikes.amplitude[left],
            np.full(len(left), -1),
        )
    ]
    for u, unit in enumerate(units):
        templates[u, :, : len(unit.channels)], channels[u, : len(unit.channels)] = (
            unit.waveform,
            unit.channels,
        )
        peak, n = unit.waveform[before, unit.channels == unit.channel], len(unit.scale)
        parts.append(
            (
                unit.segment,
                unit.sample_index,
                np.full(n, unit.channel),
                unit.scale * peak,
                np.full(n, u),
            )
        )
    segment, sample, channel, amplitude, label = (
        np.concatenate(column) for column in zip(*parts, strict=True)
    )
    order = np.lexsort((label, sample, segment))
    values: dict[str, Any] = {field.name: getattr(spikes, field.name) for field in fields(Spikes)}
    values |= {"sample_index": sample[order], "amplitude": amplitude[order], "waveforms": None}
    values |= {
        "segment": segment[order].astype(np.int32),
        "channel": channel[order].astype(np.int32),
    }
    return Sorting(
        **values,
        unit=label[order].astype(np.int32),
        quality=assess(units, spikes),
        local_templates=templates,
        template_channels=channels,
    )


def with_waveforms(result: Sorting, traces: Traces, plan: Plan) -> Sorting:
    """Cut each spike's waveform, as the detector does for its own."""
    margin = plan.preprocessor.sizes.left
    stretch = result.segment.astype(np.int64) << 40 | result.sample_index // plan.step
    parts = [snippets(plan, np.zeros((0, 2)), np.zeros((1, plan.n_channels)), 0)]
    for rows in np.split(np.arange(len(result)), np.flatnonzero(np.diff(stretch)) + 1)[
        : len(result)
    ]:
        samples, segment = result.sample_index[rows], int(result.segment[rows[0]])
        start, stop = (
            max(samples[0] - margin, 0),
            min(samples[-1] + margin, result.segment_lengths[segment]),
        )
        stored = traces.read(int(start), int(stop), segment) / plan.gains
        parts.append(
            snippets(plan, np.column_stack([samples, result.channel[rows]]), stored, start)
        )
    return replace(result, waveforms=np.concatenate(parts), waveform_channels=plan.layout.nearest)
