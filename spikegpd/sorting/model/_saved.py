"""The units of an earlier result as templates for a new recording."""

import os
from dataclasses import replace

import numpy as np

from spikegpd._arrays import nan_median
from spikegpd._types import Array
from spikegpd.calibration import matching_channels
from spikegpd.detection import Plan
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording
from spikegpd.results import Sorting, load, template_span
from spikegpd.sorting.model._arrays import Group, from_arrays
from spikegpd.sorting.model._frame import Frame, sorting_band
from spikegpd.sorting.model._mean import Mean
from spikegpd.sorting.model._parameters import MODEL

#: Clocks differ by less than this share.
SAME_RATE = 1e-3


def load_units(given: object) -> Sorting:
    earlier = load(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(earlier, Sorting):
        raise SpikeGPDError("units takes a result of sort, or its file. Sort a recording first.")
    return earlier._consistent()


def stored_gains(earlier: Sorting) -> Array | float:
    """From the numbers of its recording to their units. Format 1 knows only a gain that was given."""
    return earlier.model.get("gains", earlier.source.get("options", {}).get("gain") or 1.0)


class SavedUnits:
    def __init__(self, earlier: Sorting, recording: Recording, plan: Plan) -> None:
        if abs(earlier.sampling_rate / plan.rate - 1) > SAME_RATE:
            raise SpikeGPDError(
                f"The units are from {earlier.sampling_rate:g} Hz, and this recording is at "
                f"{plan.rate:g} Hz. Sort it by itself."
            )
        places = matching_channels(earlier, recording, plan.band, plan.settings.reference)
        band, then = sorting_band(plan), earlier.settings.get("sorting_band")
        if (band is None) != (then is None) or not np.allclose(band or 0, then or 0, SAME_RATE):
            raise SpikeGPDError(
                "The units were sorted in another band. Give band as it was given then."
            )
        self.earlier = earlier
        #: For each of the earlier channels, its position here, or -1. The last entry is for padding.
        self.here: Array = np.full(len(earlier.channel_names) + 1, -1)
        self.here[places] = np.arange(len(places))
        groups = from_arrays(earlier.model, plan.rate, len(earlier.channel_names))
        self._groups = {tuple(self.here[g.frame.channels]): g for g in groups}

    def noise_ratio(self, noise: Array) -> float:
        """The noise of some windows x channels, over that of the units' recording."""
        then = nan_median(self.earlier.thresholds.noise)[self.here[:-1] >= 0]
        now = nan_median(noise)[self.here[self.here >= 0]]
        return float(nan_median(now / then))

    def channel_groups(self, usable: Array) -> list[Array]:
        """The usable channels here of each earlier group that has units."""
        earlier, groups = self.earlier, []
        usable = np.append(usable, False)[self.here[:-1]] & (earlier.observed_time > 0).any(axis=0)
        for number in np.unique(earlier.quality.group):
            groups.append(np.sort(self.here[:-1][usable & (earlier.channel_groups == number)]))
        return [channels for channels in groups if len(channels)]

    def group(self, channels: Array) -> Group | None:
        """The saved whitener and templates, if they are for just these channels."""
        if (group := self._groups.get(tuple(channels))) is None:
            return None
        templates = [
            replace(t, spread=max(t.spread, MODEL.unknown_amplitude_sd)) for t in group.templates
        ]
        return Group(replace(group.frame, channels=channels), templates)

    def from_means(self, frame: Frame) -> Group:
        """From the units' mean waveforms, for format 1 and for a group that has lost a channel."""
        earlier, quality, templates = self.earlier, self.earlier.quality, []
        here = np.isin(self.here[quality.channel], frame.channels) & ~quality.retired
        for u in np.flatnonzero(here).tolist():
            mean = Mean(
                self.here[earlier.template_channels[u]],
                earlier.local_templates[u].T,
                template_span(frame.rate)[0],
                int(quality.n_spikes[u]),
            )
            template = mean.template(frame, self.here[quality.channel[u]], quality.rate[u])
            templates.append(replace(template, unit=u, needs_detection=True))
        return Group(frame, templates)
