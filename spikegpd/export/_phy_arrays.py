"""The templates, amplitudes and positions of a result, in the forms that Phy can take."""

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Array
from spikegpd.results import Sorting, Spikes, template_span

#: For channels without usable positions: the pitch of their grid, and the gap between groups, in µm
PITCH, GROUP_GAP = 20.0, 200.0


def templates(result: Spikes, cluster: Array, n_clusters: int) -> Array:
    """Clusters x samples x channels, with the peak in the middle, where Phy expects it."""
    before, length = template_span(result.sampling_rate)
    if isinstance(result, Sorting):
        length = result.local_templates.shape[1]
    middle = max(before, length - before)
    # phylib squeezes a lone template into the wrong shape, so it gets an empty companion.
    dense = np.zeros((max(n_clusters, 2), 2 * middle, len(result.channel_names)), np.float32)
    known = 0
    if isinstance(result, Sorting):
        known = result.n_units
        dense[:known, middle - before : middle - before + length] = result.templates
    for k, rows in list(enumerate(members(cluster, n_clusters)))[known:]:
        if not len(rows):
            continue
        channel = np.bincount(result.channel[rows]).argmax()
        rows = rows[result.channel[rows] == channel]
        if result.waveforms is not None and result.waveform_channels is not None:
            mean, nearby = result.waveforms[rows].mean(axis=0), result.waveform_channels[channel]
            first = middle - round(0.001 * result.sampling_rate)
            dense[k][first : first + len(mean), nearby[nearby >= 0]] = mean[:, nearby >= 0]
        else:  # Phy finds a cluster's channel from its template: one sample marks it
            amplitude = result.amplitude[rows]
            dense[k, middle, channel] = np.copysign(np.abs(amplitude).mean(), amplitude.sum())
    return np.nan_to_num(dense, copy=False)


def factors(result: Spikes, cluster: Array) -> Array:
    """Phy's amplitudes: each spike's absolute amplitude over the mean of its cluster.

    Phy takes them as factors on the cluster's template, which has that mean size.
    """
    sizes = np.abs(result.amplitude).astype(np.float64)
    means = np.bincount(cluster, sizes) / np.bincount(cluster).clip(1)
    return np.asarray(sizes / means.clip(1e-30)[cluster])


def similarity(shapes: Array) -> Array:
    """Templates x templates: the cosine similarity, by which Phy suggests merges."""
    flat = shapes.reshape(len(shapes), -1)
    peak = np.abs(flat).max(axis=1, keepdims=True)
    flat = flat / np.where(peak > 0, peak, 1)
    products = flat @ flat.T
    norms = np.sqrt(np.maximum(products.diagonal(), 1))
    cosine: Array = products / np.outer(norms, norms)
    return cosine


def positions(result: Spikes) -> Array:
    """Channels x 2: a distinct position for each channel, in µm.

    If positions are unknown or coincide, the groups are set side by side, on a grid where needed.
    """
    if result.positions is not None and _distinct(result.positions):
        return result.positions.astype(np.float64)
    places, left = np.zeros((len(result.channel_names), 2)), 0.0
    for group in np.unique(result.channel_groups):
        channels = np.flatnonzero(result.channel_groups == group)
        rank = np.arange(len(channels))
        local = PITCH * np.c_[rank % 2, rank // 2]
        if result.positions is not None and _distinct(result.positions[channels]):
            local = result.positions[channels]
        places[channels] = local + np.array([left - local[:, 0].min(), 0])
        left = places[channels, 0].max() + GROUP_GAP
    return places


def _distinct(places: Array) -> bool:
    return len(np.unique(places, axis=0)) == len(places)
