"""An NWB file with a table of units."""

from __future__ import annotations

import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.files import atomic_write
from spikegpd._support.imports import optional
from spikegpd._support.types import Array, PathLike
from spikegpd.errors import logger, warn
from spikegpd.export._nwb_metadata import SUBJECT, checked, complete
from spikegpd.export._trains import (
    DESCRIPTIONS,
    details,
    labels,
    numbers,
    one_clock,
    peak_channels,
    properties,
    rows_of,
    trains,
    trials,
)
from spikegpd.results import Sorting, Spikes, input_paths, storable
from spikegpd.settings import NwbSettings, checks_keywords, keywords_of

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "nV": 1e-9}
#: Names that NWB reserves in a table of trials, besides its columns and its Python attributes
TRIALS_NAMES = (
    "tags",
    "timeseries",
    "tags_index",
    "timeseries_index",
    "neurodata_type",
    "namespace",
)


def check_metadata(metadata: dict[str, Any]) -> None:
    """Raise early what `to_nwb` would raise for these keywords, or if pynwb is missing."""
    checked(metadata)
    optional("pynwb", "nwb")


@checks_keywords
def to_nwb(
    result: Spikes,
    path: PathLike,
    *,
    overwrite: bool = False,
    # scripts/docs/write_reference.py writes the keywords below from settings/.
    session_description: str | None = None,
    session_start_time: str | datetime | None = None,
    identifier: str | None = None,
    experimenter: Iterable[str | int] | str | int | None = None,
    institution: str | None = None,
    subject_id: str | int | None = None,
    species: str | None = None,
    sex: str | None = None,
    age: str | None = None,
) -> Path:
    """Write an NWB file with a row for each unit, or for each channel of an unsorted result.

    What the keywords omit comes from the recording. What NWB requires and neither gives is a
    placeholder, which a warning names. It needs the extra `nwb`.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    path : path
        The file to write.
    overwrite : bool
        Replace an output that exists. An input is never replaced.

    Returns
    -------
    Path
        The file that was written.

    Other Parameters
    ----------------
    session_description : str | None
        A sentence on the session.
    session_start_time : str | datetime | None
        When it began, in ISO 8601 with its time zone, such as 2001-02-01T14:30:00-08:00.
    identifier : str | None
        A name for the file that is unique in the world.
    experimenter : Iterable[str | int] | str | int | None
        Who made the recording.
    institution : str | None
        Where it was made.
    subject_id : str | int | None
        The animal's name or number.
    species : str | None
        Its Latin name, such as Schistocerca americana.
    sex : str | None
        M, F, U for unknown, or O for other.
    age : str | None
        An ISO 8601 duration, such as P21D.

    Examples
    --------
    >>> import spikegpd
    >>> traces = spikegpd.simulator.simulate(5).traces
    >>> spikes = spikegpd.detect(traces, sampling_rate=15_000)
    >>> spikegpd.export.to_nwb(
    ...     spikes, "example.nwb", session_description="Citral", identifier="locust-1",
    ...     session_start_time="2001-02-01T14:30:00-08:00", subject_id="1", sex="U", age="P21D",
    ...     species="Schistocerca americana",
    ... ).name
    'example.nwb'
    """
    metadata = keywords_of(NwbSettings, locals())
    result = result._consistent()
    values, warning = complete(metadata, result.source.get("metadata", {}))
    pynwb = optional("pynwb", "nwb")
    with atomic_write(path, overwrite=overwrite, inputs=input_paths(result)) as scratch:
        # HDF5 does not recover from a full disk, so it writes to memory.
        memory = BytesIO()
        with h5py.File(memory, "w") as file, pynwb.NWBHDF5IO(file=file, mode="w") as io:
            io.write(_content(pynwb, result, values))
        scratch.write_bytes(memory.getbuffer())
    if warning:
        warn(warning)
    return Path(path).expanduser()


def _content(pynwb: Any, result: Spikes, values: dict[str, Any]) -> Any:
    values = {key: _text(value) for key, value in values.items()}
    subject = {key: values.pop(key) for key in SUBJECT if key in values}
    starts = one_clock(result)
    file = pynwb.NWBFile(
        **values,
        timestamps_reference_time=_time_zero(result, starts, values["session_start_time"]),
        subject=pynwb.file.Subject(**subject) if subject else None,
        was_generated_by=[["spikegpd", result.version]],
        notes=f"spikegpd settings: {json.dumps(result.settings)}",
    )
    file.add_time_intervals(_segments(pynwb, result, starts))
    if any(result.onsets):
        file.trials = _trials(pynwb, result, starts)
    if (labels(result) >= 0).any():
        file.units = _units(pynwb, result, starts)
    else:  # nwbinspector fails on a table without a single spike
        logger.info("The NWB file has no table of units, as there are no spikes to put in it.")
    return file


def _time_zero(result: Spikes, starts: Array, session_start: datetime) -> datetime:
    """The date and time at which the clock of the exported spike times read 0.

    This may precede the session's start, as a rig's clock can run long before it records.
    """
    stated = float(result.source.get("metadata", {}).get("session_start_clock", 0))
    first = result.segment_starts[:1].sum() - stated  # in seconds since the session's start
    return session_start + timedelta(seconds=first - starts[:1].sum())


def _text(value: Any) -> Any:
    if isinstance(value, list):
        return [_text(item) for item in value]
    return storable(value) if isinstance(value, str) else value


def _column(pynwb: Any, name: str, description: str, values: Array) -> Any:
    data = _text(values.tolist()) if values.dtype.kind == "U" else values
    return pynwb.core.VectorData(name=name, description=description, data=data)


