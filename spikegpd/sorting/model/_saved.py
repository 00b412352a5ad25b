"""The units of an earlier result as templates for a new recording."""

import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.arrays import nan_median
from spikegpd._support.types import Array
from spikegpd.calibration import matching_channels
from spikegpd.detection import Plan
from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording
from spikegpd.results import Sorting, load
from spikegpd.sorting.model._arrays import Group, from_arrays
from spikegpd.sorting.model._frame import Frame, sorting_band
from spikegpd.sorting.model._lobes import mean_of
from spikegpd.sorting.model._mean import Mean, unit_mean
from spikegpd.sorting.model._parameters import MODEL
from spikegpd.sorting.model._template import Lobe, Template, by_part, by_unit

#: Two sampling rates count as the same if they differ by less than this share.
SAME_RATE = 1e-3


def load_units(given: object) -> Sorting:
    earlier = load(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(earlier, Sorting):
        raise SpikeGPDError("units takes a result of sort, or its file. Sort a recording first.")
    return earlier._consistent()


def stored_gains(earlier: Sorting) -> Array | float:
    """The factors from the earlier recording's stored numbers to physical units.

    Format 1 has only a gain that the user gave.
    """
    return earlier.model.get("gains", earlier.source.get("options", {}).get("gain") or 1.0)


def unit_waveforms(result: Sorting, places: Array) -> dict[int, list[Mean]]:
    """Each unit's plain mean waveform, and its learnt one, which overlapping spikes do not blur.

    A unit of several parts has only the plain one. `places` renumbers the channels.
    """
    counts = result.quality.n_spikes
    waveforms = {u: [unit_mean(result, u, places)] if n else [] for u, n in enumerate(counts)}
    for frame, templates in from_arrays(result.model, result.sampling_rate, len(places)):
        for u, own in by_unit(templates).items():
            if u >= 0 and counts[u] and not any(template.part for template in own):
                mean = mean_of(own, frame, int(counts[u]))
                waveforms[u].append(mean._replace(channels=places[mean.channels]))
    return waveforms


class Known(NamedTuple):
    """One neuron of an earlier result. A unit that was merged by hand holds several."""

    templates: list[Template]
    #: Its filtered mean waveforms, at this recording's gain and in SDs of its noise
    waveforms: list[Mean]

    @property
    def unit(self) -> int:
        return self.templates[0].unit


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
                "The units were sorted in another band. Give the same band as then, or none."
            )
        self.earlier = earlier
        #: For each earlier channel, its index in this recording, or -1. The extra last entry maps
        #: the padding value -1 to itself.
        self.here: Array = np.full(len(earlier.channel_names) + 1, -1)
        self.here[places] = np.arange(len(places))
        self._places = places
        self._groups = [
            Group(replace(frame, channels=self.here[frame.channels]), templates)
            for frame, templates in from_arrays(earlier.model, plan.rate, len(self.here) - 1)
        ]
        #: The channels that a template needs
        self.width = max(
            [MODEL.template_channels, *(g.frame.nearest.shape[1] for g in self._groups)]
        )
        self._merged = {t.unit for _, templates in self._groups for t in templates if t.part}

    def noise_ratios(self, noise: Array) -> Array:
        """Each channel's noise relative to the earlier recording. `noise` is windows x channels."""
        then = nan_median(self.earlier.thresholds.noise)[self._places]
        ratios = nan_median(noise) / np.where(then > 0, then, np.nan)
        return np.where(ratios > 0, ratios, 1.0)

    def channel_groups(self, usable: Array) -> list[Array]:
        """For each earlier group, its channels in this recording that are usable in both."""
        earlier = self.earlier
        usable = usable & (earlier.observed_time[:, self._places] > 0).any(axis=0)
        groups = earlier.channel_groups[self._places]
        return [np.flatnonzero(usable & (groups == number)) for number in np.unique(groups[usable])]

    def units_on(self, channels: Array) -> list[int]:
        """The known units, not retired, that peak on any of this recording's `channels`."""
        quality = self.earlier.quality
        return np.flatnonzero(
            np.isin(self.here[quality.channel], channels) & ~quality.retired
        ).tolist()

    def group(self, channels: Array) -> Group | None:
        """The saved whitener and templates, if they are for just these channels."""
        for frame, templates in self._groups:
            if np.array_equal(frame.channels, channels):
                return Group(frame, [_loosened(template) for template in templates])
        return None

    def widened(self, frame: Frame) -> Frame:
        """The frame, lengthened as needed to hold the known templates."""
        before, after = frame.before, frame.length - frame.before
        for then, _ in self._groups_on(frame):
            before, after = max(before, then.before), max(after, then.length - then.before)
        return replace(frame, before=before, length=before + after)

    def known(self, frame: Frame, gains: Array) -> list[Known]:
        """The known neurons of one group, with their templates converted to `frame`.

        `gains` has each channel's gain relative to the earlier recording.
        """
        neurons = []
        for then, templates in self._groups_on(frame):
            # Unreported templates have no unit number to group them by, so each stands alone.
            sets = [[t] for t in templates if t.unit < 0 and not t.part]
            sets += by_part([t for t in templates if t.unit >= 0 or t.part]).values()
            for own in sets:
                if then.channels[own[0].lobe.channel] in frame.channels:
                    neurons.append([_loosened(_carried(t, then, frame, gains)) for t in own])
        modelled = {t.unit for _, templates in self._groups for t in templates}
        for u in sorted(set(self.units_on(frame.channels)) - modelled):
            if self.earlier.quality.n_spikes[u]:
                neurons.append([self._from_mean(u, frame, gains)])
        return [Known(own, self._waveforms(own, frame, gains)) for own in neurons]

    def _groups_on(self, frame: Frame) -> list[Group]:
        return [g for g in self._groups if np.isin(g.frame.channels, frame.channels).any()]

    def _from_mean(self, u: int, frame: Frame, gains: Array) -> Template:
        """A template from a unit's mean waveform, for format 1, which saved no templates."""
        quality = self.earlier.quality
        mean = unit_mean(self.earlier, u, self.here).scaled(gains)
        template = mean.template(frame, self.here[quality.channel[u]], quality.rate[u])
        return replace(template, unit=u, needs_detection=True)

    def _waveforms(self, own: list[Template], frame: Frame, gains: Array) -> list[Mean]:
        """A neuron's mean waveforms: at the end of its recording, and averaged over all of it."""
        u, counts = own[0].unit, self.earlier.quality.n_spikes
        waveforms = [mean_of(own, frame, max(int(counts[u]) * (u >= 0), MODEL.ample_spikes))]
        if u >= 0 and counts[u] >= MODEL.min_spikes and u not in self._merged:
            mean = unit_mean(self.earlier, u, self.here).scaled(gains)
            channels = np.intersect1d(mean.channels, frame.channels)
            waveforms.append(mean._replace(channels=channels, waveform=mean.on(channels)))
        return [mean.in_sds(frame) for mean in waveforms]


def _loosened(template: Template) -> Template:
    return replace(template, spread=max(template.spread, MODEL.unknown_amplitude_sd))


def _carried(template: Template, then: Frame, now: Frame, gains: Array) -> Template:
    """Convert a template from the frame `then` to the whitener and the channels of `now`."""
    filtered = then.whitener.undo(template.channels, template.waveform)
    channels = then.channels[template.channels]
    traces = Mean(channels, filtered, then.before, 0).on(now.channels) * gains[now.channels, None]
    lead = now.before - then.before
    traces = np.pad(traces, [(0, 0), (lead, now.length - then.length - lead)])
    lobe_channel = int(now.channels.searchsorted(then.channels[template.lobe.channel]))
    support = now.support(lobe_channel)
    return replace(
        template,
        channels=support,
        waveform=now.whitener(traces)[support],
        lobe=Lobe(lobe_channel, template.lobe.position + lead),
        varies_after=template.varies_after + lead,
    )
