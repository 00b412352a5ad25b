"""How far each unit can be trusted, from a result alone."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from spikegpd._arrays import members
from spikegpd._types import Array
from spikegpd.results import REFRACTORY, Quality, Sorting, clock_offsets, template_span
from spikegpd.sorting.matching import log_prior
from spikegpd.sorting.model import ByPeak, Group, Template, by_unit, difference, from_arrays
from spikegpd.sorting.quality._parameters import QUALITY
from spikegpd.sorting.quality._trains import violations

#: A lone segment counts as this many for `presence`.
PARTS = 10
_INTEGERS = {"group": np.int32, "channel": np.int32, "n_spikes": np.int64, "nearest_unit": np.int32}


def reassessed(result: Sorting) -> Sorting:
    """For the spikes of a stream, which keeps the templates of an earlier result."""
    before = result.quality
    groups = from_arrays(result.model, result.sampling_rate, len(result.channel_names))
    quality = assess(result, before.channel, groups)
    kept = ("snr", "separation", "nearest_unit", "label", "retired")
    return replace(result, quality=replace(quality, **{k: getattr(before, k) for k in kept}))


def assess(
    result: Sorting,
    channels: Array,
    groups: list[Group],
    only: Mapping[int, float] | None = None,
) -> Quality:
    """For units that peak on `channels`. The result's own `quality` is not read.

    `only` chooses some units, and gives for each the share of its spikes that a merge brought in
    from what seems another neuron.
    """
    searched = result.observed_time
    clock = clock_offsets(result)[result.segment] + result.sample_index / result.sampling_rate
    trains = members(result.unit, len(channels))
    all_doubts, rivals = doubts_of(result)
    given_away = np.bincount(rivals[rivals >= 0], all_doubts[rivals >= 0], len(channels))
    modelled = {
        u: (group.frame, units, nearby)
        for group in groups
        for units in [by_unit(group.templates)]
        for nearby in [ByPeak((own[0].peak, own[0]) for own in units.values())]
        for u in units
        if u >= 0 and channels[u] in group.frame.channels
    }
    columns: dict[str, list[Any]] = defaultdict(list)
    for u, merged_in in (
        dict.fromkeys(range(len(channels)), 0.0) if only is None else only
    ).items():
        rows, channel = trains[u], int(channels[u])
        doubts = all_doubts[rows]
        times, count = clock[rows], len(rows)
        close, chance = violations(times)
        row = {
            "group": result.channel_groups[channel],
            "channel": channel,
            "n_spikes": count,
            "rate": count / max(searched[:, channel].sum(), 1e-9),
            "snr": 0.0,
            "refractory_violations": (np.diff(times) < REFRACTORY).sum() / max(count - 1, 1),
            "contamination": close / max(chance, 1),
            "presence": _presence(result, rows, searched[:, channel] > 0),
            "separation": np.inf,
            "nearest_unit": -1,
        }
        false = {
            f"It breaks the refractory period {close} times": _intruders(close, chance),
            "It joins spikes that differ in shape, and their times do not show one neuron": merged_in,
        }
        missed = {}
        if u in modelled:
            frame, units, nearby = modelled[u]
            peak = result.local_templates[u, template_span(frame.rate)[0]]
            noise = frame.whitener.noise[frame.channels.searchsorted(channel)]
            row["snr"] = np.abs(peak[result.template_channels[u] == channel]).sum() / noise
            row["separation"], row["nearest_unit"] = _nearest(units[u][0], nearby)
            false["It may hold two neurons that are too alike to part"] = units[u][0].unsplit_share
            missed[_confused_with(-1)] = _unmatched(units[u], frame.per_second)
            missed["It may be one part of a neuron that was split"] = units[u][0].unmerged_share
        likeliest_rival = int(np.bincount(rivals[rows] + 1, doubts, 1).argmax()) - 1
        false[_confused_with(likeliest_rival)] = doubts.sum() / max(count, 1)
        row["false_share"] = max(false.values())
        true = count * (1 - row["false_share"])
        lost = given_away[u] / max(true + given_away[u], 1e-9)
        row["missed_share"] = 1 - np.prod([1 - share for share in (lost, *missed.values())])
        cause = max([*false.items(), *missed.items()], key=lambda item: item[1])[0]
        row["single"], row["reason"] = _verdict(row, cause)
        for name, value in row.items():
            columns[name].append(value)
    return quality_of(columns)


def doubts_of(result: Sorting) -> tuple[Array, Array]:
    """For each spike, the probability that it is not its unit's, and whose it would then be."""
    if result.probability is None or result.rival is None:  # as in format 1
        return np.zeros(len(result)), np.full(len(result), -1)
    return np.nan_to_num(1 - result.probability.astype(np.float64)), result.rival


