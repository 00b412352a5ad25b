"""The templates, positions and raw data of a result, in the forms that Phy can take."""

from pathlib import Path
from typing import Any

import numpy as np

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError, logger
from spikegpd.export._trains import members
from spikegpd.results import Sorting, Spikes, input_paths, recording_of, template_span

#: The only names that phylib reads as flat binary
RAW_SUFFIXES = (".dat", ".bin", ".raw")
#: In µm, for positions that have to be made up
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


def similarity(shapes: Array) -> Array:
    """The cosine between each two templates, by which Phy suggests merges."""
    flat = shapes.reshape(len(shapes), -1)
    peak = np.abs(flat).max(axis=1, keepdims=True)
    flat = flat / np.where(peak > 0, peak, 1)
    products = flat @ flat.T
    norms = np.sqrt(np.maximum(products.diagonal(), 1))
    cosine: Array = products / np.outer(norms, norms)
    return cosine


def positions(result: Spikes) -> Array:
    """A distinct place for each channel. Groups that share places are set side by side."""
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


def raw_data(result: Spikes) -> tuple[dict[str, Any], Array]:
    """The values of params.py, and the column of the raw data that holds each channel."""
    n = len(result.channel_names)
    params = {"dat_path": [], "n_channels_dat": n, "dtype": "int16", "offset": 0}
    columns = list(range(n))
    if layout := _layout(result):
        params, columns = layout, [int(name) for name in result.channel_names]
    params |= {"sample_rate": float(result.sampling_rate), "hp_filtered": False}
    return params, np.array(columns, np.int32)


def _layout(result: Spikes) -> dict[str, Any] | None:
    """How Phy reads the source, if that is one plain, interleaved binary file a segment."""
    options, paths = result.source.get("options", {}), input_paths(result)
    description = str(result.source.get("description", ""))
    n, header = options.get("n_channels"), options.get("header_bytes", 0)
    if (
        not (n and options.get("dtype") and "flat binary" in description)
        or "gzipped" in description
        or options.get("channels_first")
        or len(paths) != len(result.segment_names)
        or (len(paths) > 1 and "segments" in options)  # perhaps in another order
        or not set(result.channel_names) <= set(map(str, range(n)))
    ):
        return None
    from spikegpd.readers import parse_dtype

    dtype = parse_dtype(options["dtype"])
    for path, length in zip(map(Path, paths), result.segment_lengths.tolist(), strict=True):
        try:
            size = path.stat().st_size
        except OSError:
            return None
        # phylib follows links before it looks at the name.
        suffixes = {path.suffix, path.resolve().suffix}
        if size != header + length * n * dtype.itemsize or not suffixes <= set(RAW_SUFFIXES):
            return None
    try:
        recording_of(result)
    except SpikeGPDError as error:
        logger.info(f"Phy will show no traces. {error}")
        return None
    name = dtype.name if dtype.isnative else dtype.str
    return {"dat_path": list(map(str, paths)), "n_channels_dat": n, "dtype": name, "offset": header}
