"""Responses against a number, such as a concentration."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import stdtrit

from spikegpd._support.types import Array
from spikegpd.analysis import check_columns
from spikegpd.errors import SpikeGPDError
from spikegpd.report._colours import GREY, UNIT_COLOURS
from spikegpd.report._response_rows import (
    cell_columns,
    column_names,
    named_groups,
    telling_apart,
)
from spikegpd.report._style import literal, prepared

if TYPE_CHECKING:
    import pandas as pd

MARKERS = "os^D"


def plot_dose_response(
    table: "pd.DataFrame",
    column: str,
    *,
    by: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The change of rate against a numeric column, with 95% confidence intervals.

    A point of one row has the interval of its trials. A point of several rows is the mean of their
    recordings, or within one recording of their units, with the interval across those.

    Parameters
    ----------
    table : pandas.DataFrame
        What `responses` returned, or some of its rows. A batch's joined table serves too.
    column : str
        Such as "concentration". Values that span over a decade get a logarithmic axis.
    by : str or sequence of str, optional
        The columns that make a line, such as "treatment". Default: a line for each unit.
        Stimuli and other conditions always have lines of their own.
    ax : matplotlib Axes, optional
        Where to draw. Default: a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    cells = cell_columns(table)
    chosen = [] if by is None else column_names(by)
    check_columns([column, *chosen, "change_error"], list(map(str, table.columns)), "table")
    table = table[table[column].notna() & table.rate.notna()]
    if table.empty:
        raise SpikeGPDError(f"No row has both a rate and a {column}. Give other rows.")
    table = table.assign(**{column: table[column].astype(object).infer_objects()})
    if table[column].dtype.kind not in "iuf":
        raise SpikeGPDError(
            f"The column {column!r} holds text, such as {table[column].unique()[:4].tolist()}. Give it "
            "numbers alone, and put their unit in its heading."
        )
    apart = [*(cells if by is None else ()), *_other_conditions(table, cells, column)]
    lines = list(dict.fromkeys(chosen + [name for name in apart if table[name].nunique(False) > 1]))
    line, names = named_groups(table, lines)
    if len(names) > (most := len(UNIT_COLOURS) * len(MARKERS)):
        raise SpikeGPDError(
            f"These rows make {len(names)} lines, and a plot takes {most}. Give fewer rows, or say "
            "what makes a line with by."
        )

    ax, replicates = prepared(ax, (7, 4)), set[str]()
    ax.axhline(0, color=GREY, linewidth=0.8)
    for k, name in enumerate(names):
        doses, points = zip(*table[line == k].groupby(column), strict=True)
        means, errors, across = zip(*map(_estimate, points), strict=True)
        replicates.update(across)
        marker, colour = divmod(k, len(UNIT_COLOURS))
        style: dict[str, Any] = {
            "color": UNIT_COLOURS[colour],
            "label": literal(name),
            "capsize": 3,
            "ms": 5,
        }
        ax.errorbar(doses, means, errors, fmt=f"-{MARKERS[marker]}", **style)
    _scale(ax, np.unique(table[column]))
    ax.set_xlabel(literal(column))
    ax.set_ylabel(f"Rate less baseline (Hz)\n95% interval across {' or '.join(sorted(replicates))}")
    if lines:
        ax.legend(
            loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=-(-len(names) // 14)
        )
    return ax


def _other_conditions(table: "pd.DataFrame", cells: list[str], column: str) -> list[str]:
    """The columns, besides the unit and the dose, whose values get separate lines.

    The stimulus is one of them, unless every stimulus has just one dose, and so merely names it.
    """
    has_series = "stimulus" in table and table.groupby("stimulus")[column].nunique().max() > 1
    chosen = ["stimulus"] * bool(has_series)
    return chosen + telling_apart(table, [*cells, column, *chosen])


def _estimate(rows: "pd.DataFrame") -> tuple[float, float, str]:
    """One point's mean change of rate in Hz, and the half-width of its 95% Student's t interval.

    The third value names the replicates, such as "trials" or "units".
    """
    change, across = rows.rate - rows.baseline_rate, "trials"
    count, error = rows.trials.iloc[0], rows.change_error.iloc[0]
    if len(rows) > 1:
        level = next((name for name in cell_columns(rows) if rows[name].nunique() > 1), "row")
        if level in rows:
            change = change.groupby(rows[level].to_numpy()).mean()
        count, error, across = len(change), change.sem(), f"{level}s"
    return change.mean(), error * stdtrit(count - 1, 0.975), across


def _scale(ax: Axes, doses: Array) -> None:
    """Set the axis of doses, which is logarithmic if they span over a decade and none is negative.

    A control at 0 then lies about a decade's width before the smallest dose.
    """
    positive = doses[doses > 0]
    if doses[0] >= 0 and len(positive) and positive[-1] > 10 * positive[0]:
        if doses[0] > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=positive[0], linscale=0.9)
        ax.autoscale_view()
    if len(doses) <= 8:
        ax.set_xticks(doses, [f"{dose:g}" for dose in doses])
        ax.minorticks_off()
