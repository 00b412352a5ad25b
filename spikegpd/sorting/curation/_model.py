"""The model of a curated sorting: its templates, and how sure each spike's unit is."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.special import ndtr

from spikegpd._support.types import Array
from spikegpd.results import Sorting
from spikegpd.sorting.curation._draft import overlaps
from spikegpd.sorting.curation._parameters import CURATING
from spikegpd.sorting.curation._parts import Part
from spikegpd.sorting.model import MODEL, Group, Template, by_part, by_unit, difference


def curated_groups(
    automatic: Sorting,
    original: list[Group],
    current: list[Group],
    parts: dict[int, list[Part]],
) -> list[Group]:
    """The groups with new templates for the units in `parts`, where -1 is the discarded spikes.

    The templates of discarded spikes stay as background, which keeps such spikes out of the units.
    """
    groups = []
    seconds = automatic.observed_time.sum(axis=0).clip(1e-9)
    for before, (frame, templates) in zip(original, current, strict=True):
        known = by_unit(before.templates)
        kept = [t for t in templates if t.unit not in parts] + known.get(-1, []) * (-1 in parts)
        for unit in sorted(parts, reverse=True):
            own: list[list[Template]] = []
            for part in parts[unit]:
                if part.share >= CURATING.whole_unit_share:
                    scaled = [
                        replace(t, rate=t.rate * part.share) for t in known.get(part.origin, [])
                    ]
                    own += by_part(scaled).values()
                    continue
                mean = part.long or part.mean
                channel = mean.channels[np.abs(mean.waveform[:, mean.before]).argmax()]
                enough = len(part.rows) >= MODEL.min_spikes or (
                    unit >= 0 and part is parts[unit][0]
                )
                if enough and channel in frame.channels:
                    template = mean.template(frame, channel, len(part.rows) / seconds[channel])
                    own.append([replace(template, needs_detection=part.origin < 0)])
            if unit < 0:
                units = [t for t in kept if t.unit >= 0]
                own = [
                    ts
                    for ts in own
                    if all(_distance(ts[0], t) > CURATING.min_separation_sd for t in units)
                ]
            kept += [
                replace(t, unit=unit, part=k + (unit < 0)) for k, ts in enumerate(own) for t in ts
            ]
        groups.append(Group(frame, kept or [replace(t, unit=-1) for t in before.templates]))
    return groups


def _distance(a: Template, b: Template) -> float:
    return difference(a.channels, a.waveform, b.channels, b.waveform)[0]


def curated_doubts(
    automatic: Sorting, unit: Array, groups: list[Group]
) -> tuple[Array | None, Array | None]:
    """Each spike's probability and rival unit after curation.

    They are the sorter's, with the added uncertainty between the parts of a split unit.
    """
    if automatic.probability is None or automatic.rival is None:
        return None, None
    table = overlaps(automatic.unit, unit)
    table = table[table[:, 0] >= 0]
    #: For each of the sorter's units, the curated unit that has most of its spikes. The extra last
    #: entry is for noise.
    heir = np.full(automatic.n_units + 1, -1, np.int32)
    for origin, new, _ in table[np.argsort(table[:, 2], kind="stable")].tolist():
        heir[origin] = new
    rival = heir[automatic.rival]
    doubt = np.where((rival == unit) & (unit >= 0), 0, 1 - automatic.probability)
    rival[(rival == unit) | (unit < 0)] = -1
    probability = np.where(rival == heir[automatic.rival], automatic.probability, 1 - doubt)

    table = table[table[:, 1] >= 0]
    origins, counts = np.unique(table[:, 0], return_counts=True)
    for origin in origins[counts > 1].tolist():
        rows = np.flatnonzero(automatic.unit == origin)
        siblings = dict(table[table[:, 0] == origin, 1:].tolist())
        for own, (swapped, other) in _swaps(siblings, groups, automatic.channel[rows[0]]).items():
            mine = rows[unit[rows] == own]
            rival[mine[swapped > doubt[mine]]] = other
            probability[mine] *= 1 - swapped
    return np.where(unit < 0, np.nan, probability).astype(np.float32), rival


def _swaps(
    counts: dict[int, int], groups: list[Group], channel: int
) -> dict[int, tuple[float, int]]:
    """For each unit split from one, the share of its spikes that may be a sibling's, and whose.

    `counts` has the number of the original unit's spikes in each.
    """
    units = next((by_unit(g.templates) for g in groups if channel in g.frame.channels), {})
    swaps: dict[int, tuple[float, int]] = {}
    for own, other in permutations(counts.keys() & units.keys(), 2):
        distance = min(_distance(a, b) for a in units[own] for b in units[other])
        # Exact for units with equal counts, and for units with identical waveforms
        share = 2 * ndtr(-distance / 2) * counts[other] / (counts[own] + counts[other])
        swaps[own] = max(swaps.get(own, (0.0, other)), (float(share), other))
    return swaps
