"""From each group's spikes and templates to one result."""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from spikegpd._support.tasks import Tasks
from spikegpd._support.types import Array
from spikegpd.results import Drift, Sorting, Spikes, centre, gathered, template_span
from spikegpd.sorting._apply import Applied, DriftSample
from spikegpd.sorting.matching import Labelled, unlabelled
from spikegpd.sorting.model import (
    ALWAYS,
    MODEL,
    Detected,
    Group,
    SavedUnits,
    Template,
    by_unit,
    feature_channels,
    to_arrays,
)
from spikegpd.sorting.quality import assess, no_quality

#: Spikes are copied into their final order in blocks of this many.
ROWS_AT_ONCE = 100_000


class Unit(NamedTuple):
    channel: int  # where it peaks
    channels: Array
    waveform: Array  # channels x samples
    stretches: list[DriftSample]


def assemble(
    spikes: Spikes,
    applied: list[Applied],
    basis: Array,
    gains: Array,
    saved: SavedUnits | None,
    tasks: Tasks,
) -> Sorting:
    """Join the groups into one result.

    Known units keep their numbers. New ones are numbered by group, and within a group by falling
    signal-to-noise ratio.
    """
    rate = spikes.sampling_rate
    units: dict[int, Unit] = {}
    if saved:  # known units that are not searched for stay empty
        nothing = np.zeros((1, template_span(rate)[1]))
        for u, channel in enumerate(saved.here[saved.earlier.quality.channel].clip(0).tolist()):
            units[u] = Unit(channel, np.array([channel]), nothing, [])
    n_known = len(units)
    elsewhere = np.ones(len(spikes), bool)
    segments, parts, latest = [], [], []
    for group, segment, found, averages, seconds in applied:
        own = _units(group, averages)
        noise = dict(zip(group.frame.channels, group.frame.whitener.noise, strict=True))
        counts = np.bincount(found.unit[found.unit >= 0])
        new = [u for u in averages if u >= n_known and counts[u] >= MODEL.min_spikes]
        new.sort(key=lambda u: -_peak(own[u], rate) / noise[own[u].channel])
        numbers = {u: u for u in own if u < n_known} | {
            u: len(units) + k for k, u in enumerate(new)
        }
        units |= {numbers[u]: own[u] for u in numbers}
        renumbered = np.array([numbers.get(u, -1) for u in range(max(own, default=0) + 1)] + [-1])
        renumbered = renumbered.astype(np.int32)
        unit = renumbered[found.unit]
        rival = np.where(unit < 0, unit, renumbered[found.rival])
        probability = np.where(unit < 0, np.float32(np.nan), found.probability)
        parts.append(found._replace(unit=unit, rival=rival, probability=probability))
        segments.append(segment)
        elsewhere &= ~np.isin(spikes.channel, group.frame.channels)
        templates = [replace(t, unit=numbers.get(t.unit, -1)) for t in group.templates]
        latest.append(Group(group.frame, [_latest(t, seconds) for t in templates]))

    segment = np.concatenate([*segments, spikes.segment[elsewhere]])
    parts.append(unlabelled(Detected.of(spikes).where(elsewhere)))
    found, segment = _in_order(parts, segment)
    parts.clear()
    ordered = [units[u] for u in sorted(units)]
    templates_, channels = padded(ordered, rate)
    values = detected_fields(spikes) | found.columns()
    values.update(segment=segment, waveforms=None)
    result = Sorting(
        **values,
        quality=no_quality(),
        local_templates=templates_,
        template_channels=channels,
        feature_channels=feature_channels([g.frame for g in latest], len(gains)),
        feature_basis=basis,
        drift=drift_of(ordered, channels.shape[1], spikes.positions),
        model=to_arrays(latest) | {"gains": gains},
    )
    n_numbered = n_known if saved and not spikes.settings["new_units"] else None
    peaks = np.array([unit.channel for unit in ordered], int)
    quality = assess(result, peaks, n_numbered=n_numbered, tasks=tasks)
    if saved:
        then, n_new = saved.earlier.quality, len(ordered) - n_known
        label, retired = then.label + ("",) * n_new, np.pad(then.retired, (0, n_new))
        quality = replace(quality, label=label, retired=retired)
    return replace(result, quality=quality)


def _in_order(parts: list[Labelled], segment: Array) -> tuple[Labelled, Array]:
    """The spikes and their segments, sorted by segment, time and unit.

    Parts that are spooled on disk are read in blocks, and are never in memory as a whole.
    """
    keys = (np.concatenate([getattr(p, name) for p in parts]) for name in ("unit", "sample_index"))
    order = np.lexsort((*keys, segment))
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    columns = []
    for own in zip(*parts, strict=True):
        column, done = np.empty((len(order), *own[0].shape[1:]), np.result_type(*own)), 0
        for part in own:
            for first in range(0, len(part), ROWS_AT_ONCE):
                rows = np.arange(first, min(first + ROWS_AT_ONCE, len(part)))
                column[places[done + rows]] = gathered(part, rows)
            done += len(part)
        columns.append(column)
    return Labelled(*columns), segment[order]


def detected_fields(spikes: Spikes) -> dict[str, Any]:
    return {field.name: getattr(spikes, field.name) for field in fields(Spikes)}


def _units(group: Group, averages: dict[int, Any]) -> dict[int, Unit]:
    frame, units = group.frame, {}
    for u, (main, *_) in by_unit(group.templates).items():
        waveform = np.zeros((len(main.channels), template_span(frame.rate)[1]))
        stretches = []
        if u in averages:
            waveform, stretches = averages[u].finish(), averages[u].stretches
        if u >= 0:
            peak = int(frame.channels[main.lobe.channel])
            units[u] = Unit(peak, frame.channels[main.channels], waveform, stretches)
    return units


def _peak(unit: Unit, rate: float) -> float:
    return float(np.abs(unit.waveform[unit.channels == unit.channel, template_span(rate)[0]]).sum())


def _latest(template: Template, seconds: float) -> Template:
    """The template as it is at the end of the recording, from which a later one continues."""
    rate = template.rate_at(seconds)
    history = template.history if rate == template.rate else None
    return replace(template.at(seconds), rate=rate, lifetime=ALWAYS, history=history)


def padded(units: list[Unit], rate: float) -> tuple[Array, Array]:
    width = max((len(unit.channels) for unit in units), default=1)
    templates = np.zeros((len(units), template_span(rate)[1], width), np.float32)
    channels = np.full((len(units), width), -1)
    for u, unit in enumerate(units):
        templates[u, :, : len(unit.channels)] = unit.waveform.T
        channels[u, : len(unit.channels)] = unit.channels
    return templates, channels


def drift_of(units: list[Unit], width: int, positions: Array | None) -> Drift:
    rows = [(u, unit, stretch) for u, unit in enumerate(units) for stretch in unit.stretches]
    sizes = np.zeros((len(rows), width), np.float32)
    places = np.full((len(rows), 2), np.nan)
    for row, (_, unit, stretch) in enumerate(rows):
        sizes[row, : len(unit.channels)] = stretch.size
        if positions is not None:
            places[row] = centre(stretch.size, positions[unit.channels])
    return Drift(
        np.array([u for u, _, _ in rows], np.int32),
        np.array([stretch.segment for _, _, stretch in rows], np.int32),
        np.array([stretch.sample_index for _, _, stretch in rows], np.int64),
        sizes,
        places,
    )
