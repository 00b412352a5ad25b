"""What the exporters share: a result as spike trains, one per unit, or per channel if unsorted."""

import re
from collections.abc import Collection

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Array
from spikegpd.results import Sorting, Spikes, end_to_end, free_names

DESCRIPTIONS = {
    "channel_name": "The channel on which the spikes peak",
    "channel_group": "The number of that channel's tetrode or group",
    "verdict": "single unit or multi-unit",
    "firing_rate": "Spikes a second, over the time that was searched",
    "snr": "The template's peak over the standard deviation of the noise",
    "refractory_violations": "The share of the intervals that are under 2.5 ms",
    "contamination": "Those intervals over the number that chance would give",
    "presence": "The share of the segments, or of the tenths of a lone one, with spikes",
    "separation": "The distance to the nearest other template, in standard deviations of noise",
    "nearest_unit": "The unit of that template",
    "false_share": "An estimate of the share of the spikes that are not the neuron's",
    "missed_share": "An estimate of the share of the neuron's spikes that are missing",
    "reason": "Why the unit has its verdict",
    "label": "What a person called the unit",
}


def labels(result: Spikes) -> Array:
    """Each spike's train: its unit (-1 for none), or its channel in an unsorted result."""
    return result.unit if isinstance(result, Sorting) else result.channel


def numbers(result: Spikes) -> Array:
    """The numbers of the trains: the units that are not retired, or the channels if unsorted."""
    return result.unit_ids if isinstance(result, Sorting) else result._selected_channels()


def peak_channels(result: Spikes) -> Array:
    """The channel of each train."""
    return (
        result.quality.channel[result.unit_ids] if isinstance(result, Sorting) else numbers(result)
    )


def trains(result: Spikes, rows: Array | None = None) -> list[Array]:
    """For each train, the indexes of its spikes among `rows`, or by default among all spikes."""
    rows, ids = np.arange(len(result)) if rows is None else rows, numbers(result)
    own = members(labels(result)[rows], int(ids.max(initial=-1)) + 1)
    return [rows[own[number]] for number in ids]


def one_clock(result: Spikes) -> Array:
    """Each segment's start in seconds, on a clock on which no segments overlap.

    These are the recorded starts, unless any segments overlap or begin before 0. In that case the
    segments are laid end to end.
    """
    rate, starts = result.sampling_rate, result.segment_starts.astype(np.float64)
    order = np.argsort(starts, kind="stable")
    lengths = result.segment_lengths[order]
    if (starts >= 0).all() and (np.diff(starts[order]) * rate > lengths[:-1] - 0.5).all():
        return starts
    return end_to_end(result) / rate


def trials(result: Spikes, starts: Array) -> dict[str, Array]:
    """The events as columns in order of time, for segments that begin at `starts` seconds.

    An event of unknown duration lasts until the next onset, or the end of its segment.
    """
    events = result._event_columns()
    place = events.segment + 1j * events.onset
    following = place.searchsorted(place, "right").clip(max=len(place) - 1)
    is_last = (events.segment[following] != events.segment) | (place[following] == place)
    seconds = result._selected_spans()[events.segment, 1] / result.sampling_rate
    until = np.where(is_last, np.maximum(seconds, events.onset), events.onset[following])
    stop = np.where(np.isnan(events.duration), until, events.onset + events.duration)
    columns = {
        "trial": np.arange(len(place)),
        "start": starts[events.segment] + events.onset,
        "stop": starts[events.segment] + stop,
        "stimulus": events.stimulus.astype(str),
        "duration": events.duration,
        "segment_name": np.array(result.segment_names, str)[events.segment],
    }
    return rows_of(columns, np.argsort(columns["start"], kind="stable"))


def details(result: Spikes, taken: Collection[str]) -> dict[str, Array]:
    """The events' extra columns, with a row per trial, renamed to avoid the names in `taken`."""
    columns = result._event_columns().details
    plain = [re.sub(r"[/:]|^\.$", "_", name) for name in columns]  # make them valid names in HDF5
    names = free_names(plain, taken)
    own = (values.astype(str) if values.dtype == object else values for values in columns.values())
    return dict(zip(names, own, strict=True))


def rows_of(columns: dict[str, Array], rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in columns.items()}


def properties(result: Spikes) -> dict[str, Array]:
    """The trains' properties as columns with one row per train, named as in DESCRIPTIONS."""
    channels = peak_channels(result)
    columns: dict[str, Array] = {
        "channel_name": np.array(result.channel_names, str)[channels],
        "channel_group": result.channel_groups[channels],
    }
    if isinstance(result, Sorting):
        quality = result.quality
        for name in (name for name in DESCRIPTIONS if name not in columns):
            values = quality.rate if name == "firing_rate" else getattr(quality, name)
            if name != "label" or any(values):
                kind = str if isinstance(values, tuple) else None
                columns[name] = np.asarray(values, kind)[result.unit_ids]
    return columns
