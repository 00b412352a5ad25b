"""From a draft to a result. Units whose spikes have not changed keep all that they had."""

from dataclasses import fields, replace

import numpy as np

from spikegpd._support.arrays import members
from spikegpd._support.blas_threads import single_threaded_blas
from spikegpd._support.types import Array
from spikegpd.errors import some, warn
from spikegpd.readers import Recording
from spikegpd.results import (
    CURATION,
    Automatic,
    Drift,
    Quality,
    Sorting,
    template_span,
)
from spikegpd.sorting._apply import STRETCH_SPIKES, STRETCHES, DriftSample
from spikegpd.sorting._assemble import Unit, drift_of, padded
from spikegpd.sorting.curation._draft import Draft
from spikegpd.sorting.curation._model import curated_doubts, curated_groups
from spikegpd.sorting.curation._parameters import CURATING
from spikegpd.sorting.curation._parts import Part, Parts
from spikegpd.sorting.model import MODEL, Group, from_arrays, to_arrays
from spikegpd.sorting.quality import assess


def rebuilt(draft: Draft, recording: Recording | None) -> Sorting:
    current = draft.result
    if draft.steps == list(current.curation):
        return replace(current, unit=draft.unit)
    if all(step["step"] == "label" for step in draft.steps[len(current.curation) :]):
        return replace(
            current,
            unit=draft.unit,
            quality=replace(current.quality, label=tuple(draft.labels)),
            curation=tuple(draft.steps),
            _automatic=_kept(current.automatic),
        )
    with single_threaded_blas():
        return _Rebuilding(draft, recording).result()


def _kept(automatic: Sorting) -> Automatic:
    original = {field.name: getattr(automatic, field.name) for field in fields(Automatic)}
    return replace(Automatic(**original), unit=automatic.unit.copy())