def _ragged(pynwb: Any, name: str, description: str, rows: list[Array]) -> list[Any]:
    column = _column(pynwb, name, description, np.concatenate(rows))
    ends = np.cumsum([len(row) for row in rows]).astype(np.uint64)
    return [column, pynwb.core.VectorIndex(name=f"{name}_index", data=ends, target=column)]


def _segments(pynwb: Any, result: Spikes, starts: Array) -> Any:
    rate, order = result.sampling_rate, np.argsort(starts, kind="stable")
    columns = [
        ("start_time", "In seconds, on the clock of the spike times", starts),
        ("stop_time", "In seconds, on the same clock", starts + result.segment_lengths / rate),
        ("segment_name", "The segment's name", np.array(result.segment_names, str)),
        ("recorded_start", "Its start on the recording's own clock", result.segment_starts),
        ("sampling_rate", "Samples a second", np.full(len(starts), rate)),
    ]
    if any(result.segment_stimuli):
        columns.append(("stimulus", "Its stimulus", np.array(result.segment_stimuli, str)))
    return pynwb.epoch.TimeIntervals(
        name="segments",
        description="The segments of the recording. Any that overlap are laid end to end.",
        id=order,
        columns=[_column(pynwb, name, about, values[order]) for name, about, values in columns],
    )


def _trials(pynwb: Any, result: Spikes, starts: Array) -> Any:
    events = trials(result, starts)
    columns = [
        ("start_time", "The stimulus's onset, on the clock of the spike times", events["start"]),
        (
            "stop_time",
            "Its end; if that is unknown, the next onset or the segment's end",
            events["stop"],
        ),
        ("stimulus", "Its name", events["stimulus"]),
        ("stimulus_duration", "In seconds, or NaN if it is unknown", events["duration"]),
        ("segment_name", "Its segment", events["segment_name"]),
    ]
    taken = {*(name for name, _, _ in columns), *dir(pynwb.epoch.TimeIntervals), *TRIALS_NAMES}
    further = rows_of(details(result, taken), events["trial"])
    columns += [(name, "From the table of events", values) for name, values in further.items()]
    return pynwb.epoch.TimeIntervals(
        name="trials",
        description="One trial for each stimulus",
        id=events["trial"],
        columns=[_column(pynwb, *column) for column in columns],
    )


def _units(pynwb: Any, result: Spikes, starts: Array) -> Any:
    rate, channels = result.sampling_rate, peak_channels(result)
    time = result.sample_index / rate + starts[result.segment]
    own = trains(result)
    searched = result.observed_time > 0
    masks = members(result.masks.channel, len(result.channel_names))
    observed = [
        _observed(result, rows, masks[channel], searched[:, channel], starts)
        for rows, channel in zip(own, channels, strict=True)
    ]
    columns = [
        *_ragged(pynwb, "spike_times", "Peak times in seconds", [np.sort(time[r]) for r in own]),
        *_ragged(pynwb, "obs_intervals", "When the unit's channel was searched", observed),
        *(_column(pynwb, k, DESCRIPTIONS[k], v) for k, v in properties(result).items()),
    ]
    description = "Spikes detected by spikegpd and not sorted: each row is a channel."
    if isinstance(result, Sorting):
        description = "Units sorted by spikegpd. Spikes that fit no unit are left out."
        columns += [_column(pynwb, *column) for column in _templates(result)]
    return pynwb.misc.Units(
        name="units",
        description=description,
        id=numbers(result),
        columns=columns,
        resolution=1 / rate,
        waveform_rate=float(rate),
    )


def _observed(result: Spikes, rows: Array, masks: Array, searched: Array, starts: Array) -> Array:
    """Intervals x 2: the start and stop in seconds of each period in which a train was observed.

    `rows` are the train's spikes, `masks` the rows of its channel's masks, and `searched` says in
    which segments that channel was searched. A masked stretch counts as observed if the unit still
    has a spike in it, found on its other channels.
    """
    intervals = []
    for segment in np.argsort(starts, kind="stable"):
        samples = np.sort(result.sample_index[rows[result.segment[rows] == segment]])
        if not searched[segment] and not len(samples):
            continue
        here = masks[result.masks.segment[masks] == segment]
        here = here[np.argsort(result.masks.start[here])]
        start, stop = result.masks.start[here], result.masks.stop[here]
        silent = np.searchsorted(samples, start) == np.searchsorted(samples, stop)
        first = np.r_[0, np.maximum.accumulate(stop[silent])]
        last = np.r_[start[silent], result.segment_lengths[segment]]
        intervals.append(np.c_[first, last][first < last] / result.sampling_rate + starts[segment])
    return np.concatenate([np.zeros((0, 2)), *intervals])


def _templates(result: Sorting) -> list[tuple[str, str, Array]]:
    channels = peak_channels(result)
    shapes, places = (
        result.local_templates[result.unit_ids],
        result.template_channels[result.unit_ids],
    )
    units = np.array(result.channel_units, str)[channels]
    columns = [
        ("template", "Samples x template_channels, peaking at 2 ms", shapes),
        ("template_channels", "Channels counted from 0, padded with -1", places),
        ("template_unit", "The template's unit of measurement", units),
    ]
    # NWB fixes the unit of waveform_mean as volts.
    if all(unit in VOLTS for unit in units):
        column = (places == channels[:, None]).argmax(axis=1)
        peak = shapes[np.arange(len(channels)), :, column]
        volts = peak * np.array([VOLTS[unit] for unit in units])[:, None]
        columns.append(("waveform_mean", "The template on its peak channel, in volts", volts))
    return columns
