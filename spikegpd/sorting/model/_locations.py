"""Where on a probe the detector's spikes lie."""

from functools import partial
from typing import NamedTuple

import numpy as np

from spikegpd._support.progress import Progress
from spikegpd._support.types import Floats
from spikegpd.sorting.model._frame import Chunk, Detected, Frame
from spikegpd.sorting.model._parameters import MOTION
from spikegpd.sorting.model._reader import Clock
from spikegpd.sorting.model._signal import GroupSignal


class Located(NamedTuple):
    seconds: Floats
    depths_um: Floats
    sides_um: Floats  # across the probe
    sizes: Floats  # with the sign of the peak


def located_spikes(signal: GroupSignal, report: Progress) -> Located:
    """The locations of a group's detected spikes, in order of time."""
    parts = []
    for part in signal.each_filtered(partial(_located, signal.frame, signal.clock), signal.chunks):
        parts.append(part)
        report(len(parts) / len(signal.chunks))
    return Located(*map(np.concatenate, zip(*parts, strict=True)))


def _located(
    frame: Frame, clock: Clock, chunk: Chunk, filtered: Floats, detected: Detected
) -> Located:
    """Locate a chunk's spikes by their centres of mass. `filtered` is channels x samples."""
    assert frame.probe_um is not None
    reach = round(MOTION.locating_window_s * frame.rate)
    samples = detected.sample[:, None] - chunk.start + np.arange(-reach, reach + 1)
    channels = frame.nearest[detected.channel, : MOTION.n_locating_channels]
    signs = np.sign(detected.amplitude)
    values = filtered[channels[:, :, None], samples.clip(0, filtered.shape[1] - 1)[:, None]]
    sizes = (np.nan_to_num(values) * signs[:, None, None].astype(np.float32)).max(axis=2).clip(0)
    weights = (sizes - MOTION.locating_floor_share * sizes.max(axis=1, keepdims=True)).clip(0)
    total = weights.sum(axis=1)
    centres = np.einsum("nc,ncd->dn", weights, frame.probe_um[channels]) / (total + 1e-30)
    # Leave out spikes on the end contacts: a neuron beyond an end seems not to move.
    depths_um = frame.probe_um[:, 1]
    kept = (total > 0) & ~np.isin(depths_um[detected.channel], [depths_um.min(), depths_um.max()])
    columns = centres[1], centres[0], signs * np.linalg.norm(sizes, axis=1)
    seconds = clock.seconds(chunk.segment, detected.sample[kept])
    return Located(seconds, *(column[kept].astype(np.float32) for column in columns))
