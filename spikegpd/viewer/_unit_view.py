"""The view of the units. Each command changes the state, and then all is drawn from the state."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import numpy as np
from bokeh.layouts import column, row

from spikegpd.errors import SpikeGPDError
from spikegpd.report import distinct_colours
from spikegpd.results import Sorting, counted
from spikegpd.viewer._steps import NO_UNIT, short_name
from spikegpd.viewer._subject import Subject
from spikegpd.viewer._tab import Tab
from spikegpd.viewer._tables import new_table, pairs_html, units_html
from spikegpd.viewer._unit_plots import UnitPlots
from spikegpd.viewer._unit_state import MOST_SHOWN, UnitState
from spikegpd.viewer._widgets import Text

VIEW = "Units"
#: The evidence and the likely merges are computed once the user has been idle for this long.
REST_MS = 300
#: The longest that the key for the next likely merge waits for the search to finish
PATIENCE_S = 3.0
#: In pixels. The height is fixed, so that the plots do not move when the evidence arrives.
EVIDENCE_HEIGHT = 156


class UnitView:
    def __init__(self, tab: Tab, subject: Subject, follow: Callable[[int], None]) -> None:
        """`follow` shows a unit on the traces."""
        assert subject.history is not None
        self._tab, self._subject, self._history = tab, subject, subject.history
        self.state = state = UnitState(subject.history)
        self._plots = UnitPlots(state.result)
        self._units = new_table("units")
        self._merges = new_table("merges", width=290, sizing_mode="fixed")
        self._about = Text("about", min_height=36, max_height=70)
        self._evidence = Text(
            "evidence", height=EVIDENCE_HEIGHT, stylesheets=[".bk-clearfix { width: 99% }"]
        )
        #: The colour of each unit that the plots show
        self._colours: dict[int, str] = {}
        #: The future of the evidence that was last requested, keyed by (result, unit, colour)
        self._weighing: dict[tuple[Sorting, int, str], Future[str]] = {}

        def button(label: str, change: Callable[[], str | None], key: str) -> Any:
            return tab.button(label, self._command(change), VIEW, key)

        tab.commands |= {
            "unit": self._command(state.click),
            "sort": self._command(lambda name, mode: state.sort_by(name)),
            "pair": self._command(lambda unit, other, mode: state.select_pair((unit, other))),
            "lasso": self._command(self._lasso),
        }
        for key, rows in (("ArrowDown", 1), ("ArrowUp", -1)):
            tab.keys[VIEW, key] = self._command(partial(state.go_down, rows, "only"))
            tab.keys[VIEW, f"Shift+{key}"] = self._command(partial(state.go_down, rows, "range"))
        tab.keys[VIEW, "Escape"] = self._command(state.let_go)
        self._move = button("Move", state.move, "v")
        self._move.width = 132  # fixed, as its label changes
        self._undo, self._redo = button("Undo", state.undo, "z"), button("Redo", state.redo, "y")
        self._label = tab.field(
            "label", self._command(self._label_as_typed), placeholder="Other label", width=100
        )
        controls = row(
            button("Merge", state.merge, "m"),
            button("Split", state.split, "s"),
            self._move,
            button("Discard", state.discard, "d"),
            button("Good", partial(state.label, "good"), "g"),
            button("MUA", partial(state.label, "mua"), "u"),
            button("No label", partial(state.label, ""), "x"),
            self._label,
            self._undo,
            self._redo,
            button("Next merge", self._next_pair, "n"),
            button("On the traces", lambda: follow(self._last_selected()), "t"),
            sizing_mode="stretch_width",
            styles={"flex-wrap": "wrap"},
        )
        self.model: Any = column(
            controls,
            row(self._units, self._merges, sizing_mode="stretch_width"),
            self._about.model,
            self._plots.model,
            self._evidence.model,
            sizing_mode="stretch_both",
        )

    def draw(self) -> None:
        """Redraw the whole view from the state. Bokeh sends only what has changed."""
        state = self.state
        self._colours = dict(zip(state.shown, distinct_colours(list(state.shown)), strict=True))
        self._units.text = units_html(state)
        self._plots.show(state, self._colours)
        self._undo.disabled = not self._history.position
        self._redo.disabled = not self._history.can_redo
        target = state.target
        self._move.label = "Move (v)" if target is None else f"Move to {short_name(target)} (v)"
        self._draw_slow_parts()
        self._tab.soon(self._start_slow_parts, REST_MS)

    def _command(self, change: Callable[..., str | None]) -> Callable[..., None]:
        def run(*arguments: Any) -> None:
            before = self._history.result
            try:
                self._tab.say(change(*arguments) or "")
            finally:
                self.draw()
            if self._history.result is not before:
                self._subject.changed()

        return run

    @property
    def _to_weigh(self) -> tuple[Sorting, int, str] | None:
        """The result, unit and colour whose evidence to show: the last selected unit plotted."""
        units = [u for u, spikes in self.state.shown.items() if u != NO_UNIT and len(spikes)]
        return (self.state.result, units[-1], self._colours[units[-1]]) if units else None

    def _start_slow_parts(self) -> None:
        """Start computing the evidence and, when that is done, the likely merges.

        They run in turn, and only once the user is idle, so that they delay no click.
        """
        if (wanted := self._to_weigh) and wanted not in self._weighing:
            self._weighing = {wanted: self._subject.evidence(*wanted)}
        pending: list[Future[Any]] = [work for work in self._weighing.values() if not work.done()]
        work = pending[0] if pending else self._subject.likely_merges(self.state.result)
        if pending or not work.done():
            work.add_done_callback(lambda _: self._tab.from_anywhere(self._start_slow_parts))
        self._draw_slow_parts()

    def _draw_slow_parts(self) -> None:
        pairs = self._subject.known_merges(self.state.result)
        self._merges.text = pairs_html(self.state, pairs)
        self._about.as_legend(self._legend(pairs or []))
        if (wanted := self._to_weigh) is None:
            self._evidence.say()
        elif wanted in self._weighing and self._weighing[wanted].done():
            heading = f"<b>The evidence for unit {wanted[1]}</b>"
            self._evidence.model.text = heading + self._weighing[wanted].result()
        else:
            self._evidence.say("Weighing the evidence…")

    def _legend(self, pairs: list[Any]) -> list[tuple[str, str]]:
        state = self.state
        lines = [
            (f"Units {pair.unit} and {pair.other} may be one neuron. {pair.reason}", "inherit")
            for pair in pairs
            if {pair.unit, pair.other} == set(state.selected)
        ]
        if len(state.units) > MOST_SHOWN:
            count = len(state.units)
            lines.append((f"The plots show {MOST_SHOWN} of the {count} selected units.", "inherit"))
        for unit, colour in self._colours.items():
            if unit != NO_UNIT:
                lines.append((f"Unit {unit}: {state.result.quality.reason[unit]}", colour))
                continue
            count = len(state.shown[unit])
            spikes = counted(count, "spike") + " on these channels" * (count < state.n_unsorted)
            remedy = "Lasso some, and split them off (s), or move them into a selected unit (v)."
            lines.append((f"No unit: {spikes}. {remedy}", colour))
        return lines

    def _lasso(self, plot: str, x: list[float], y: list[float], add: bool) -> str:
        self.state.lasso(self._plots.clouds[plot].inside(np.c_[x, y]), add=add)
        return "" if len(self.state.held) else "The lasso holds no spike."

    def _next_pair(self) -> None:
        search = self._subject.likely_merges(self.state.result)
        if not wait([search], PATIENCE_S).done:
            raise SpikeGPDError("The likely merges were not ready. Try again once they are listed.")
        self.state.next_pair([(pair.unit, pair.other) for pair in search.result()])

    def _last_selected(self) -> int:
        if not self.state.selected:
            raise SpikeGPDError("Select a unit in the table first.")
        return self.state.selected[-1]

    def _label_as_typed(self, text: str) -> str:
        self._label.value = ""
        return self.state.label(text.strip()) if text.strip() else ""
