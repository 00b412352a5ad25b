"""Each spike's whitened waveform in a few temporal components, on which its unit is judged."""

import numpy as np

from spikegpd._support.types import Floats, Ints
from spikegpd.results import SHAPE_CHANNELS, SHAPE_COURSES
from spikegpd.sorting.model._frame import Frame
from spikegpd.sorting.model._interpolate import cut, shifted
from spikegpd.sorting.model._template import Template

#: Copies of each template, shifted by these positions, extend the basis to similar shapes.
SHIFTS = np.array([0.0, -1.0, 1.0, -2.5, 2.5])
COPY_WEIGHTS = np.array([1.0, 0.1, 0.1, 0.05, 0.05], np.float32)


def shape_courses(templates: list[Template], frame: Frame) -> Floats:
    """Components x positions: the principal components of the templates, aligned on their lobes."""
    products = np.zeros((frame.length, frame.length))
    for template in templates:
        copies = COPY_WEIGHTS[:, None, None] * template.waveform / np.sqrt(template.energy + 1e-9)
        moved = shifted(copies.astype(np.float32), SHIFTS + template.lobe.position - frame.before)
        rows = moved.reshape(-1, frame.length)
        products += rows.T @ rows
    courses = np.linalg.eigh(products)[1].T[::-1][:SHAPE_COURSES]
    return np.ascontiguousarray(courses, np.float32)


class ShapeMeter:
    """Measures the shapes of the spikes of some templates, as if the tissue were at rest."""

    def __init__(self, templates: list[Template], frame: Frame, courses: Floats) -> None:
        self._templates = templates
        self._channels = frame.nearest[[t.lobe.channel for t in templates], :SHAPE_CHANNELS]
        to_lobes = np.array([frame.before - t.lobe.position for t in templates])
        moved = shifted(np.repeat(courses[None], len(templates), axis=0), to_lobes)
        for own, template in zip(moved, templates, strict=True):
            own[:, np.arange(frame.length) > template.varies_after] = 0
        self._courses = np.ascontiguousarray(moved.transpose(0, 2, 1))
        #: For each template, its layers projected on the basis: layers x channels x components
        self._own: list[Floats] = []
        for template, channels, own in zip(templates, self._channels, self._courses, strict=True):
            on_channels = (channels[:, None] == template.channels).astype(np.float32)
            self._own.append(on_channels @ np.matmul(*template.factors) @ own)

    def __call__(
        self, residual: Floats, which: Ints, positions: Floats, amplitudes: Floats, seconds: float
    ) -> Floats:
        """The shapes as spikes x channels x components, free of overlapping spikes.

        Each is the spike's fitted template plus the `residual` that all the matches leave.
        """
        own = np.array([layers[0] for layers in self._own])
        for k, template in enumerate(self._templates):
            if template.track:
                weights = template.track.weights(np.array([seconds]))[0]
                own[k] += np.tensordot(weights, self._own[k][1 : 1 + len(weights)], 1)
        left = cut(residual, self._channels[which], positions, self._courses.shape[1])
        return np.asarray(left @ self._courses[which] + amplitudes[:, None, None] * own[which])
