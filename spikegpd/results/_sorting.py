"""What sorting returns."""

from dataclasses import dataclass

import numpy as np

from spikegpd._types import Array
from spikegpd.results._spikes import Spikes, counted

#: No neuron fires twice within this many seconds.
REFRACTORY = 0.0025


@dataclass(frozen=True, eq=False, repr=False)
class Quality:
    """One row for each unit. docs/sorting.md defines the measures and the verdict.

    Attributes
    ----------
    group : array
        The number of the unit's tetrode or group.
    channel : array
        The channel on which it peaks.
    n_spikes : array
        How many spikes it has.
    rate : array
        Spikes a second, over the time that was searched.
    snr : array
        The template's peak over the noise's standard deviation.
    refractory_violations : array
        The share of its intervals that are under 2.5 ms.
    contamination : array
        Those intervals over the number that chance would give.
    presence : array
        The share of the segments, or of the tenths of a lone segment, in which it fires.
    separation : array
        The distance to the nearest other template, in standard deviations of noise.
    nearest_unit : array
        The unit of that template, or -1.
    single : array
        Whether it counts as a single unit.
    """

    group: Array
    channel: Array
    n_spikes: Array
    rate: Array
    snr: Array
    refractory_violations: Array
    contamination: Array
    presence: Array
    separation: Array
    nearest_unit: Array
    single: Array

    @property
    def verdict(self) -> tuple[str, ...]:
        """For each unit, "single unit" or "multi-unit"."""
        return tuple("single unit" if single else "multi-unit" for single in self.single)

    def __len__(self) -> int:
        return len(self.group)

    def __repr__(self) -> str:
        return f"<Quality: {counted(len(self), 'unit')}, {int(self.single.sum())} single>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sorting(Spikes):
    """Spikes with their units, which are numbered from 0.

    Attributes
    ----------
    unit : array
        Each spike's unit, or -1 for a detected spike that fits none.
    quality : Quality
        Each unit's measures and verdict.
    local_templates : array
        Units x samples x the channels in `template_channels`, which is padded with -1.
    template_channels : array
        Units x the channels of each template, padded with -1.
    failed_groups : tuple[str, ...]
        The groups whose sorting failed, by their channels' names; their spikes have no unit.
    """

    unit: Array
    quality: Quality
    local_templates: Array
    template_channels: Array
    failed_groups: tuple[str, ...] = ()

    @property
    def n_units(self) -> int:
        """How many units there are."""
        return len(self.quality)

    @property
    def templates(self) -> Array:
        """Units x samples x all channels, in each channel's unit, with the peak at 2 ms."""
        dense = np.zeros((*self.local_templates.shape[:2], len(self.channel_names)), np.float32)
        for u, channels in enumerate(self.template_channels):
            dense[u][:, channels[channels >= 0]] = self.local_templates[u][:, channels >= 0]
        return dense

    def _columns(self) -> dict[str, Array]:
        return super()._columns() | {"unit": self.unit}

    def _facts(self) -> list[str]:
        units = f"{counted(self.n_units, 'unit')} ({int(self.quality.single.sum())} single)"
        return [units, *super()._facts()]


#: A template spans these seconds before and after its peak.
TEMPLATE_BEFORE, TEMPLATE_AFTER = 0.002, 0.0035


def template_span(rate: float) -> tuple[int, int]:
    """The samples of a template before its peak, and in all."""
    return round(TEMPLATE_BEFORE * rate), round((TEMPLATE_BEFORE + TEMPLATE_AFTER) * rate)
