"""The tables of units and of likely merges. They only draw the state, and send clicks to it."""

import json
from html import escape
from typing import Any

import numpy as np
from bokeh import models

from spikegpd.viewer._steps import NO_UNIT, short_name
from spikegpd.viewer._unit_state import UnitState
from spikegpd.viewer._widgets import Text

HEIGHT = 160
#: The fields of `quality`, each with its heading and its format
UNIT_COLUMNS = {
    "unit": ("unit", ""),
    "verdict": ("verdict", ""),
    "label": ("label", ""),
    "channel": ("channel", ""),
    "n_spikes": ("spikes", ","),
    "rate": ("Hz", ".1f"),
    "snr": ("SNR", ".1f"),
    "false_share": ("false", ".0%"),
    "missed_share": ("missed", ".0%"),
    "reason": ("reason", ""),
}
PAIR_HEADINGS = ("likely merge", "alike", "close pairs")
#: Each row is a CSS grid of its own, so that the browser lays out only the visible rows.
STYLE = """
.bk-clearfix, table, tbody { display: block !important; width: 100%; user-select: none }
thead { display: block; position: sticky; top: 0; z-index: 1; background: #fff }
tr { display: grid; height: 21px; content-visibility: auto }
:host(.units) tr { grid-template-columns: 58px 80px 84px 76px 72px 50px 56px 60px 72px 1fr }
:host(.merges) tr { grid-template-columns: 92px 48px 1fr }
th, td { padding: 0 0 0 6px; line-height: 21px; text-align: left; white-space: nowrap }
td { overflow: hidden; text-overflow: ellipsis }
th { border-bottom: 1px solid #bbb }
[data-command] { cursor: pointer }
tbody tr:nth-child(odd) { background: #f3f3f3 }
tbody tr[aria-selected=true] { background: #b8dcf5 }
"""
#: Scrolls to each selected row in turn, and last to the current one.
REVEAL = """
requestAnimationFrame(() => {
  const box = Bokeh.index.find_one(cb_obj).el
  const rows = (selector) => box.shadowRoot.querySelectorAll(selector)
  for (const row of [...rows("[aria-selected=true]"), ...rows("[aria-current=true]")]) {
    const {top, height} = row.getBoundingClientRect()
    const place = top - box.getBoundingClientRect().top + box.scrollTop
    const [bottom, underHeadings] = [place + height, place - height]
    box.scrollTop = Math.min(Math.max(box.scrollTop, bottom - box.clientHeight), underHeadings)
  }
})
"""


def new_table(name: str, **options: Any) -> Any:
    table = Text(name, height=HEIGHT, stylesheets=[STYLE], **options).model
    table.js_on_change("text", models.CustomJS(code=REVEAL))
    return table


def units_html(state: UnitState) -> str:
    result, (ordered_by, falls) = state.result, state.order
    quality = result.quality
    columns = vars(quality) | {
        "unit": range(len(quality)),
        "verdict": quality.verdict,
        "channel": [result.channel_names[c] for c in quality.channel],
    }
    for name in ("false_share", "missed_share"):  # a unit without spikes has neither
        columns[name] = np.where(quality.n_spikes > 0, columns[name], np.nan)
    headings = [
        f"<th {_command('sort', name)}>{title}{(' ▲', ' ▼')[falls] * (name == ordered_by)}</th>"
        for name, (title, _) in UNIT_COLUMNS.items()
    ]
    unsorted = {
        "unit": short_name(NO_UNIT),
        "verdict": "no unit",
        "n_spikes": f"{state.n_unsorted:,}",
    }
    unsorted["reason"] = "They fit no unit, or were discarded."
    rows = []
    for unit in state.listed():
        cells = [
            unsorted.get(name, "") if unit == NO_UNIT else _cell(columns[name][unit], form)
            for name, (_, form) in UNIT_COLUMNS.items()
        ]
        is_current = [unit] == state.selected[-1:]
        rows.append(_row(("unit", unit), cells, unit in state.selected, is_current))
    return _table(headings, rows)


def pairs_html(state: UnitState, pairs: list[Any] | None) -> str:
    """The HTML table of likely merges. `pairs` is None while the search is still running."""
    rows = [
        _row(
            ("pair", pair.unit, pair.other),
            [
                f"{pair.unit} and {pair.other}",
                f"{pair.similarity:.2f}",
                f"{pair.close_pairs} of {pair.by_chance:.1f} by chance",
            ],
            {pair.unit, pair.other} == set(state.selected),
        )
        for pair in pairs or ()
    ]
    nothing = f"<tr><td>{'Looking…' if pairs is None else 'None'}</td></tr>"
    return _table([f"<th>{title}</th>" for title in PAIR_HEADINGS], rows or [nothing])


def _cell(value: Any, form: str) -> str:
    return "-" if form and np.isnan(value) else format(value, form)


def _command(*words: object) -> str:
    return f'data-command="{escape(json.dumps(words))}"'


def _row(
    command: tuple[object, ...], cells: list[str], is_selected: bool, is_current: bool = False
) -> str:
    marks = f"aria-selected={json.dumps(is_selected)} aria-current={json.dumps(is_current)}"
    return (
        f"<tr {_command(*command)} {marks}>{''.join(f'<td>{escape(c)}</td>' for c in cells)}</tr>"
    )


def _table(headings: list[str], rows: list[str]) -> str:
    return (
        f"<table><thead><tr>{''.join(headings)}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    )
