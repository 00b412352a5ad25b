"""What a report says first: which units are good, and what they respond to."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spikegpd.errors import some
from spikegpd.report import _pictures as pictures
from spikegpd.results import Sorting, unit_summary

if TYPE_CHECKING:
    import pandas as pd

#: Cards beyond so many have no plots, which take a quarter of a second and 60 kB each.
MOST_DRAWN = 100


class Card(NamedTuple):
    unit: int
    single: bool
    #: Its row of the table of units, by heading
    figures: dict[object, object]
    reason: str
    responses: str
    picture: pictures.Picture | None


def cards(result: Sorting, table: "pd.DataFrame | None") -> list[Card]:
    """One for each unit. Single units are the first to be drawn, and the largest among them."""
    quality, (headings, *rows) = result.quality, unit_summary(result)
    drawn = set(np.lexsort((-quality.snr, ~quality.single, quality.retired))[:MOST_DRAWN].tolist())
    responses: dict[int, list[str]] = {}
    for row in [] if table is None else table[table.responds].itertuples():
        arrow = "↑" if row.rate > row.baseline_rate else "↓"
        responses.setdefault(row.unit, []).append(f"{row.stimulus or 'the stimulus'} {arrow}")
    return [
        Card(
            u,
            bool(quality.single[u]),
            dict(zip(headings, figures, strict=True)),
            quality.reason[u],
            some(responses.get(u, [])),
            pictures.unit(result, u) if u in drawn else None,
        )
        for u, figures in zip(result.unit_ids.tolist(), rows, strict=True)
    ]


def by_stimulus(table: "pd.DataFrame") -> list[str]:
    """For each stimulus, a sentence on who responds."""
    kind, lines = table.columns[0], []
    for stimulus, own in table.groupby("stimulus", sort=False):
        up = own.rate > own.baseline_rate
        parts = [
            f"{verb} {kind} {some(own[kind][own.responds & rows].astype(str).tolist())}"
            for verb, rows in (("excites", up), ("inhibits", ~up))
            if (own.responds & rows).any()
        ]
        nothing = (
            "has too few trials to tell" if own.p_value.isna().all() else "has no clear effect"
        )
        lines.append(f"{stimulus or 'The stimulus'} {' and '.join(parts) or nothing}.")
    return lines