class _Rebuilding:
    def __init__(self, draft: Draft, recording: Recording | None) -> None:
        self._draft = draft
        self._current = current = draft.result
        self._automatic = automatic = current.automatic
        self._count = len(draft.retired)
        self._original = _groups_of(automatic)
        self._source = Parts(automatic, self._original, recording)
        moved = draft.unit != current.unit
        changed = set(np.unique(np.r_[draft.unit[moved], current.unit[moved]]).tolist())
        changed |= set(range(current.n_units, self._count))
        changed |= {u for u in current.unit_ids.tolist() if draft.retired[u]}
        trains = members(draft.unit, self._count)
        #: The parts of each unit that has changed, and under -1 those of the discarded spikes if
        #: they have changed
        self._parts = {u: self._source.of(trains[u], read=True) for u in sorted(changed - {-1})}
        if -1 in changed:
            discarded = np.flatnonzero((draft.unit < 0) & (automatic.unit >= 0))
            self._parts[-1] = self._source.of(discarded, read=False)

    def result(self) -> Sorting:
        draft, current, automatic = self._draft, self._current, self._automatic
        units = [self._unit(u) for u in range(self._count)]
        templates, channels = padded(units, current.sampling_rate)
        groups = curated_groups(automatic, self._original, _groups_of(current), self._parts)
        probability, rival = curated_doubts(automatic, draft.unit, groups)
        others = {name: array for name, array in current.model.items() if "/" not in name}
        result = replace(
            current,
            unit=draft.unit,
            local_templates=templates,
            template_channels=channels,
            probability=probability,
            rival=rival,
            drift=current.drift and drift_of(units, channels.shape[1], current.positions),
            model=to_arrays(groups) | others,
            curation=tuple(draft.steps),
            _automatic=_kept(automatic),
            warnings=self._warnings(),
        )
        peaks = np.array([unit.channel for unit in units], int)
        return replace(result, quality=self._quality(result, peaks))

    def _unit(self, u: int) -> Unit:
        current = self._current
        channel = int(current.quality.channel[u]) if u < current.n_units else 0
        before, length = template_span(current.sampling_rate)
        if u not in self._parts:
            known = current.template_channels[u] >= 0
            stretches = _stretches(current.drift, u, known) if current.drift else []
            waveform = current.local_templates[u].T[known]
            return Unit(channel, current.template_channels[u][known], waveform, stretches)
        if not (parts := self._parts[u]):
            return Unit(channel, np.array([channel]), np.zeros((1, length)), [])
        channels = np.unique(np.concatenate([part.mean.channels for part in parts]))
        waveform = np.average(
            [part.mean.on(channels) for part in parts], 0, [len(part.rows) for part in parts]
        )
        width = max(MODEL.template_channels, current.template_channels.shape[1])
        largest = np.sort(np.argsort(-np.ptp(waveform, axis=1))[:width])
        channels, waveform = channels[largest], waveform[largest]
        channel = int(channels[np.abs(waveform[:, before]).argmax()])
        return Unit(channel, channels, waveform, self._sizes_over_time(parts, channels))

    def _sizes_over_time(self, parts: list[Part], channels: Array) -> list[DriftSample]:
        rows = np.sort(np.concatenate([part.rows for part in parts]))
        count = int(np.clip(len(rows) // STRETCH_SPIKES, 1, STRETCHES))
        edges = np.arange(count + 1) * len(rows) // count
        total = np.zeros((count, len(channels), parts[0].mean.waveform.shape[1]), np.float32)
        for part in parts:
            stretch = rows[edges[1:-1]].searchsorted(part.rows, "right")
            waveforms = self._source.varied(part.mean, part.rows, stretch, count)
            _, new, old = np.intersect1d(channels, part.mean.channels, return_indices=True)
            total[:, new] += waveforms[:, old] * np.bincount(stretch, None, count)[:, None, None]
        sizes = np.ptp(total, axis=2) / np.diff(edges)[:, None]
        middles = rows[(edges[:-1] + edges[1:]) // 2]
        places = self._current.segment[middles], self._current.sample_index[middles]
        return [DriftSample(*row) for row in zip(*places, sizes, strict=True)]

    def _quality(self, result: Sorting, peaks: Array) -> Quality:
        """The quality table, with the changed units and those on their channels judged again."""
        changed = self._parts.keys() - {-1}
        beside: set[int] = set()
        for version in (self._current, result) if result._evidence is not None else ():
            channels = version.template_channels[
                [u for u in changed if u < len(version.local_templates)]
            ]
            beside |= set(np.flatnonzero(np.isin(peaks, channels)).tolist()) - changed
        quality = assess(result, peaks, only=sorted(changed | beside), unchanged=beside)
        retired = np.array(self._draft.retired, bool)
        quality.nearest_unit[np.append(retired, False)[quality.nearest_unit]] = -1
        return replace(quality, label=tuple(self._draft.labels), retired=retired)

    def _warnings(self) -> tuple[str, ...]:
        said, result = list(self._current.warnings), self._current
        units = {u: parts for u, parts in self._parts.items() if u >= 0 and parts}
        estimated = [
            str(u) for u in units if any(p.share < CURATING.whole_unit_share for p in units[u])
        ]
        if cause := self._source.unread:
            basis = "amplitudes" if result.features is None else "features"
            warn(
                f"{CURATION}The template and the model of unit {some(estimated)} are estimated from "
                f"the spikes' {basis}, and not averaged on the recording. {cause} To average them, "
                "curate with --recording (recording= in Python).",
                said,
            )
        if result._evidence is None and units:
            warn(
                f"{CURATION}An earlier release kept too little evidence, so the units that have "
                "changed have no verdict or estimates of errors.",
                said,
            )
        for u, parts in units.items():
            if len({result.channel_groups[result.channel[part.rows[0]]] for part in parts}) > 1:
                text = (
                    f"Unit {u} has spikes from groups of channels that share no neuron. Check it."
                )
                warn(CURATION + text, said)
        return tuple(said)


def _groups_of(result: Sorting) -> list[Group]:
    return from_arrays(result.model, result.sampling_rate, len(result.channel_names))


def _stretches(drift: Drift, unit: int, columns: Array) -> list[DriftSample]:
    rows = drift.unit == unit
    values = drift.segment[rows], drift.sample_index[rows], drift.size[rows][:, columns]
    return [DriftSample(*row) for row in zip(*values, strict=True)]
