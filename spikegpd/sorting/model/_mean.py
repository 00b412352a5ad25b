"""A mean of filtered waveforms, and the whitened template that follows from it."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.results import Sorting, template_span
from spikegpd.sorting.model._frame import Frame
from spikegpd.sorting.model._interpolate import cut
from spikegpd.sorting.model._template import Lobe, Template, denoised


class Mean(NamedTuple):
    channels: Array  # indices in the recording
    waveform: Array  # channels x samples, in each channel's unit
    before: int  # samples before the peak
    n_spikes: int

    def on(self, channels: Array) -> Array:
        """The waveform on other channels, which is 0 where it is not known."""
        _, new, old = np.intersect1d(channels, self.channels, return_indices=True)
        waveform = np.zeros((len(channels), self.waveform.shape[1]), np.float32)
        waveform[new] = self.waveform[old]
        return waveform

    def scaled(self, factors: Array) -> "Mean":
        """The mean multiplied by `factors`, which has one for each channel of the recording."""
        return self._replace(waveform=(self.waveform * factors[self.channels, None]).astype("f4"))

    def in_sds(self, frame: Frame) -> "Mean":
        """The mean in SDs of noise. `frame` must include all its channels."""
        noise = frame.whitener.noise[frame.channels.searchsorted(self.channels), None]
        return self._replace(waveform=(self.waveform / noise).astype(np.float32))

    def template(self, frame: Frame, channel: int, rate: float) -> Template:
        """The whitened template of a unit that peaks on the recording's `channel`, at `rate` Hz."""
        peak = int(frame.channels.searchsorted(channel))
        support = frame.support(peak)
        white = frame.whitener(self.on(frame.channels)[:, :: frame.step])
        start = self.before / frame.step - frame.before
        mean = cut(white, support, np.array([start]), frame.length)[0]
        waveform = denoised(mean, max(self.n_spikes, 1))
        return Template(support, waveform, rate, lobe=Lobe(peak, frame.before))


def unit_mean(result: Sorting, u: int, places: Array | None = None) -> Mean:
    """A unit's mean waveform in a result. `places` renumbers the channels, with -1 to drop one."""
    channels = result.template_channels[u]
    if places is not None:
        channels = np.where(channels >= 0, places[channels], -1)
    waveform, before = (
        result.local_templates[u].T[channels >= 0],
        template_span(result.sampling_rate)[0],
    )
    return Mean(channels[channels >= 0], waveform, before, int(result.quality.n_spikes[u]))
