"""neo's Block, Segment and SpikeTrain."""

from typing import Any

import numpy as np

from spikegpd.export._trains import labels, members, properties
from spikegpd.results import Sorting, Spikes


def to_neo(result: Spikes) -> Any:
    """A `neo.Block` with a Segment for each segment, and in it a SpikeTrain for each unit.

    An unsorted result has a train for each channel. Spikes that fit no unit are left out.
    A Group holds each unit's trains from all segments.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.

    Returns
    -------
    neo.Block
        Times are in seconds on the recording's clock.
    """
    import neo
    import quantities as pq

    columns = {name: values.tolist() for name, values in properties(result).items()}
    facts = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    is_sorted = isinstance(result, Sorting)
    groups = [
        neo.Group(name=f"unit {i}" if is_sorted else f"channel {fact['channel_name']}")
        for i, fact in enumerate(facts)
    ]
    block = neo.Block(name="spikegpd", spikegpd_version=result.version)
    block.groups.extend(groups)
    time, label, rate = result.time, labels(result), result.sampling_rate
    for s, within in enumerate(members(result.segment, len(result.segment_names))):
        segment = neo.Segment(
            name=result.segment_names[s], index=s, stimulus=result.segment_stimuli[s]
        )
        start = float(result.segment_starts[s])
        for i, chosen in enumerate(members(label[within], len(groups))):
            rows = within[chosen]
            train = neo.SpikeTrain(
                time[rows],
                units="s",
                t_start=start,
                t_stop=start + int(result.segment_lengths[s]) / rate,
                sampling_rate=rate * pq.Hz,
                name=groups[i].name,
                array_annotations={
                    "sample_index": result.sample_index[rows],
                    "amplitude": result.amplitude[rows],
                },
                **facts[i],
                **({"unit_id": i} if is_sorted else {}),
            )
            segment.spiketrains.append(train)
            groups[i].add(train)
        if s < len(result.onsets) and result.onsets[s]:
            onsets = start + np.array(result.onsets[s])
            segment.events.append(neo.Event(onsets, units="s", name="stimulus onsets"))
        block.segments.append(segment)
    return block
