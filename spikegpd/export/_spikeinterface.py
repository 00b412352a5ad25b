"""SpikeInterface's array of peaks, and its sorting."""

from typing import Any

import numpy as np

from spikegpd._support.imports import optional
from spikegpd._support.types import Array
from spikegpd.export._trains import labels, numbers, properties
from spikegpd.results import Spikes

PEAK = [
    ("sample_index", "int64"),
    ("channel_index", "int64"),
    ("amplitude", "float64"),
    ("segment_index", "int64"),
]
SPIKE = [("sample_index", "int64"), ("unit_index", "int64"), ("segment_index", "int64")]


def to_spikeinterface_peaks(result: Spikes) -> Array:
    """Every spike, in the structured array that SpikeInterface's `detect_peaks` returns.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.

    Returns
    -------
    array
        The fields are sample_index, channel_index, amplitude and segment_index.
    """
    peaks = np.zeros(len(result), PEAK)
    peaks["sample_index"], peaks["segment_index"] = result.sample_index, result.segment
    peaks["channel_index"], peaks["amplitude"] = result.channel, result.amplitude
    return peaks


def to_spikeinterface_sorting(result: Spikes) -> Any:
    """A `NumpySorting` with the quality measures as properties.

    An unsorted result has a unit for each channel. Spikes that fit no unit are left out.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.

    Returns
    -------
    spikeinterface.NumpySorting
        It has the result's segments, each on its clock. It needs the extra `spikeinterface`.
    """
    optional("spikeinterface.core", "spikeinterface")
    from spikegpd.export._timed_sorting import TimedSorting

    result = result._consistent()
    label, units = labels(result), numbers(result)
    rows = np.lexsort((label, result.sample_index, result.segment))
    rows = rows[label[rows] >= 0]
    spikes = np.zeros(len(rows), SPIKE)
    spikes["sample_index"], spikes["segment_index"] = (
        result.sample_index[rows],
        result.segment[rows],
    )
    spikes["unit_index"] = units.searchsorted(label[rows])
    sorting = TimedSorting(spikes, result.sampling_rate, units, result.segment_starts.tolist())
    if len(units):
        for name, values in properties(result).items():
            sorting.set_property("group" if name == "channel_group" else name, values)
    return sorting
