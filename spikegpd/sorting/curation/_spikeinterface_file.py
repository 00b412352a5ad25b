"""Reading SpikeInterface curation files: versions 1 and 2, sequences, and SortingView's."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from spikegpd._support.text import decode
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, some
from spikegpd.sorting.curation._draft import Draft

#: The largest file that is read, which is enough to list the spikes of a day
MOST_BYTES = 500_000_000
#: A unit id, which SpikeInterface's tools write either as a number or as text
Id = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class _Merge(BaseModel):
    unit_ids: list[Id]
    new_unit_id: Id | None = None


class _Split(BaseModel):
    unit_id: Id
    mode: Literal["indices", "labels"] = "indices"
    indices: list[list[int]] = []
    labels: list[int] = []
    new_unit_ids: list[Id] = []


class _Label(BaseModel):
    """Version 1 has its categories beside the id, and version 2 under `labels`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, list[str]]
    unit_id: Id
    labels: dict[str, list[str]] = {}


class _Curation(BaseModel):
    format_version: Annotated[Literal["1", "2"], BeforeValidator(str)]
    unit_ids: list[Id]
    manual_labels: list[_Label] = []
    removed: list[Id] = []
    merges: list[_Merge] = []
    splits: list[_Split] = []


def read_spikeinterface(draft: Draft, path: Path) -> None:
    #: The unit number for each of the file's ids. The file's steps may add and remove ids.
    units = {str(unit): unit for unit in draft.numbers}
    draft.steps.append({"step": "spikeinterface", "path": str(path.absolute())})
    for curation in _parsed(path, list(units)):
        try:
            if set(curation.unit_ids) != set(units):
                raise SpikeGPDError(
                    f"It has the units {some(curation.unit_ids)}, and the result {some(list(units))}."
                )
            _apply(draft, curation, units)
        except (SpikeGPDError, KeyError) as error:
            cause = (
                f"It names a unit {error} that is not there." if type(error) is KeyError else error
            )
            raise SpikeGPDError(
                f"{path} belongs to another result, or contradicts itself. {cause} "
                "Give the result from which it was made."
            ) from error


def _apply(draft: Draft, curation: _Curation, units: dict[str, int]) -> None:
    for entry in curation.manual_labels:
        categories = entry.labels | (entry.model_extra or {})
        words = (word for own in categories.values() for word in own)
        draft.label(units[entry.unit_id], ", ".join(words))
    draft.discard([units.pop(name) for name in curation.removed])
    merged = [[units.pop(name) for name in merge.unit_ids] for merge in curation.merges]
    draft.merge(merged)
    for merge, own in zip(curation.merges, merged, strict=True):
        if merge.new_unit_id is not None:
            units[merge.new_unit_id] = min(own)
    for split in curation.splits:
        unit = units.pop(split.unit_id)
        count = len(draft.rows(unit))
        parts = _parts(split, count)
        if sum(map(len, parts)) == count:  # no spike is left over to keep the number
            numbers = [unit, *draft.split(unit, parts[1:])]
        else:
            numbers = [*draft.split(unit, parts), unit]
        units |= zip(split.new_unit_ids, numbers, strict=False)


def _parts(split: _Split, count: int) -> list[Array]:
    if split.mode == "labels":
        if len(split.labels) != count:
            raise SpikeGPDError(
                f"It has {len(split.labels)} spikes in unit {split.unit_id}, and the result {count}."
            )
        return [np.flatnonzero(np.equal(split.labels, label)) for label in np.unique(split.labels)]
    listed = [index for part in split.indices for index in part]
    if len(set(listed)) < len(listed) or not all(0 <= index < count for index in listed):
        raise SpikeGPDError(
            f"Unit {split.unit_id} has {count} spikes, and its split lists others, or some twice."
        )
    return [np.array(part) for part in split.indices if part]


def _parsed(path: Path, ids: list[str]) -> list[_Curation]:
    with path.open("rb") as stream:
        is_json = decode(stream.read(4096)).lstrip().startswith(("{", "["))
    if not is_json or path.stat().st_size > MOST_BYTES:
        raise SpikeGPDError(
            f"{path} is empty, or is no curation. Give a Phy folder or SpikeInterface's JSON file."
        )
    try:
        content = json.loads(decode(path.read_bytes()).rstrip("\x1a\0"))
    except (ValueError, RecursionError) as error:
        raise SpikeGPDError(
            f"{path} is half saved, or is not JSON: {error}. Save it again."
        ) from error
    if isinstance(content, dict):
        content = content.get("curation_steps", [content])
    try:
        return [_Curation.model_validate(_as_version_2(step, ids)) for step in content]
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (TypeError, AttributeError, IndexError):
        cause = "it has another layout"
    raise SpikeGPDError(
        f"{path} is no SpikeInterface curation ({cause}). Save it again from there."
    )


def _as_version_2(step: dict[str, Any], ids: list[str]) -> dict[str, Any]:
    step = _without_nulls(step)
    if "labelsByUnit" in step or "mergeGroups" in step:  # SortingView's, which lists no units
        labels = step.get("labelsByUnit", {}).items()
        step = {"format_version": "1", "unit_ids": ids} | step
        step["manual_labels"] = [{"unit_id": unit, "all": words} for unit, words in labels]
    merges = step.get("merges", step.get("merge_unit_groups", step.get("mergeGroups", [])))
    if isinstance(merges, dict):
        merges = [{"unit_ids": own, "new_unit_id": new} for new, own in merges.items()]
    splits = step.get("splits", [])
    if isinstance(splits, dict):
        modes = {
            unit: "indices" if type(own[0]) is list else "labels" for unit, own in splits.items()
        }
        splits = [{"unit_id": u, "mode": mode, mode: splits[u]} for u, mode in modes.items()]
    return step | {
        "removed": step.get("removed", step.get("removed_units", [])),
        "merges": [{"unit_ids": own} if isinstance(own, list) else own for own in merges],
        "splits": list(map(_without_nulls, splits)),
    }


def _without_nulls(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
