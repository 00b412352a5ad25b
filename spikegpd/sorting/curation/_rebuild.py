"""From a draft to a result. Units whose spikes have not changed keep all that they had."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from spikegpd._arrays import members, nan_median
from spikegpd._types import Array
from spikegpd.errors import some, warn
from spikegpd.readers import Recording
from spikegpd.results import (
    CURATION,
    Automatic,
    Drift,
    Quality,
    Sorting,
    clock_offsets,
    template_span,
)
from spikegpd.sorting._apply import STRETCH_SPIKES, STRETCHES, Stretch
from spikegpd.sorting._assemble import Unit, drift_of, padded
from spikegpd.sorting._blas_threads import single_threaded_blas
from spikegpd.sorting.curation._draft import Draft
from spikegpd.sorting.curation._evidence import weigh
from spikegpd.sorting.curation._model import curated_doubts, curated_groups
from spikegpd.sorting.curation._parameters import CURATING
from spikegpd.sorting.curation._parts import Part, Parts
from spikegpd.sorting.model import MODEL, Group, from_arrays, to_arrays
from spikegpd.sorting.quality import assess, doubts_of


def rebuilt(draft: Draft, recording: Recording | None) -> Sorting:
    current = draft.result
    if draft.steps == list(current.curation):
        return replace(current, unit=draft.unit)
    with single_threaded_blas():
        return _Rebuilding(draft, recording).result()


class _Rebuilding:
    def __init__(self, draft: Draft, recording: Recording | None) -> None:
        self._draft = draft
        self._current = current = draft.result
        self._automatic = automatic = current.automatic
        self._count = len(draft.retired)
        self._original = _groups_of(automatic)
        self._source = Parts(automatic, self._original, recording)
        self._clock = clock_offsets(current)[current.segment]
        self._clock += current.sample_index / current.sampling_rate
        moved = draft.unit != current.unit
        changed = set(np.unique(np.r_[draft.unit[moved], current.unit[moved]]).tolist())
        changed |= set(range(current.n_units, self._count))
        changed |= {u for u in current.unit_ids.tolist() if draft.retired[u]}
        trains = members(draft.unit, self._count)
        #: For each unit that has changed, and for -1 if what is discarded has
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
        original = {field.name: getattr(automatic, field.name) for field in fields(Automatic)}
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
            _automatic=replace(Automatic(**original), unit=automatic.unit.copy()),
            warnings=self._warnings(),
        )
        peaks = np.array([unit.channel for unit in units], int)
        return replace(result, quality=self._quality(result, peaks, groups))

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
        largest = np.sort(np.argsort(-np.ptp(waveform, axis=1))[: MODEL.template_channels])
        channels, waveform = channels[largest], waveform[largest]
        channel = int(channels[np.abs(waveform[:, before]).argmax()])
        return Unit(channel, channels, waveform, self._sizes_over_time(parts, channels))

    def _sizes_over_time(self, parts: list[Part], channels: Array) -> list[Stretch]:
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
        return [Stretch(*row) for row in zip(*places, sizes, strict=True)]

    def _quality(self, result: Sorting, peaks: Array, groups: list[Group]) -> Quality:
        before = self._current.quality
        columns: dict[str, Any] = {
            name: np.resize(
                np.array(values, object if isinstance(values, tuple) else None), self._count
            )
            for name, values in vars(before).items()
        }
        again = {u: self._merged_in(self._parts.get(u, [])) for u in self._to_judge(result)}
        for name, values in vars(assess(result, peaks, groups, again)).items():
            columns[name][list(again)] = values
        for u in again:
            if cause := self._why_unjudged(self._parts.get(u, []), bool(groups)):
                columns["single"][u], columns["reason"][u] = False, cause
                columns["false_share"][u] = columns["missed_share"][u] = np.nan
            if not columns["snr"][u]:  # no whitener knows its noise
                noise = nan_median(result.thresholds.noise[:, peaks[u]])
                columns["snr"][u] = np.abs(result.local_templates[u]).max() / noise
        columns["nearest_unit"][np.append(self._draft.retired, False)[columns["nearest_unit"]]] = -1
        columns |= {"reason": tuple(columns["reason"]), "label": tuple(self._draft.labels)}
        columns["retired"] = np.array(self._draft.retired, bool)
        return Quality(**columns)

    def _to_judge(self, result: Sorting) -> list[int]:
        """The units that have changed, and those that lie next to one or are confused with one."""
        changed = self._parts.keys() - {-1}
        if result.probability is None:
            return sorted(changed)
        before = self._current.quality
        chosen = changed | set(np.flatnonzero(np.isin(before.nearest_unit, list(changed))).tolist())
        for version in (self._current, result):
            doubts, rivals = doubts_of(version)
            rows = np.isin(rivals, list(changed))
            confused = np.bincount(version.unit[rows], doubts[rows], self._count)[: len(before)]
            chosen |= set(
                np.flatnonzero(confused > CURATING.confused_share * before.n_spikes).tolist()
            )
        for u in sorted(chosen - changed):  # what a merge brought in still counts
            self._parts[u] = self._source.of(np.flatnonzero(result.unit == u), read=False)
        return sorted(chosen)

    def _merged_in(self, parts: list[Part]) -> float:
        """The share of a unit in parts that nothing ties to its largest."""
        apart = 0
        for part in parts[1:]:
            times = self._clock[parts[0].rows], self._clock[part.rows]
            apart += len(part.rows) * (not weigh(parts[0].mean, part.mean, *times).reason)
        return apart / max(sum(len(part.rows) for part in parts), 1)

    @staticmethod
    def _why_unjudged(parts: list[Part], has_model: bool) -> str:
        remedy = "Sort the recording with these as its units for a verdict."
        if parts and parts[0].origin < 0:
            return f"The sorter matched few of its spikes, so their odds are not known. {remedy}"
        if parts and not has_model:
            return f"It has changed, and an earlier release kept too little to judge it. {remedy}"
        return ""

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
        if result.probability is None and units:
            warn(
                f"{CURATION}An earlier release kept no model, so the units that have changed have no "
                "verdict, separation or estimates of errors.",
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


def _stretches(drift: Drift, unit: int, columns: Array) -> list[Stretch]:
    rows = drift.unit == unit
    values = drift.segment[rows], drift.sample_index[rows], drift.size[rows][:, columns]
    return [Stretch(*row) for row in zip(*values, strict=True)]
