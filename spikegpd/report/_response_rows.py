"""The columns that identify the unit and the condition of each row in a table of responses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spikegpd._support.types import Array
from spikegpd.analysis import RESPONSE_COLUMNS, check_columns, condition_name
from spikegpd.errors import SpikeGPDError
from spikegpd.settings import ResponseSettings, parse

if TYPE_CHECKING:
    import pandas as pd


def column_names(by: str | Sequence[str]) -> list[str]:
    return parse(ResponseSettings, {"by": by}).by


def cell_columns(table: "pd.DataFrame") -> list[str]:
    """The columns that identify a row's unit or channel, including any column for its recording."""
    if "baseline_rate" not in getattr(table, "columns", ()):
        raise SpikeGPDError("This plot takes a table of responses. Make one with responses.")
    return [name for name in ("recording", "unit", "channel") if name in table]


def condition_columns(table: "pd.DataFrame", by: str | Sequence[str] | None = None) -> list[str]:
    """The columns that identify a row's condition.

    These are `by`, or by default the stimulus and any others needed to tell a unit's rows apart.
    """
    cells = cell_columns(table)
    if by is not None:
        check_columns(chosen := column_names(by), list(map(str, table.columns)), "table")
        if table.duplicated([*cells, *chosen]).any():
            raise SpikeGPDError(
                f"A unit has several rows with one {' and '.join(chosen)}. Add a column to by, or "
                "give only some of the rows."
            )
        return chosen
    chosen = ["stimulus"] * ("stimulus" in table)
    return chosen + telling_apart(table, cells + chosen)


def telling_apart(table: "pd.DataFrame", known: list[str]) -> list[str]:
    """The additional columns needed to distinguish rows that agree in the `known` columns.

    Columns with few distinct values are tried first, as a condition has fewer than an index or a
    measurement has.
    """
    others = table.columns.drop([*known, *RESPONSE_COLUMNS], errors="ignore")
    chosen: list[str] = []
    for name in sorted(others, key=lambda name: table[name].nunique(False)):
        if table.duplicated([*known, *chosen, name]).sum() < table.duplicated(known + chosen).sum():
            chosen.append(name)
    return [name for name in others if name in chosen]


def named_groups(
    table: "pd.DataFrame", columns: list[str], *, bare: bool = False
) -> tuple[Array, list[str]]:
    """Group the rows by `columns`, and return each row's group number and each group's name.

    With `bare`, a name holds only the values, without the names of the columns.
    """
    if not columns:
        return np.zeros(len(table), int), [""]
    group = table.groupby(columns, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    firsts = table[columns].iloc[np.unique(group, return_index=True)[1]].to_dict("records")
    if bare:
        # Where a table has units and channels, pandas reads the numbers of both as floats.
        cells = (
            [f"{v:g}" if isinstance(v, float) else str(v) for v in own.values() if v == v]
            for own in firsts
        )
        return group, list(map(", ".join, cells))
    return group, list(map(condition_name, firsts))
