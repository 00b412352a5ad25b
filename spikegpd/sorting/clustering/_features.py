"""The features of each spike on which clusters are split and merged."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Floats
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.clustering._snippets import Snippets
from spikegpd.sorting.model import MODEL

#: Principal components are computed from at most this many dimensions, those that vary most. Only a
#: probe has more.
MAX_VALUES = 48
#: Each set of snippets contributes up to about this many to the temporal components.
COURSE_SNIPPETS = 300


class Features(NamedTuple):
    """Spike features, scaled so that noise plus a neuron's least variation has an SD of 1."""

    #: Features x spikes: the size along the mean waveform, then principal components of the rest
    values: Floats
    times: Floats  # seconds, in order
    #: The norm of the mean waveform, on each feature's scale
    size: Floats
    #: The largest SD that the noise and one neuron can give to each feature
    most_sd: Floats
    #: Time constants x spikes: the factor by which fatigue has decayed since the previous spike
    decays: Floats
    #: Functions x spikes: the basis functions of the tissue's displacement at each spike. There are
    #: none if the tissue is still.
    curves: Floats
    #: The speeds at which the mean may drift by itself, with 0 first
    drift_speeds: Floats


def time_courses(sets: list[Snippets]) -> Floats:
    """Positions x components: the principal temporal components of a group's spikes."""
    products = []
    for snippets in filter(len, sets):
        some = snippets.waveforms[:: len(snippets) // COURSE_SNIPPETS + 1]
        rows = some.reshape(-1, some.shape[2])
        products.append(rows.T @ rows)
    return np.ascontiguousarray(principal_axes(np.sum(products, axis=0), CLUSTERING.n_time_courses))


def principal_axes(products: Floats, count: int) -> Floats:
    """The `count` leading eigenvectors of a symmetric matrix, as columns."""
    return np.asarray(np.linalg.eigh(products)[1][:, ::-1][:, :count])


def _relative_sizes(sizes: Floats, mean_size: float) -> Floats:
    """The divisors of the spikes' shapes, since a larger spike departs further from the mean.

    A neuron's own variation grows with the spike's size but the noise does not, so the divisors of
    a faint unit stay near 1.
    """
    own_variance = (CLUSTERING.min_shape_sd * mean_size) ** 2
    relative = (sizes / (mean_size + 1e-9)).clip(0.5, 2)
    return np.asarray((1 + own_variance * relative) / (1 + own_variance))


def features_of(snippets: Snippets, courses: Floats) -> Features:
    count, weights = len(snippets), snippets.robust_weights()
    mean = snippets.mean(weights)
    size = float(np.linalg.norm(mean))
    sizes = snippets.waveforms.reshape(count, -1) @ mean.ravel() / (size + 1e-9)

    shapes = (snippets.waveforms.reshape(-1, len(courses)) @ courses).reshape(count, -1)
    shapes /= _relative_sizes(sizes, size)[:, None]
    shapes -= weights @ shapes / weights.sum()
    along_mean = (mean @ courses).ravel()
    shapes -= np.outer(shapes @ along_mean, along_mean / (along_mean @ along_mean + 1e-9))
    if shapes.shape[1] > MAX_VALUES:
        shapes = shapes[:, np.argsort(-(np.square(weights) @ np.square(shapes)))[:MAX_VALUES]]
    weighted = shapes * weights[:, None]
    components = shapes @ principal_axes(weighted.T @ weighted, CLUSTERING.n_features - 1)

    values = np.vstack([sizes, components.T], dtype=np.float64)
    # The largest eigenvalue of pure noise (Marchenko-Pastur)
    edge = (1 + np.sqrt(shapes.shape[1] / count)) ** 2
    # With few spikes some components are large by chance. Taking the square root of that eigenvalue
    # as the noise variance discounts them.
    variance = np.full(len(values), np.sqrt(edge) + (CLUSTERING.min_shape_sd * size) ** 2)
    variance[0] = 1 + (CLUSTERING.min_shape_sd**2 + MODEL.min_amplitude_sd**2) * size**2
    scale = np.sqrt(variance)
    scaled_size = (size + 1e-9) / scale

    own_sd = np.full(len(values), CLUSTERING.max_shape_sd)
    own_sd[0] = MODEL.max_amplitude_sd
    most_sd = np.sqrt(edge + (own_sd * scaled_size) ** 2)

    intervals = np.diff(snippets.times, prepend=snippets.times[0])
    # The small term keeps clear of subnormal numbers, which are slow.
    decays = np.exp(-intervals / np.array(MODEL.recovery_s)[:, None]) + 1e-20
    place, curves = snippets.place, np.zeros((0, count))
    speeds = CLUSTERING.probe_drift_speeds if place else CLUSTERING.drift_speeds
    if place and place.tissue.moves:
        curves = place.along(place.tissue.curves, snippets.times).T.astype(float)
    values = np.ascontiguousarray(values / scale[:, None])
    return Features(
        values, snippets.times, scaled_size, most_sd, decays, curves, np.array([0, *speeds])
    )
