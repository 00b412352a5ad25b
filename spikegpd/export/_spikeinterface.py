"""SpikeInterface's array of peaks, and its sorting."""

from typing import Any

import numpy as np

from spikegpd._types import Array
from spikegpd.errors import optional
from spikegpd.export._trains import labels, peak_channels, properties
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
        It has the result's segments. It needs the extra `spikeinterface`.
    """
    core = optional("spikeinterface.core.numpyextractors", "spikeinterface")
    label = labels(result)
    rows = np.lexsort((label, result.sample_index, result.segment))
    rows = rows[label[rows] >= 0]
    spikes = np.zeros(len(rows), SPIKE)
    spikes["sample_index"], spikes["unit_index"] = result.sample_index[rows], label[rows]
    spikes["segment_index"] = result.segment[rows]
    units = np.arange(len(peak_channels(result)))
    sorting = core.NumpySorting(spikes, result.sampling_rate, units)
    # It counts segments up to the last spike, which loses the silent ones at the end.
    for segment in range(sorting.get_num_segments(), len(result.segment_names)):
        sorting.add_sorting_segment(core.SpikeVectorSortingSegment(spikes, segment, units))
    if len(units):
        for name, values in properties(result).items():
            sorting.set_property("group" if name == "channel_group" else name, values)
    return sorting
