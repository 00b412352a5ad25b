"""The working copy of each spike's unit, to which the steps of a curation are applied."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, some
from spikegpd.results import Sorting, Spikes, counted, load, storable

#: One step may add at most this many unit numbers, since every number up to the highest has a row
#: in each table.
MOST_NEW_NUMBERS = 10_000


def sorted_result(given: object, taker: str) -> Sorting:
    result = load(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(result, Sorting):
        raise SpikeGPDError(
            f"{taker} takes a result of sort, or its file. Sort the recording first."
        )
    return result


class Draft:
    def __init__(self, result: Sorting) -> None:
        self.result = result
        self.unit: Array = result.unit.astype(np.int32)
        #: For each number that has been given, its label and whether it is retired
        self.labels = list(result.quality.label)
        self.retired: list[bool] = result.quality.retired.tolist()
        self.steps = list(result.curation)

    @property
    def numbers(self) -> list[int]:
        return [u for u, retired in enumerate(self.retired) if not retired]

    def rows(self, unit: int) -> Array:
        self._check([unit])
        return np.flatnonzero(self.unit == unit)

    def split(self, unit: int, parts: Sequence[ArrayLike]) -> list[int]:
        """Give each part a new number. A part is indexes into the unit's spikes, or a mask.

        The unit -1 stands for the spikes in no unit.
        """
        rows, numbers = np.flatnonzero(self.unit < 0) if unit == -1 else self.rows(unit), []
        chosen = [_indexes(part, len(rows), unit) for part in parts]
        if unit >= 0 and sum(map(len, chosen)) >= len(rows):
            raise SpikeGPDError(f"The split takes every spike of unit {unit}. Leave it some.")
        for indexes in chosen:
            numbers.append(new := len(self.retired))
            self._extend(new + 1, retired=False)
            self.unit[rows[indexes]] = new
            self.steps.append({"step": "split", "unit": unit, "new": new, "spikes": len(indexes)})
        return numbers

    def merge(self, lists: Iterable[Iterable[int]]) -> None:
        """Merge the units of each list. Lists that share a unit are merged together."""
        sets: list[set[int]] = []
        for listed in map(list, lists):
            self._check(listed)
            units = set(listed)
            if len(units) < 2:
                raise SpikeGPDError(f"A merge needs two units, and has {sorted(units)}. Add one.")
            joined = units.union(*(other for other in sets if other & units))
            sets = [other for other in sets if not other & units] + [joined]
        heirs: dict[int, int] = {}
        for first, *others in map(sorted, sets):
            if any(self.labels[u] != self.labels[first] for u in others):
                self.labels[first] = ""
            heirs |= dict.fromkeys(others, first)
            self.steps.append({"step": "merge", "units": [first, *others]})
        self._retire(heirs)

    def discard(self, units: Sequence[int]) -> None:
        self._check(units)
        if units:
            self._retire(dict.fromkeys(units, -1))
            self.steps.append({"step": "discard", "units": sorted(set(units))})

    def label(self, unit: int, label: str) -> None:
        self._check([unit])
        if (label := storable(label)) != self.labels[unit]:
            self.labels[unit] = label
            self.steps.append({"step": "label", "unit": unit, "label": label})

    def assign(self, given: ArrayLike, step: dict[str, Any]) -> None:
        """Set the unit of every spike, and log the step.

        The step's "moves" are rows of old unit, new unit and the number of spikes moved.
        """
        unit = self._units_from(given)
        self._extend(int(unit.max(initial=-1)) + 1, retired=True)
        had, has = (
            np.bincount(u + 1, minlength=len(self.retired) + 1)[1:] for u in (self.unit, unit)
        )
        for u in np.flatnonzero(had + has):
            self.retired[u] = not has[u]
            self.labels[u] *= bool(has[u])
        moved = unit != self.unit
        self.steps.append(step | {"moves": overlaps(self.unit[moved], unit[moved]).tolist()})
        self.unit = unit

    def adopt(self, other: Spikes, path: Path) -> None:
        """Take over the curation of another result of the same spikes."""
        own, columns = self.result, ("segment", "sample_index", "channel")
        if not isinstance(other, Sorting) or not all(
            np.array_equal(getattr(own.automatic, name), getattr(other.automatic, name))
            for name in (*columns, "unit")
        ):
            raise SpikeGPDError(
                f"{path} is another sorting: its spikes or its automatic units differ. "
                "Give a result that was curated from this one."
            )
        if list(other.curation[: len(self.steps)]) != self.steps:
            raise SpikeGPDError(
                f"{path} lacks this result's corrections, which would be lost. "
                "Apply it to the sorter's own result."
            )
        vars(self).update(vars(Draft(other)), result=own)

    def _units_from(self, given: ArrayLike) -> Array:
        unit, count = np.asarray(given), len(self.unit)
        if unit.shape != (count,) or unit.dtype.kind not in "iuf" or (unit % 1 != 0).any():
            raise SpikeGPDError(
                f"The units are {unit.dtype} in the shape {unit.shape}. Give a whole number for each "
                f"of the {counted(count, 'spike')}, or a Phy folder or a curation file."
            )
        if unit.max(initial=0) >= (limit := len(self.retired) + MOST_NEW_NUMBERS):
            raise SpikeGPDError(f"A spike has the unit {unit.max()}. Give numbers under {limit}.")
        return np.where(unit < 0, -1, unit.astype(np.int32))

    def _check(self, units: Sequence[int]) -> None:
        is_one_each = len(units) in (len(self.retired), len(self.numbers), len(self.unit))
        if is_one_each and set(units) <= {0, 1} and len(set(units)) < len(units):
            raise SpikeGPDError(
                f"{list(units)!s:.60} has a 0 or a 1 for each unit or spike, as a mask has. Give the "
                "units' numbers, each once."
            )
        for unit in units:
            if not 0 <= unit < len(self.retired) or self.retired[unit]:
                gone = ", as it has been merged or discarded" * (0 <= unit < len(self.retired))
                known = some(list(map(str, self.numbers)), 30) or "none"
                raise SpikeGPDError(f"There is no unit {unit}{gone}. The units are: {known}.")

    def _extend(self, count: int, *, retired: bool) -> None:
        self.labels += [""] * (count - len(self.labels))
        self.retired += [retired] * (count - len(self.retired))

    def _retire(self, heirs: dict[int, int]) -> None:
        table = np.append(np.arange(len(self.retired)), -1).astype(np.int32)
        for unit, heir in heirs.items():
            table[unit] = heir
            self.retired[unit] = True
            self.labels[unit] = ""
        self.unit = table[self.unit]


def overlaps(a: Array, b: Array) -> Array:
    """Rows of a label in `a`, one in `b`, and how many spikes have both. Labels start at -1."""
    width = int(b.max(initial=0)) + 2
    pairs, counts = np.unique((a.astype(np.int64) + 1) * width + b + 1, return_counts=True)
    return np.column_stack([pairs // width - 1, pairs % width - 1, counts])


def _indexes(part: ArrayLike, count: int, unit: int) -> Array:
    indexes = np.asarray(part)
    distinct = np.unique(indexes) if indexes.dtype.kind in "biuf" else indexes
    is_binary = distinct is not indexes and bool(np.isin(distinct, (0, 1)).all())
    if indexes.shape == (count,) and is_binary and (indexes.dtype == bool or len(distinct) < count):
        indexes = np.flatnonzero(indexes)
    elif indexes.size > 2 * distinct.size and (is_binary or indexes.size >= count):
        raise SpikeGPDError(
            f"The split of unit {unit} repeats a few values, as labels do, and is no mask of its "
            f"{counted(count, 'spike')}. Give a 0 or a 1 for each of them, or indexes among them."
        )
    if not indexes.size:
        raise SpikeGPDError(f"The split of unit {unit} takes no spike. Give it some.")
    if (
        indexes.ndim != 1
        or indexes.dtype.kind not in "iu"
        or indexes.min() < 0
        or indexes.max() >= count
    ):
        raise SpikeGPDError(
            f"Unit {unit} has {counted(count, 'spike')}. To split it, give indexes among them, from "
            f"0 to {count - 1}, or a mask of that length."
        )
    return np.unique(indexes)
