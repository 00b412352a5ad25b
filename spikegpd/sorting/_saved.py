"""The units of an earlier result as templates for a new recording."""

import os

import numpy as np

from spikegpd._arrays import nan_median
from spikegpd._types import Array
from spikegpd.calibration import matching_channels
from spikegpd.detection import Plan
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording
from spikegpd.results import Sorting, Spikes, load, template_span
from spikegpd.sorting._cluster import denoised
from spikegpd.sorting._interpolate import cut
from spikegpd.sorting._learn import SAMPLE_CHUNKS, follow, survey
from spikegpd.sorting._match import Template
from spikegpd.sorting._signal import GroupSignal, sorting_band


class SavedUnits:
    def __init__(self, given: object, recording: Recording, plan: Plan) -> None:
        earlier = load(given) if isinstance(given, str | os.PathLike) else given
        if not isinstance(earlier, Sorting):
            raise SpikeGPDError(
                "units takes a result of sort, or its file. Sort a recording first."
            )
        if abs(earlier.sampling_rate / plan.rate - 1) > 1e-3:
            raise SpikeGPDError(
                f"The units are from {earlier.sampling_rate:g} Hz, and this recording is at "
                f"{plan.rate:g} Hz. Sort it by itself."
            )
        places = matching_channels(earlier, recording, plan.band, plan.settings.reference)
        band = sorting_band(plan)
        if earlier.settings.get("sorting_band") != (band and list(band)):
            raise SpikeGPDError(
                "The units were sorted in another band. Give band as it was given then."
            )
        self.earlier = earlier
        #: For each of the earlier channels, its position here, or -1. The last entry is for padding.
        self.here: Array = np.full(len(earlier.channel_names) + 1, -1)
        self.here[places] = np.arange(len(places))

    def warnings(self, spikes: Spikes) -> list[str]:
        """Templates have a size, so they need the gain that they were learnt with."""
        then = nan_median(self.earlier.thresholds.noise)[self.here[:-1] >= 0]
        now = nan_median(spikes.thresholds.noise)[self.here[self.here >= 0]]
        ratio = float(nan_median(now / then))
        warning = f"The noise is {ratio:.2g} times that of the units' recording. Check the gain."
        return [warning] * (ratio < 0.5 or ratio > 2)

    def templates(self, signal: GroupSignal, seed: int) -> dict[int, Template]:
        """The units that peak on this group, whitened for it and with their amplitudes in it."""
        quality, found = self.earlier.quality, {}
        for u in np.flatnonzero(np.isin(self.here[quality.channel], signal.channels)).tolist():
            channels = self.here[self.earlier.template_channels[u]]
            known = np.isin(channels, signal.channels)
            rows, waveform = (
                signal.channels.searchsorted(channels[known]),
                self.earlier.local_templates[u],
            )
            dense = np.zeros((len(signal.channels), len(waveform)), np.float32)
            dense[rows] = waveform[:, known].T
            white = signal.whitener(dense[:, :: signal.step])
            start = template_span(signal.rate)[0] / signal.step - signal.before
            support = np.sort(rows)
            mean = cut(white, support, np.array([start]), signal.length)[0]
            found[u] = Template(
                support,
                denoised(mean, max(int(quality.n_spikes[u]), 1)),
                quality.rate[u],
                spread=0.2,
            )
        if found:
            chunks = signal.sample(SAMPLE_CHUNKS, seed)
            seen = survey(signal, list(found.values()), chunks)
            for template, times, amplitudes in zip(
                found.values(), seen.times, seen.amplitudes, strict=True
            ):
                follow(template, times, amplitudes)
                # No template soaks up the background here, so only the detector can vouch for it.
                template.is_mixed = True
        return found
