"""Joining results, and their tables, end to end."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from spikegpd._support.spool import Spool
from spikegpd.errors import SpikeGPDError
from spikegpd.results._mains import Mains
from spikegpd.results._masks import Masks
from spikegpd.results._shared_noise import SharedNoise
from spikegpd.results._spikes import CLEANING_TABLES, PER_SPIKE, Result
from spikegpd.results._stimulus_artifacts import ArtifactShapes, StimulusArtifacts
from spikegpd.results._thresholds import Thresholds

Table = TypeVar("Table", Thresholds, Masks, Mains, SharedNoise, StimulusArtifacts, ArtifactShapes)


def stacked(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    columns = (np.concatenate([getattr(t, f.name) for t in tables]) for f in fields(tables[0]))
    return type(tables[0])(*columns)


class ThresholdLog:
    """Accumulates a table of thresholds in spools, as on many channels it grows by a GB a day."""

    def __init__(self) -> None:
        self._columns = {column.name: Spool() for column in fields(Thresholds)}

    def append(self, table: Thresholds) -> None:
        for name, spool in self._columns.items():
            spool.append(getattr(table, name))

    def table(self) -> Thresholds:
        return Thresholds(**{name: spool.joined() for name, spool in self._columns.items()})


def _thresholds(tables: list[Thresholds]) -> Thresholds:
    if len(tables) == 1:
        return replace(tables[0])  # a copy, as each result sets its table's channel names
    log = ThresholdLog()
    for table in tables:
        log.append(table)
    return log.table()


def concatenate(parts: Sequence[Result]) -> Result:
    """Join what a `StreamingDetector` or a `StreamingSorter` returned, in order, into one result.

    Parameters
    ----------
    parts : sequence of Spikes
        The answers of one stream's `push` and `flush`, in order.

    Returns
    -------
    Spikes
        Their spikes, units, thresholds, masks and warnings.
    """
    if not all(parts[-1]._has_units_of(part) for part in parts):
        raise SpikeGPDError(
            "These results do not have the same units, so their numbers would name different "
            'neurons. Sort the recordings together, with stack="segments".'
        )
    columns: dict[str, Any] = {
        name: None if any(column is None for column in own) else np.concatenate(own)
        for name in PER_SPIKE
        if hasattr(parts[-1], name)
        for own in [[getattr(part, name) for part in parts]]
    }
    tables: dict[str, Any] = {
        name: stacked([table for table in own if len(table)] or own[-1:])
        for name in CLEANING_TABLES
        for own in [[getattr(part, name) for part in parts]]
    }
    tables["masks"] = tables["masks"]._merged()
    if len(tables["artifact_shapes"]):
        tables["artifact_shapes"] = tables["artifact_shapes"]._once_each()
    return replace(
        parts[-1],
        **columns,
        thresholds=_thresholds(
            [p.thresholds for p in parts if len(p.thresholds)] or [parts[-1].thresholds]
        ),
        **tables,
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
    )._recounted()
