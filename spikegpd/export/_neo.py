"""neo's Block, Segment and SpikeTrain."""

from typing import Any

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.imports import naming_broken_packages
from spikegpd.export._trains import details, numbers, properties, rows_of, trains
from spikegpd.results import Sorting, Spikes


def to_neo(result: Spikes) -> Any:
    """A `neo.Block` with a Segment for each segment, and in it a SpikeTrain for each unit.

    An unsorted result has a train for each channel. Spikes that fit no unit are left out.
    A Group holds each unit's trains from all segments. Stimuli are an Event in their Segment, and
    those with a duration an Epoch as well. The events' other columns are array annotations.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.

    Returns
    -------
    neo.Block
        Times are in seconds on the recording's clock.
    """
    with naming_broken_packages():
        import neo
        import quantities as pq

    result = result._consistent()
    ids, events = numbers(result).tolist(), result._event_columns()
    columns = {name: values.tolist() for name, values in properties(result).items()}
    facts = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    is_sorted = isinstance(result, Sorting)
    groups = [
        neo.Group(name=f"unit {i}" if is_sorted else f"channel {fact['channel_name']}")
        for i, fact in zip(ids, facts, strict=True)
    ]
    block = neo.Block(name="spikegpd", spikegpd_version=result.version)
    block.groups.extend(groups)
    time, rate, spans = result.time, result.sampling_rate, result._selected_spans()
    stimuli = members(events.segment, len(result.segment_names))
    # neo passes array annotations to a method as keywords, so none may be called "self".
    further = details(result, taken=["self"])
    for s, within in enumerate(members(result.segment, len(result.segment_names))):
        segment = neo.Segment(
            name=result.segment_names[s], index=s, stimulus=result.segment_stimuli[s]
        )
        start = float(result.segment_starts[s])
        t_start, t_stop = (start + spans[s] / rate).tolist()
        for i, rows in enumerate(trains(result, within)):
            train = neo.SpikeTrain(
                time[rows],
                units="s",
                t_start=t_start,
                t_stop=t_stop,
                sampling_rate=rate * pq.Hz,
                name=groups[i].name,
                array_annotations={
                    "sample_index": result.sample_index[rows],
                    "amplitude": result.amplitude[rows],
                },
                **facts[i],
                **({"unit_id": ids[i]} if is_sorted else {}),
            )
            segment.spiketrains.append(train)
            groups[i].add(train)
        onsets, durations = start + events.onset[stimuli[s]], events.duration[stimuli[s]]
        names = events.stimulus[stimuli[s]].astype(str)
        if len(onsets):
            own = rows_of(further, stimuli[s])
            event = neo.Event(onsets, names, "s", "stimulus onsets", array_annotations=own)
            segment.events.append(event)
        if (known := np.isfinite(durations)).any():
            own = rows_of(further, stimuli[s][known])
            times = onsets[known], durations[known]
            epoch = neo.Epoch(*times, names[known], "s", "stimuli", array_annotations=own)
            segment.epochs.append(epoch)
        block.segments.append(segment)
    return block
