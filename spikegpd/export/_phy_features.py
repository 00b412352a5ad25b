"""Principal components for Phy's feature view."""

from collections.abc import Iterator

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Array
from spikegpd.export._phy_arrays import positions
from spikegpd.readers import Recording
from spikegpd.results import Sorting, Spikes, template_span, traces_of

COMPONENTS, CHANNELS = 3, 4
#: The recording is read in chunks of `CHUNK_SECONDS`. The principal components are estimated from
#: at most `BASIS_CHUNKS` of them.
CHUNK_SECONDS = 2.0
BASIS_CHUNKS = 20


def features(
    result: Spikes, recording: Recording | None, cluster: Array, n_templates: int
) -> tuple[Array, Array] | None:
    """Phy's features, spikes x components x channels, and their channels, clusters x channels.

    Returns None if the result has no features and there is no recording to compute them from.
    """
    if (found := _by_spike(result, recording)) is None:
        return None
    values, table = found
    width = min(table.shape[1], len(table))
    placed = np.zeros((len(result), values.shape[1], width), np.float32)
    channels = np.tile(np.arange(width), (n_templates, 1))
    for k, rows in enumerate(members(cluster, n_templates)):
        if len(rows):  # Phy takes one set of distinct channels for a whole cluster
            near = table[np.bincount(result.channel[rows]).argmax()]
            channels[k] = list(dict.fromkeys([*near[near >= 0], *range(width)]))[:width]
            same = table[result.channel[rows]][:, :, None] == channels[k]
            placed[rows] = np.nan_to_num(values[rows]) @ same.astype(np.float32)
    return placed, channels.astype(np.uint32)


def _by_spike(result: Spikes, recording: Recording | None) -> tuple[Array, Array] | None:
    """Features around each spike's peak channel, spikes x components x neighbours, or None.

    Also returns each channel's neighbours, as channels x neighbours. The sorter's features are used
    if the result has them; otherwise they are computed from the recording.
    """
    if isinstance(result, Sorting) and result.features is not None:
        assert result.feature_channels is not None
        return result.features, result.feature_channels
    if recording is None:
        return None
    places = positions(result)
    table = np.array([np.argsort(np.hypot(*(places - own).T))[:CHANNELS] for own in places])
    size = round(CHUNK_SECONDS * result.sampling_rate)
    keys = result.segment.astype(np.int64) << 40 | result.sample_index // size
    chunks = np.split(np.arange(len(result)), np.flatnonzero(np.diff(keys)) + 1)
    some = _snippets(result, recording, chunks[:: len(chunks) // BASIS_CHUNKS + 1], table)
    covariance = sum(own[:, 0].T @ own[:, 0] for own in some)
    basis = np.linalg.eigh(covariance)[1][:, ::-1][:, :COMPONENTS]
    values = [own @ basis for own in _snippets(result, recording, chunks, table)]
    return np.concatenate(values).transpose(0, 2, 1), table


def _snippets(
    result: Spikes, recording: Recording, chunks: list[Array], table: Array
) -> Iterator[Array]:
    """Yield the filtered waveforms of each chunk's spikes, as spikes x channels x samples."""
    traces, (before, length) = traces_of(result, recording), template_span(result.sampling_rate)
    for rows in chunks:
        samples, segment = result.sample_index[rows], int(result.segment[rows[0]])
        start = max(int(samples[0]) - before, 0)
        stop = min(int(samples[-1]) + length, int(result.segment_lengths[segment]))
        filtered = np.nan_to_num(traces.read(start, stop, segment))
        at = (samples[:, None] - start - before + np.arange(length)).clip(0, len(filtered) - 1)
        yield filtered[at[:, None, :], table[result.channel[rows]][:, :, None]]
