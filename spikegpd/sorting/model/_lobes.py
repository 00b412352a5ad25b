"""Choosing the lobe (peak or trough) of a unit's templates on which its spikes are timed."""

from dataclasses import replace

import numpy as np

from spikegpd._support.types import Array
from spikegpd.detection import EVENTS
from spikegpd.results import template_span
from spikegpd.sorting.model._frame import Frame
from spikegpd.sorting.model._interpolate import cut
from spikegpd.sorting.model._mean import Mean
from spikegpd.sorting.model._template import Lobe, Template, by_part

#: A lobe is placed to this fraction of a position.
LOBE_STEP = 1 / 8


def with_lobes(templates: list[Template], frame: Frame, sign: float) -> list[Template]:
    """The templates with their lobes set. Those of one unit and part share one lobe.

    `sign` is the polarity of most detected spikes.
    """
    lobes = {key: _lobe(own[0], frame, sign) for key, own in by_part(templates).items()}
    return [replace(t, lobe=lobes[t.unit, t.part]) for t in templates]


def filtered_at(template: Template, frame: Frame, positions: Array) -> Array:
    """Channels x positions: a template with the whitening undone, in each channel's unit."""
    filtered = frame.whitener.undo(template.channels, template.waveform).astype(np.float32)
    return cut(filtered, np.arange(len(filtered)), positions, 1)[:, :, 0].T


def height(template: Template, frame: Frame) -> float:
    """The filtered value of a template at its lobe."""
    values = filtered_at(template, frame, np.array([template.lobe.position]))
    return float(values[template.channels == template.lobe.channel].sum())


def layer_heights(template: Template, frame: Frame) -> Array:
    """The filtered value at the template's lobe, for each of its layers."""
    return np.array([height(replace(template, waveform=w), frame) for w in template.layers])


def mean_of(templates: list[Template], frame: Frame, n_spikes: int) -> Mean:
    """The rate-weighted mean of some templates, unwhitened and aligned on the first one's lobe."""
    (before, length), main = template_span(frame.rate), templates[0]
    moved = [t if t is main else t.moved(main.channels) for t in templates]
    waveform = np.average([t.waveform for t in moved], 0, [t.rate + 1e-9 for t in templates])
    positions = main.lobe.position + (np.arange(length) - before) / frame.step
    filtered = filtered_at(replace(main, waveform=waveform), frame, positions)
    return Mean(frame.channels[main.channels], filtered, before, n_spikes)


def _lobe(template: Template, frame: Frame, sign: float) -> Lobe:
    """The largest lobe, unless one of the usual polarity is nearly as large, as in the detector."""
    reach = round(frame.spike_reach)
    positions = frame.before + np.arange(-reach, reach, LOBE_STEP)
    values = filtered_at(template, frame, positions)
    sizes = np.abs(values)
    if (sign * values).max() >= EVENTS.min_usual_lobe_fraction * sizes.max():
        sizes = sign * values
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    return Lobe(int(template.channels[row]), float(positions[column]))
