"""What sorting returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from spikegpd._types import Array
from spikegpd.results._spikes import Spikes, counted

#: No neuron fires twice within this many seconds.
REFRACTORY = 0.0025
NO_REASON = "An earlier release judged it, and kept no reason. Sort again for one."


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
    false_share : array
        An estimate of the share of its spikes that are not its neuron's.
    missed_share : array
        An estimate of the share of its neuron's spikes that it lacks.
    reason : tuple[str, ...]
        Why it has its verdict, in words.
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
    false_share: Array = field(default_factory=lambda: np.zeros(0))
    missed_share: Array = field(default_factory=lambda: np.zeros(0))
    reason: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.reason) != len(self):  # as in format 1
            for name in ("false_share", "missed_share"):
                object.__setattr__(self, name, np.full(len(self), np.nan))
            object.__setattr__(self, "reason", (NO_REASON,) * len(self))

    @property
    def verdict(self) -> tuple[str, ...]:
        """For each unit, "single unit" or "multi-unit"."""
        return tuple("single unit" if single else "multi-unit" for single in self.single)

    def __len__(self) -> int:
        return len(self.group)

    def __repr__(self) -> str:
        return f"<Quality: {counted(len(self), 'unit')}, {int(self.single.sum())} single>"


@dataclass(frozen=True, eq=False)
class Drift:
    """How the units' size and position moved: a row for each stretch of a unit's spikes.

    Attributes
    ----------
    unit : array
        The unit's number.
    segment : array
        The segment of the stretch's middle spike.
    sample_index : array
        The sample of that spike.
    size : array
        Rows x the unit's `template_channels`: the mean waveform from peak to peak.
    position : array
        Rows x 2: the centre of those sizes in µm, or NaN where the channels have no positions.
    """

    unit: Array
    segment: Array
    sample_index: Array
    size: Array
    position: Array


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
    probability : array | None
        That each spike is its unit's, and not another's or noise. Format 1 lacks this and the rest.
    rival : array | None
        Each spike's next likeliest unit, or -1 for noise.
    features : array | None
        Spikes x 3 x 4: each filtered waveform along `feature_basis`, on four channels.
    feature_channels : array | None
        Row c lists the channels of the features of spikes on channel c, padded with -1.
    feature_basis : array | None
        3 x the samples of a template: the principal components of the templates.
    drift : Drift | None
        How each unit's size and position moved.
    model : dict[str, array]
        The whiteners and templates with which ``units=`` finds these units again.
    """

    unit: Array
    quality: Quality
    local_templates: Array
    template_channels: Array
    failed_groups: tuple[str, ...] = ()
    probability: Array | None = None
    rival: Array | None = None
    features: Array | None = None
    feature_channels: Array | None = None
    feature_basis: Array | None = None
    drift: Drift | None = None
    model: dict[str, Array] = field(default_factory=dict)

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

    def _has_units_of(self, other: Spikes) -> bool:
        return isinstance(other, Sorting) and (
            other.local_templates is self.local_templates
            or np.array_equal(other.local_templates, self.local_templates)
        )

    def _recounted(self) -> Self:
        """With the counts and the rates of its own spikes."""
        counts = np.bincount(self.unit[self.unit >= 0], minlength=self.n_units)
        seconds = self.observed_time.sum(axis=0)[self.quality.channel]
        quality = replace(self.quality, n_spikes=counts, rate=counts / np.maximum(seconds, 1e-9))
        return replace(self, quality=quality)

    def _columns(self, text: Callable[[str], str]) -> dict[str, Array]:
        return super()._columns(text) | {"unit": self.unit}

    def _facts(self) -> list[str]:
        units = f"{counted(self.n_units, 'unit')} ({int(self.quality.single.sum())} single)"
        return [units, *super()._facts()]


#: A template spans these seconds before and after its peak.
TEMPLATE_BEFORE, TEMPLATE_AFTER = 0.002, 0.0035


def template_span(rate: float) -> tuple[int, int]:
    """The samples of a template before its peak, and in all."""
    return round(TEMPLATE_BEFORE * rate), round((TEMPLATE_BEFORE + TEMPLATE_AFTER) * rate)
