"""What a report says first: which units are good, and what they respond to."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spikegpd.errors import some
from spikegpd.report import _pictures as pictures
from spikegpd.report._response_rows import condition_columns, named_groups
from spikegpd.results import Sorting, unit_summary

if TYPE_CHECKING:
    import pandas as pd

#: The most cards that get plots, which take a quarter of a second and 60 kB a card
MOST_DRAWN = 100
ARROWS = {"excited": "↑", "inhibited": "↓"}
VERBS = {"excited": "excites", "inhibited": "inhibits"}


class Card(NamedTuple):
    unit: int
    single: bool
    #: The unit's row in the table of units, by heading
    figures: dict[object, object]
    reason: str
    responses: str
    #: The conditions with too few trials to decide whether the unit responds
    undecided: str
    #: The evidence for the unit's verdict, as HTML
    evidence: str
    picture: pictures.Picture | None


def cards(result: Sorting, table: "pd.DataFrame | None") -> list[Card]:
    """A card for each unit. At most `MOST_DRAWN` get plots: single units first, and then by SNR."""
    # Imported here, as the evidence needs the sorter, which takes a second to import.
    from spikegpd.report._evidence import evidence_html

    quality, (headings, *rows) = result.quality, unit_summary(result)
    drawn = set(np.lexsort((-quality.snr, ~quality.single, quality.retired))[:MOST_DRAWN].tolist())
    responses: dict[int, list[str]] = {}
    undecided: dict[int, list[str]] = {}
    for name, own in [] if table is None else _by_condition(table):
        # Quote a name with a comma, as it will stand in a comma-separated list.
        name = f"“{name}”" if "," in name else name or "the stimulus"
        for row in own[own.responds].itertuples():
            arrows = "".join(ARROWS[phase] for phase in row.pattern.split(", "))
            responses.setdefault(row.unit, []).append(f"{name} {arrows}")
        for unit in own.unit[~own.enough_trials]:
            undecided.setdefault(unit, []).append(name)
    return [
        Card(
            u,
            bool(quality.single[u]),
            dict(zip(headings, figures, strict=True)),
            quality.reason[u],
            some(responses.get(u, [])),
            some(undecided.get(u, []), 4),
            evidence_html(result, u) if u in drawn else "",
            pictures.unit(result, u) if u in drawn else None,
        )
        for u, figures in zip(result.unit_ids.tolist(), rows, strict=True)
    ]


def by_stimulus(table: "pd.DataFrame") -> list[str]:
    """For each condition, a sentence on which units respond, and which are undecided."""
    kind, lines = table.columns[0], []
    for name, own in _by_condition(table):
        parts = [
            f"{' then '.join(VERBS[phase] for phase in pattern.split(', '))} {kind} "
            + some(rows[kind].astype(str).tolist())
            for pattern, rows in own[own.responds].groupby("pattern")
        ]
        if undecided := own[kind][~own.enough_trials].astype(str).tolist():
            whom = f" for {kind} {some(undecided)}" * (len(undecided) < len(own))
            parts.append(f"has too few trials to tell{whom}")
        lines.append(f"{name or 'The stimulus'} {'; '.join(parts) or 'has no clear effect'}.")
    return lines


def _by_condition(table: "pd.DataFrame") -> list[tuple[str, "pd.DataFrame"]]:
    condition, names = named_groups(table, condition_columns(table))
    return [(name, table[condition == k]) for k, name in enumerate(names)]
