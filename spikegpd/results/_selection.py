"""A part of a result. It keeps all numbers and names, and masks what it leaves out."""

from dataclasses import replace
from typing import Any

import numpy as np

from spikegpd._support.types import Array, Bools, Int64s
from spikegpd.errors import SpikeGPDError, some
from spikegpd.readers import channel_indices, samples_between, segment_indices
from spikegpd.results._events import EVENT_FIELDS
from spikegpd.results._join import stacked
from spikegpd.results._masks import NOT_SELECTED, Masks
from spikegpd.results._sorting import Automatic, Sorting
from spikegpd.results._spikes import Result, Spikes, of_spikes
from spikegpd.results._thresholds import Thresholds
from spikegpd.settings import SelectionSettings


def selected(result: Result, asked: SelectionSettings) -> Result:
    """The work of `Spikes.select`."""
    result = result._consistent()
    spans, has_channel = _spans(result, asked), np.ones(len(result.channel_names), bool)
    if asked.channels is not None:
        has_channel[:] = False
        has_channel[channel_indices(result.channel_names, asked.channels)] = True
    first, stop = spans[result.segment].T
    in_time = (first <= result.sample_index) & (result.sample_index < stop)
    keep = has_channel[result.channel]
    if isinstance(result, Sorting):
        has_unit = _units(result, asked.units, has_channel)
        keep = has_unit[result.unit] & (keep | (result.unit >= 0))
    elif asked.units is not None:
        raise SpikeGPDError("These spikes have no units. Sort them first, or select by channels.")
    rows = np.flatnonzero(keep & in_time)
    part = replace(
        of_spikes(result, rows),
        masks=_masks(result, spans, has_channel),
        thresholds=_thresholds(result.thresholds, result._selected_spans(), spans, has_channel),
    )
    part = replace(
        part, **part._of_selected_time({name: getattr(part, name) for name in EVENT_FIELDS})
    )
    if isinstance(result, Sorting):
        part = replace(part, **_unit_fields(result, part, rows, has_unit))
    return part._recounted()


def _spans(result: Spikes, asked: SelectionSettings) -> Int64s:
    """Segments x 2: the first sample that is kept, and the one after the last."""
    spans = result._selected_spans()
    if asked.segments is not None:
        chosen = segment_indices(result.segment_names, asked.segments)
        spans[np.setdiff1d(np.arange(len(spans)), chosen)] = 0
    clock_s, rate_hz = result.segment_starts, result.sampling_rate
    spans = samples_between(asked.start, asked.stop, clock_s, spans, rate_hz)
    spans[spans[:, 0] == spans[:, 1]] = 0
    return spans


def _units(result: Sorting, numbers: list[int] | None, has_channel: Bools) -> Bools:
    """Whether each unit is kept. A last item stands for the spikes in no unit."""
    has_unit = np.append(has_channel[result.quality.channel] & ~result.quality.retired, True)
    if numbers is None:
        return has_unit
    if unknown := [str(u) for u in numbers if u != -1 and u not in result.unit_ids]:
        known = some([str(u) for u in result.unit_ids], 40) or "none"
        raise SpikeGPDError(f"There is no unit {some(unknown)}. The units are: {known}.")
    if elsewhere := [str(u) for u in numbers if not has_unit[u]]:
        raise SpikeGPDError(
            f"Unit {some(elsewhere)} peaks on none of the chosen channels. Give units or channels alone."
        )
    return np.isin(np.append(np.arange(result.n_units), -1), numbers)


def _masks(result: Spikes, spans: Int64s, has_channel: Bools) -> Masks:
    """The masks within the spans, and new ones for all that lies outside."""
    first, stop = (edge[:, None] * has_channel for edge in spans.T)  # segments x channels
    old = result.masks
    limits = first[old.segment, old.channel], stop[old.segment, old.channel]
    parts = [replace(old, start=old.start.clip(*limits), stop=old.stop.clip(*limits))]
    segment, channel = np.indices(first.shape, np.int32).reshape(2, -1)
    reason = np.full(len(segment), NOT_SELECTED, np.uint8)
    parts.append(Masks(segment, channel, 0 * first.ravel(), first.ravel(), reason))
    parts.append(Masks(segment, channel, stop.ravel(), result.segment_lengths[segment], reason))
    masks = stacked(parts)
    return Masks(*(column[masks.start < masks.stop] for column in vars(masks).values()))._merged()


def _thresholds(old: Thresholds, before: Int64s, spans: Int64s, has_channel: Bools) -> Thresholds:
    """Each window expects only the false spikes of its part that is kept."""

    def overlap(spans: Int64s) -> Int64s:
        limits = spans[old.segment].T
        return np.asarray(old.stop.clip(*limits) - old.start.clip(*limits))

    share = (overlap(spans) / np.maximum(overlap(before), 1))[:, None] * has_channel
    return replace(old, expected_false=old.expected_false * share[..., None].astype(np.float32))


def _unit_fields(whole: Sorting, part: Spikes, rows: Array, has_unit: Bools) -> dict[str, Any]:
    """Retire the units that are left out, as `curate` does those that it discards."""
    drift = whole.drift
    if drift is not None:
        drift = replace(
            drift, **{name: own[has_unit[drift.unit]] for name, own in vars(drift).items()}
        )
    model = dict(whole.model)
    for key in (key for key in whole.model if key.endswith("/unit")):
        # Their templates stay as background, which keeps their spikes out of the units that remain.
        units, part_key = model[key], key.removesuffix("unit") + "part"
        is_kept, parts = has_unit[units] | (units < 0), model.get(part_key, 0 * units)
        model[key] = np.where(is_kept, units, -1)
        model[part_key] = np.where(is_kept, parts, parts + (units + 1) * (parts.max(initial=0) + 1))
    automatic = whole._automatic
    if automatic is not None:
        own = of_spikes(replace(whole.automatic, masks=part.masks), rows)._recounted()
        automatic = Automatic(**{name: getattr(own, name) for name in vars(automatic)})
    quality = replace(
        whole.quality, retired=~has_unit[:-1], single=whole.quality.single & has_unit[:-1]
    )
    return {"quality": quality, "drift": drift, "model": model, "_automatic": automatic}
