"""Each spike's whitened waveform as a few numbers, on which its unit is judged."""

import numpy as np

from spikegpd._types import Floats, Ints
from spikegpd.results import SHAPE_CHANNELS, SHAPE_COURSES
from spikegpd.sorting.model._frame import Frame
from spikegpd.sorting.model._interpolate import cut, shifted
from spikegpd.sorting.model._template import Template

#: Copies of each template, moved by these positions, add the shapes that lie close to it.
SHIFTS = np.array([0.0, -1.0, 1.0, -2.5, 2.5])
COPY_WEIGHTS = np.array([1.0, 0.1, 0.1, 0.05, 0.05], np.float32)


def shape_courses(templates: list[Template], frame: Frame) -> Floats:
    """Courses x positions: the principal components of the templates, aligned on their lobes."""
    products = np.zeros((frame.length, frame.length))
    for template in templates:
        copies = COPY_WEIGHTS[:, None, None] * template.waveform / np.sqrt(template.energy + 1e-9)
        moved = shifted(copies.astype(np.float32), SHIFTS + template.lobe.position - frame.before)
        rows = moved.reshape(-1, frame.length)
        products += rows.T @ rows
    courses = np.linalg.eigh(products)[1].T[::-1][:SHAPE_COURSES]
    return np.ascontiguousarray(courses, np.float32)


class ShapeMeter:
    """Measures the shapes of one template's spikes."""

    def __init__(self, template: Template, frame: Frame, courses: Floats) -> None:
        self._channels: Ints = frame.nearest[template.lobe.channel, :SHAPE_CHANNELS].copy()
        to_lobe = np.array([frame.before - template.lobe.position])
        self._courses = shifted(courses[None], to_lobe)[0].T
        on_channels = (self._channels[:, None] == template.channels).astype(np.float32)
        self._own = on_channels @ np.matmul(*template.factors) @ self._courses

    def __call__(self, residual: Floats, positions: Floats, amplitudes: Floats) -> Floats:
        """Spikes x channels x courses, from the signal that all matches leave."""
        left = cut(residual, self._channels, positions, len(self._courses)) @ self._courses
        return np.asarray(left + amplitudes[:, None, None] * self._own)
