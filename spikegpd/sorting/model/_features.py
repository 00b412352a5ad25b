"""Waveform features of each spike, by which units can be judged without the recording."""

import numpy as np

from spikegpd._support.types import Array
from spikegpd.results import Sorting, template_span
from spikegpd.sorting.model._arrays import Group
from spikegpd.sorting.model._frame import Frame, WhitenedChunk
from spikegpd.sorting.model._lobes import filtered_at

#: Each spike is projected on this many temporal components, on each of this many channels.
FEATURE_COMPONENTS = 3
FEATURE_CHANNELS = 4


def feature_basis(groups: list[Group], rate: float) -> Array:
    """Components x samples: the principal components of the templates, each scaled to norm 1."""
    before, length = template_span(rate)
    rows = [np.zeros((FEATURE_COMPONENTS, length))]
    for frame, templates in groups:
        for template in templates:
            # Shifted copies, so that even one unit gives several components
            for shift in (-0.5, 0.5):
                positions = template.lobe.position + (np.arange(length) - before) / frame.step
                waveform = filtered_at(template, frame, positions + shift)
                rows.append(waveform / max(np.linalg.norm(waveform), 1e-30))
    return _components(rows)


def basis_of(result: Sorting) -> Array:
    """A result's feature basis. For format 1 it is computed from the mean waveforms."""
    if result.feature_basis is not None:
        return result.feature_basis
    means = [mean.T / max(np.linalg.norm(mean), 1e-30) for mean in result.local_templates]
    return _components([np.zeros((FEATURE_COMPONENTS, result.local_templates.shape[1])), *means])


def _components(rows: list[Array]) -> Array:
    basis = np.linalg.svd(np.concatenate(rows), full_matrices=False)[2][:FEATURE_COMPONENTS]
    largest = np.take_along_axis(basis, np.abs(basis).argmax(axis=1)[:, None], 1)
    return np.asarray(basis * np.sign(largest), np.float32)


def feature_channels(frames: list[Frame], n_channels: int) -> Array:
    """For each recording channel, the channels of its spikes' features, padded with -1."""
    table = np.full((n_channels, FEATURE_CHANNELS), -1)
    for frame in frames:
        near = frame.channels[frame.nearest[:, :FEATURE_CHANNELS]]
        table[frame.channels, : near.shape[1]] = near
    return table


def filtered_snippets(piece: WhitenedChunk, samples: Array, channels: Array, rate: float) -> Array:
    """Spikes x channels x samples of the filtered signal, on the span of a result's templates."""
    before, length = template_span(rate)
    windows = np.lib.stride_tricks.sliding_window_view(piece.filtered, length, axis=1)
    starts = (samples - piece.first - before).clip(0, windows.shape[1] - 1)
    return np.asarray(windows[channels, starts[:, None]])


def features(
    frame: Frame, piece: WhitenedChunk, samples: Array, channels: Array, basis: Array
) -> Array:
    """Each spike's features, as spikes x components x nearest channels, padded with 0."""
    near = frame.nearest[channels, :FEATURE_CHANNELS]
    values = np.zeros((len(samples), FEATURE_COMPONENTS, FEATURE_CHANNELS), np.float32)
    waveforms = filtered_snippets(piece, samples, near, frame.rate)
    values[:, :, : near.shape[1]] = np.einsum("ncs,ks->nkc", waveforms, basis)
    return values
