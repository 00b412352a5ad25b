"""What sorting returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.types import Array
from spikegpd.errors import warn
from spikegpd.results._clock import clock_times
from spikegpd.results._locking import is_locked, stimulus_edges
from spikegpd.results._measures import measures
from spikegpd.results._motion import Motion
from spikegpd.results._quality import MEASURES, Quality
from spikegpd.results._spikes import Spikes, counted

#: The prefix of the warnings that curation adds
CURATION = "Curation: "
EDITED = (
    "The result's .unit was edited, so it is taken as curated: its templates and its quality are "
    "computed again. Use spikegpd.curate, which also records the steps."
)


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Automatic:
    """The fields of a `Sorting` that curating changes, as the sorter left them."""

    unit: Array
    quality: Quality
    local_templates: Array
    template_channels: Array
    probability: Array | None = None
    rival: Array | None = None
    drift: Drift | None = None
    model: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Judged:
    """A quality table, and a copy of the `unit` array for which it was computed.

    Comparing the copy with a result's `unit` shows whether the user has edited that array.
    """

    quality: Quality
    unit: Array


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
    motion : Motion | None
        The tissue's displacement along a probe, by time and depth. None without a probe.
    model : dict[str, array]
        The whiteners and templates with which ``units=`` finds these units again.
    curation : tuple[dict, ...]
        The steps that `curate` took, in order.
    _automatic : Automatic | None
        What they changed, for `automatic`.
    _evidence : array | None
        What the verdicts need of each spike. Formats 1 and 2 lack it.
    _judged : object
        A copy of `unit`, by which an edit of it shows.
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
    motion: Motion | None = None
    model: dict[str, Array] = field(default_factory=dict)
    curation: tuple[dict[str, Any], ...] = ()
    _automatic: Automatic | None = None
    _evidence: Array | None = None
    _judged: _Judged | None = None

    @property
    def n_units(self) -> int:
        """How many numbers have been given to units: the rows of `templates` and `quality`."""
        return len(self.quality)

    @property
    def unit_ids(self) -> Array:
        """The numbers of the units, without those that `curate` has retired."""
        return np.flatnonzero(~self.quality.retired)

    @property
    def automatic(self) -> Self:
        """The result as the sorter left it, before any curation."""
        if self._automatic is None:
            return self._unedited()
        said = tuple(text for text in self.warnings if not text.startswith(CURATION))
        return replace(self, **vars(self._automatic), curation=(), _automatic=None, warnings=said)

    @property
    def templates(self) -> Array:
        """Units x samples x all channels, in each channel's unit, with the peak at 2 ms."""
        dense = np.zeros((*self.local_templates.shape[:2], len(self.channel_names)), np.float32)
        for u, channels in enumerate(self.template_channels):
            dense[u][:, channels[channels >= 0]] = self.local_templates[u][:, channels >= 0]
        return dense

    def __post_init__(self) -> None:
        super().__post_init__()
        judged = self._judged
        if not judged or judged.quality is not self.quality or len(judged.unit) != len(self.unit):
            # Files of the first release may hold edited unit numbers with no row in `quality`.
            known = np.where(self.unit < self.n_units, self.unit, -1)
            object.__setattr__(self, "_judged", _Judged(self.quality, known))
        # The sorter's own assignment no longer applies once spikes were added or removed.
        if self._automatic and len(self._automatic.unit) != len(self.unit):
            object.__setattr__(self, "_automatic", None)

    def _unedited(self) -> Self:
        """The result with any direct edit of `unit` undone; `self` if there was none."""
        assert self._judged
        if np.array_equal(self.unit, self._judged.unit):
            return self
        return replace(self, unit=self._judged.unit.copy())

    def _consistent(self) -> Self:
        if self._unedited() is self:
            return self
        warn(EDITED)
        # Looked up by name, as `sorting` imports this package and cannot be imported from it.
        curated: Self = resolve_name("spikegpd:curate")(self)
        return curated

    def _has_units_of(self, other: Spikes) -> bool:
        return isinstance(other, Sorting) and (
            other.local_templates is self.local_templates
            or np.array_equal(other.local_templates, self.local_templates)
        )

    def _measures(self, u: int, channel: int) -> dict[str, Any]:
        """Unit `u`'s x, y, amplitude and width, from its template, which peaks on `channel`."""
        template, rate = (self.local_templates[u], self.template_channels[u]), self.sampling_rate
        values = measures(*template, channel, template_span(rate)[0], rate, self.positions)
        return dict(zip(MEASURES, values, strict=True))

    def _measured(self) -> Self:
        """The result with `_measures` of all units in its `quality`. Formats 1 and 2 lack them."""
        rows = [self._measures(u, channel) for u, channel in enumerate(self.quality.channel)]
        columns: dict[str, Any] = {k: np.array([row[k] for row in rows], float) for k in MEASURES}
        return replace(self, quality=replace(self.quality, **columns))

    def _rejudged(self, earlier: Spikes) -> Self:
        """The result with its verdicts updated for new stimuli; `earlier` has the old stimuli.

        A unit is judged again only if it is locked like an artifact to one set and not the other.
        """
        edges = stimulus_edges(earlier), stimulus_edges(self)
        result = self._unedited()
        trains = (clock_times(self, rows) for rows in members(result.unit, self.n_units))
        changed = [
            u
            for u, times in enumerate(trains)
            if is_locked(times, edges[0]) != is_locked(times, edges[1])
        ]
        if changed:
            # Looked up by name, as `sorting` imports this package and cannot be imported from it.
            result = resolve_name("spikegpd.sorting:judged_again")(result, changed)
        if self._automatic:
            quality = self.automatic._rejudged(earlier).quality
            result = replace(result, _automatic=replace(self._automatic, quality=quality))
        return replace(result, unit=self.unit)

    def _recounted(self) -> Self:
        """The result with each unit's count and rate recomputed from the spikes that it holds."""
        counts = np.bincount(self.unit[self.unit >= 0], minlength=self.n_units)
        seconds = self.observed_time.sum(axis=0)[self.quality.channel]
        quality = replace(self.quality, n_spikes=counts, rate=counts / np.maximum(seconds, 1e-9))
        return replace(self, quality=quality)

    def _columns(self, text: Callable[[str], str]) -> dict[str, Array]:
        return super()._columns(text) | {"unit": self.unit}

    def _facts(self) -> list[str]:
        units = f"{counted(len(self.unit_ids), 'unit')} ({int(self.quality.single.sum())} single)"
        return [units, *["curated"] * bool(self.curation), *super()._facts()]


#: The seconds that a template spans before and after its peak
TEMPLATE_BEFORE, TEMPLATE_AFTER = 0.002, 0.0035


def template_span(rate: float) -> tuple[int, int]:
    """The number of a template's samples before its peak, and its whole length in samples."""
    return round(TEMPLATE_BEFORE * rate), round((TEMPLATE_BEFORE + TEMPLATE_AFTER) * rate)