def quality_of(columns: dict[str, list[Any]]) -> Quality:
    kinds: dict[str, Any] = _INTEGERS | {"single": bool}
    arrays: dict[str, Any] = {
        name: np.array(columns.get(name, []), kinds.get(name, np.float64))
        for name in Quality.__dataclass_fields__
        if name not in ("reason", "label", "retired")
    }
    return Quality(**arrays, reason=tuple(columns.get("reason", ())))


def _presence(result: Sorting, rows: Array, searched: Array) -> float:
    if len(searched) > 1:
        return len(np.unique(result.segment[rows])) / max(int(searched.sum()), 1)
    parts = PARTS * result.sample_index[rows] // max(result.segment_lengths[0], 1)
    return len(np.unique(parts)) / PARTS


def _nearest(main: Template, nearby: ByPeak[Template]) -> tuple[float, int]:
    """The distance from a unit's main template to the nearest main one of another, and its unit."""
    distances = [
        (difference(main.channels, main.waveform, other.channels, other.waveform)[0], other.unit)
        for other in nearby.on(main.channels)
        if other.unit != main.unit and other.unit >= 0
    ]
    return min(distances, default=(np.inf, -1))


def _intruders(close: int, chance: float) -> float:
    """The share f of spikes from other neurons, which give 2f - f² of the close pairs of chance."""
    contamination = max(close - QUALITY.excused_violations, 0) / (
        chance + QUALITY.excused_violations
    )
    return 1 - float(np.sqrt(1 - min(contamination, 0.75)))


def _unmatched(own: list[Template], per_second: float) -> float:
    """The share of a unit's spikes that noise and their own scatter leave too faint to match."""
    norm = np.sqrt([t.energy for t in own]).clip(1e-3)
    rates = np.array([t.rate for t in own]) + 1e-9
    spread = np.array([t.spread for t in own])
    scatter = np.hypot(1, norm * spread)
    size = norm * np.linspace(0, 1, 101)[:, None]  # of a spike along its template, in SDs
    log_odds = (
        size**2 / 2
        - ((size - norm) / scatter) ** 2 / 2
        + log_prior(rates, spread, norm**2, per_second)
    )
    least = np.where(log_odds > 0, size, norm).min(axis=0)
    return float(np.average(ndtr((least - norm) / scatter), weights=rates))


def _confused_with(rival: int) -> str:
    return "It is close to the noise" if rival < 0 else f"It is hard to tell from unit {rival}"


def _verdict(row: dict[str, Any], cause: str) -> tuple[bool, str]:
    """Whether it is a single unit, and why. `cause` is the largest source of its errors."""
    count, false, missed = row["n_spikes"], row["false_share"], row["missed_share"]
    errors = f"{_about(false)} of its spikes are false, and {_about(missed)} are missed"
    limit = QUALITY.max_error_share
    if not count:
        return False, "It has no spikes."
    if false + missed > limit:
        return False, f"{cause}: {errors}."
    # The score test of a proportion (Wilson 1927). A unit with no errors passes from 20 spikes on.
    if false + missed + QUALITY.confidence_sd * np.sqrt(limit * (1 - limit) / count) > limit:
        return False, (
            f"Its {count} spikes are too few to show that under {limit:.0%} are wrong: {errors}."
        )
    return True, f"It stands apart from the noise and from other units: {errors}."


def _about(share: float) -> str:
    return "under 1%" if share < 0.01 else f"about {share:.0%}"
