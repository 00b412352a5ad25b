"""Assessing each unit's quality from a result alone.

The same spikes therefore get the same verdict after a sort, after curation, with known units, and
live.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from spikegpd._support.arrays import members, nan_median
from spikegpd._support.blas_threads import single_threaded_blas
from spikegpd._support.tasks import Tasks
from spikegpd._support.types import Array
from spikegpd.results import (
    REFRACTORY,
    Quality,
    Sorting,
    gathered,
    is_locked,
    stimulus_edges,
)
from spikegpd.sorting.clustering import Snippets
from spikegpd.sorting.model import ByPeak, Template, by_unit, difference, from_arrays
from spikegpd.sorting.quality import _verdict as words
from spikegpd.sorting.quality._cloud import Cohesion, cohesion
from spikegpd.sorting.quality._intervals import refractoriness, violations
from spikegpd.sorting.quality._limit import Modelled, limit_of
from spikegpd.sorting.quality._mains import mains_frequency
from spikegpd.sorting.quality._units import Units

#: For `presence`, a recording of one segment is divided into this many parts.
PARTS = 10
#: The type and the value of each column until a unit is judged. Columns not listed are floats, and
#: start as NaN.
_BLANKS: dict[str, Any] = {
    "group": np.int32(0),
    "channel": np.int32(0),
    "n_spikes": np.int64(0),
    "nearest_unit": np.int32(-1),
    "single": np.bool_(False),
    "retired": np.bool_(False),
    "snr": np.float64(0),
    "separation": np.float64(np.inf),
    "reason": "",
    "label": "",
}


def reassessed(result: Sorting) -> Sorting:
    """Judge a stream's units on its own spikes, keeping the earlier result's template measures."""
    before = result.quality
    quality = assess(result, before.channel)
    kept = ("snr", "separation", "nearest_unit", "x", "y", "amplitude", "width")
    return replace(result, quality=replace(quality, **{k: getattr(before, k) for k in kept}))


def judged_again(result: Sorting, units: list[int]) -> Sorting:
    """The result with some units judged again, after its stimuli have changed."""
    quality = assess(result, result.quality.channel, only=units, unchanged=units)
    return replace(result, quality=quality)


def no_quality() -> Quality:
    return _table({name: _blank(name, 0) for name in Quality.__dataclass_fields__})


def assess(
    result: Sorting,
    channels: Array,
    *,
    only: Collection[int] | None = None,
    unchanged: Collection[int] = (),
    n_numbered: int | None = None,
    tasks: Tasks | None = None,
) -> Quality:
    """The quality table of the result's units, given the peak channel of each in `channels`.

    If `only` is given, just those units are judged, and the other rows are copied from the result.
    Units in `unchanged` have the same spikes as before, and keep their fit and stability. Units
    from `n_numbered` on are new ones that the user will not see.
    """
    columns = {name: _blank(name, len(channels)) for name in Quality.__dataclass_fields__}
    for name, column in columns.items():
        column[: len(result.quality)] = getattr(result.quality, name)
    judge = _Judge(result, channels, unchanged, len(channels) if n_numbered is None else n_numbered)
    chosen = range(len(channels)) if only is None else only
    with single_threaded_blas():
        judge.cluster_afresh(chosen, tasks or Tasks(1))
        for u in chosen:
            row = judge.row(u)
            for name in columns.keys() - {"label", "retired"}:
                columns[name][u] = row.get(name, _BLANKS.get(name, np.nan))
    return _table(columns)


def _blank(name: str, count: int) -> Array:
    value = _BLANKS.get(name, np.nan)
    return np.full(count, value, object if isinstance(value, str) else None)


def _table(columns: dict[str, Any]) -> Quality:
    texts = {name: tuple(column) for name, column in columns.items() if column.dtype == object}
    values: dict[str, Any] = columns | texts
    return Quality(**values)


def doubts_of(result: Sorting) -> tuple[Array, Array]:
    """For each spike, the probability that its label is wrong, and the next likeliest unit."""
    if result.probability is None or result.rival is None:  # as in format 1
        return np.zeros(len(result)), np.full(len(result), -1)
    return np.nan_to_num(1 - result.probability.astype(np.float64), nan=1.0), result.rival


class _Judge:
    def __init__(
        self, result: Sorting, channels: Array, unchanged: Collection[int], n_numbered: int
    ) -> None:
        self._result = result
        self._units = Units(result, channels)
        self._unchanged = unchanged
        self._cohesions: dict[int, Cohesion] = {}
        self._n_numbered = n_numbered
        self._searched = result.observed_time
        self._edges = stimulus_edges(result)
        self._doubts, self._rivals = doubts_of(result)
        self._disputed = members(self._rivals, len(channels))
        disputed = self._rivals >= 0
        self._given_away = np.bincount(
            self._rivals[disputed], self._doubts[disputed], len(channels)
        )
        self._noise = nan_median(result.thresholds.noise)
        self._models: dict[int, Modelled] = {}
        for frame, templates in from_arrays(result.model, result.sampling_rate, len(self._noise)):
            nearby = ByPeak((template.peak, template) for template in templates)
            for u, (main, *_) in by_unit(templates).items():
                if u >= 0 and channels[u] in frame.channels:
                    self._models[u] = Modelled(frame, main, nearby.on(main.channels))

    def cluster_afresh(self, chosen: Collection[int], tasks: Tasks) -> None:
        """Measure the chosen units' fit and stability, by clustering their spikes afresh.

        This is most of the work, and the units are independent, so it is done in parallel.
        """
        quality, units = self._result.quality, self._units
        for u in self._unchanged:
            self._cohesions[u] = Cohesion(quality.fit[u], quality.stability[u])
        if self._result._evidence is not None:
            due = [u for u in chosen if u not in self._cohesions and len(units.matched(u))]
            long = {u for u, (_, main, _) in self._models.items() if main.varies_after < np.inf}
            found = tasks.map_interpreted(_cohesion, ((units.shapes(u), u in long) for u in due))
            self._cohesions.update(zip(due, found, strict=True))

    def row(self, u: int) -> dict[str, Any]:
        row = self._description(u)
        rows, evidence = self._units.rows[u], self._result._evidence
        if not len(rows):
            return row | {"false_share": 0.0, "missed_share": 0.0, "reason": "It has no spikes."}
        if evidence is None:
            row["reason"] = f"An earlier release kept too little to judge it. {words.SORT_AGAIN}"
        elif 2 * len(self._units.matched(u)) < len(rows):
            row["reason"] = (
                f"Few of its spikes were matched, so it lacks evidence. {words.SORT_AGAIN}"
            )
        else:
            row |= self._judgement(u, row["rate"])
        if reason := self._as_artifact(u):
            row |= {"single": False, "reason": reason, "false_share": 1.0}
        return row

    def _description(self, u: int) -> dict[str, Any]:
        result, units = self._result, self._units
        times, channel = units.times(u), int(units.channels[u])
        close, chance = violations(times)
        row = result._measures(u, channel) | {
            "group": result.channel_groups[channel],
            "channel": channel,
            "n_spikes": len(times),
            "rate": len(times) / max(self._searched[:, channel].sum(), 1e-9),
            "refractory_violations": (np.diff(times) < REFRACTORY).sum() / max(len(times) - 1, 1),
            "contamination": close / max(chance, 1),
            "presence": _presence(result, units.rows[u], self._searched[:, channel] > 0),
        }
        noise = self._noise[channel]
        if u in self._models:
            frame, main, neighbours = self._models[u]
            noise = frame.whitener.noise[frame.channels.searchsorted(channel)]
            row["separation"], row["nearest_unit"] = _nearest(main, neighbours)
        return row | {"snr": np.nan_to_num(abs(row["amplitude"]) / noise)}

    def _judgement(self, u: int, rate_hz: float) -> dict[str, Any]:
        """A unit's error estimates and verdict.

        The share of false spikes is the largest of its estimates. The shares of missed spikes are
        combined as independent losses.
        """
        result, units, rows = self._result, self._units, self._units.matched(u)
        assert result._evidence is not None
        evidence, doubts = gathered(result._evidence, rows), self._doubts[rows]
        intervals = refractoriness(units.times(u), result.settings.get("refractory_period"))
        cohesion = self._cohesions[u]
        row = cohesion._asdict() | {"refractory_period": intervals.period_s}

        rivals, missed = self._rivals[rows], []
        if u in self._models:
            log_odds = evidence["log_odds"].astype(float)
            limit = limit_of(log_odds, rate_hz, self._models[u], self._threshold_sd(u))
            row["amplitude_limit"] = limit.size_share * np.median(result.amplitude[rows])
            rivals = np.where(limit.doubts > doubts, -1, rivals)
            doubts = np.maximum(doubts, limit.doubts)
            missed.append(words.near_noise(limit.missed_share))
        false = max(
            self._confusion(doubts.mean(), int(np.bincount(rivals + 1, doubts).argmax()) - 1),
            words.broken_period(intervals.false_share, intervals.n_violations, intervals.period_s),
            words.unstable(np.nan_to_num(1 - cohesion.stability)),
            words.misfit(cohesion.misfit_share(len(rows))),
            words.unrecognised(evidence["unrecognised"].mean()),
        )
        n_true, n_lost = len(rows) * (1 - false.share), self._given_away[u]
        if (n_spikes := len(units.rows[u])) > len(rows):  # a person has added spikes of no unit
            cause = max(false, words.unmatched(1 - len(rows) / n_spikes))
            false = cause._replace(share=1 - n_true / n_spikes)

        elsewhere = self._confusion(n_lost / (n_true + n_lost + 1e-9), self._likeliest_taker(u))
        if merge_candidates := units.merge_candidates(u):
            n_theirs = sum(each.n_spikes for each in merge_candidates)
            share, closest = n_theirs / (n_theirs + len(rows)), max(merge_candidates)
            part = words.part_of_neuron(share, self._name(closest.unit), closest.evidence)
            elsewhere = max(elsewhere, part)
        missed.append(elsewhere)
        missed_share = 1 - float(np.prod([1 - doubt.share for doubt in missed]))
        single, reason = words.verdict(n_spikes, false.share, missed_share, max(false, *missed))
        if u not in self._models:
            reason += " The result lacks the evidence on its limit of amplitude."
        shares = {"false_share": false.share, "missed_share": missed_share}
        return row | shares | {"single": single, "reason": reason}

    def _as_artifact(self, u: int) -> str:
        times = self._units.times(u)
        if is_locked(times, self._edges):
            remedy = "Discard it, or blank the stimuli."
            return words.artifact("a stimulus with under 0.1 ms of jitter", remedy)
        if grid_hz := mains_frequency(times):
            return words.artifact(f"the mains at {grid_hz} Hz", "Discard it, and check the ground.")
        return ""

    def _threshold_sd(self, u: int) -> float:
        """The detection threshold on the unit's channel and polarity, in SDs of noise."""
        result, channel = self._result, self._units.channels[u]
        side = int(np.median(result.amplitude[self._units.rows[u]]) > 0)
        sizes = (
            np.abs(result.thresholds.value[:, channel, side]) / result.thresholds.noise[:, channel]
        )
        return float(np.nan_to_num(nan_median(sizes), posinf=0))

    def _likeliest_taker(self, u: int) -> int:
        rows = self._disputed[u]
        return int(np.bincount(self._result.unit[rows] + 1, self._doubts[rows], 1).argmax()) - 1

    def _confusion(self, share: float, rival: int) -> words.ErrorEstimate:
        return words.near_noise(share) if rival < 0 else words.confused(share, self._name(rival))

    def _name(self, u: int) -> str:
        return f"unit {u}" if u < self._n_numbered else "a new unit"


def _cohesion(arguments: tuple[Snippets, bool]) -> Cohesion:
    return cohesion(*arguments)


def _presence(result: Sorting, rows: Array, searched: Array) -> float:
    if len(searched) > 1:
        return len(np.unique(result.segment[rows])) / max(int(searched.sum()), 1)
    parts = PARTS * result.sample_index[rows] // max(result.segment_lengths[0], 1)
    return len(np.unique(parts)) / PARTS


def _nearest(main: Template, neighbours: list[Template]) -> tuple[float, int]:
    """The distance from a unit's main template to the nearest other unit's, and that unit."""
    distances = [
        (difference(main.channels, main.waveform, other.channels, other.waveform)[0], u)
        for u, (other, *_) in by_unit(neighbours).items()
        if u != main.unit and u >= 0
    ]
    return min(distances, default=(np.inf, -1))
