"""Snippets of the filtered signal around spikes, as they are detected or afterwards."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from spikegpd._support.types import Array, Float32s, Int64s, Ints, PathLike
from spikegpd.detection._parameters import STREAM
from spikegpd.errors import SpikeGPDError
from spikegpd.preprocessing import Traces
from spikegpd.readers import channel_indices
from spikegpd.results import Spikes, load, recording_of, reopened, traces_of
from spikegpd.settings import SelectionSettings, checks_keywords, parse


@checks_keywords
def waveforms(
    result: Spikes | PathLike,
    recording: Any = None,
    *,
    channels: Iterable[str | int] | str | int | None = None,
) -> Float32s:
    """Cut each spike's waveform from the recording, as the detector saw it.

    Only the stretches that hold spikes are read.

    Parameters
    ----------
    result : Spikes or path
        What `detect`, `sort` or `select` returned, or its file.
    recording : Recording, path or array, optional
        The recording that the result was made from. Default: the files that the result names.
    channels : list of str or int, optional
        By name. Numbers mean the names that end in them, or else positions from 0. Default: all.

    Returns
    -------
    array
        Spikes x samples x channels as float32, each channel in its unit, from 1 ms before the peak
        to 2 ms after. It is 0 where the signal is masked or has ended.

    Examples
    --------
    >>> import spikegpd
    >>> traces = spikegpd.simulator.simulate(5).traces
    >>> spikes = spikegpd.detect(traces, sampling_rate=15_000)
    >>> spikegpd.waveforms(spikes, traces, channels=[0, 2]).shape[1:]
    (46, 2)
    """
    spikes = result if isinstance(result, Spikes) else load(result)
    if recording is None and not spikes.source.get("paths"):
        raise SpikeGPDError("These spikes did not come from a file. Give their recording as well.")
    opened = recording_of(spikes) if recording is None else reopened(spikes, recording)
    traces, columns = traces_of(spikes, opened), np.arange(opened.n_channels)
    if (names := parse(SelectionSettings, {"channels": channels}).channels) is not None:
        chosen, columns = np.unique(
            channel_indices(spikes.channel_names, names), return_inverse=True
        )
        traces = traces.of_channels(chosen)
    by_channel = np.broadcast_to(columns, (opened.n_channels, len(columns)))
    return cut_waveforms(spikes, traces, by_channel)


def snippet_lags(rate_hz: float) -> Int64s:
    """The samples from 1 ms before a spike to 2 ms after."""
    return np.arange(-round(0.001 * rate_hz), round(0.002 * rate_hz) + 1)


def snippets(traces: Array, rows: Ints, columns: Ints, rate_hz: float) -> Float32s:
    """Spikes x lags x columns from samples x channels, and 0 where there is no signal.

    Each spike has its row, and its own columns, which are padded with -1.
    """
    around, columns = rows[:, None, None] + snippet_lags(rate_hz)[:, None], columns[:, None, :]
    values = traces[around.clip(0, len(traces) - 1), columns]
    present = (around >= 0) & (around < len(traces)) & (columns >= 0) & ~np.isnan(values)
    return np.where(present, values, np.float32(0))


def cut_waveforms(
    spikes: Spikes, traces: Traces, columns: Ints, *, is_live: bool = False
) -> Float32s:
    """Row c of `columns` lists the columns of `traces` that are cut for the spikes on channel c.

    A live stream cannot be read in the detector's own blocks, whose ends may be yet to come.
    """
    read = traces.read if is_live else traces.read_as_detected
    lags = snippet_lags(spikes.sampling_rate)
    shape = len(spikes), len(lags), columns.shape[1]
    try:
        cut = np.empty(shape, np.float32)
    except MemoryError:
        raise SpikeGPDError(
            f"These waveforms would take {4 * np.prod(shape, dtype=float) / 1e9:,.0f} GB. Take fewer "
            "spikes with select, or fewer channels."
        ) from None
    for rows in _batches(spikes, traces.block_samples):
        samples, segment = spikes.sample_index[rows], int(spikes.segment[rows.start])
        start = max(int(samples.min() + lags[0]), 0)
        stop = min(int(samples.max() + lags[-1]) + 1, int(spikes.segment_lengths[segment]))
        piece = read(start, stop, segment)
        cut[rows] = snippets(
            piece, samples - start, columns[spikes.channel[rows]], spikes.sampling_rate
        )
    return cut


def _batches(spikes: Spikes, block_samples: int) -> Iterator[slice]:
    """Runs of spikes that are read together: in one step of one segment, with no empty block between."""
    blocks = spikes.sample_index // block_samples
    breaks = (np.diff(spikes.segment) != 0) | (np.abs(np.diff(blocks)) > 1)
    breaks |= np.diff(blocks // STREAM.max_step_blocks) != 0
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(spikes)] if len(spikes) else []
    return (slice(*pair) for pair in pairwise(edges))
