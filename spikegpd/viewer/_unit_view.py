"""The view of the units: their table, likely merges, and the steps of curation."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column, row

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError, some
from spikegpd.results import Sorting, counted
from spikegpd.viewer._history import Step
from spikegpd.viewer._subject import Subject
from spikegpd.viewer._unit_plots import Cloud, Shown, UnitPlots
from spikegpd.viewer._widgets import Tab, Text, columns

VIEW = "Units"
TABLE_HEIGHT = 165
SELECTED_ROW = ".slick-cell.selected { background: #b8dcf5 !important; }"
#: Each column's heading, width, and format if it holds numbers
UNIT_COLUMNS = {
    "unit": ("unit", 45, "0"),
    "verdict": ("verdict", 85, ""),
    "label": ("label", 55, ""),
    "channel": ("channel", 65, ""),
    "n_spikes": ("spikes", 65, "0,0"),
    "rate": ("Hz", 45, "0.0"),
    "snr": ("SNR", 45, "0.0"),
    "false_share": ("false", 50, "0%"),
    "missed_share": ("missed", 60, "0%"),
    "reason": ("reason", 640, ""),
}
PAIR_COLUMNS = {
    "pair": ("likely merge", 90, ""),
    "similarity": ("alike", 50, "0.00"),
    "close": ("close pairs", 130, ""),
}


def _table(name: str, layout: dict[str, tuple[str, int, str]], **options: Any) -> Any:
    made = [
        models.TableColumn(
            field=field,
            title=title,
            width=width,
            formatter=models.NumberFormatter(format=digits, nan_format="-")
            if digits
            else models.StringFormatter(),
        )
        for field, (title, width, digits) in layout.items()
    ]
    return models.DataTable(
        source=columns(*layout),
        columns=made,
        css_classes=[name],
        index_position=None,
        reorderable=False,
        height=TABLE_HEIGHT,
        row_height=22,
        autosize_mode="none",
        stylesheets=[SELECTED_ROW],
        **options,
    )


class UnitView:
    def __init__(self, tab: Tab, subject: Subject, follow: Callable[[int], None]) -> None:
        """`follow` shows a unit on the traces."""
        assert subject.history is not None
        self._tab = tab
        self._subject = subject
        self._history = subject.history
        #: The result that the tables show
        self._result: Sorting = subject.history.result
        self._selected: list[int] = self._result.unit_ids[:1].tolist()
        self._shown: list[Shown] = []
        self._pairs: list[Any] = []
        self._search: Future[Any] | None = None
        #: The unit in the lasso, and which of its spikes
        self._lasso: tuple[int, Array] | None = None
        self._plots = UnitPlots(
            self._result, lambda cloud: tab.soon(partial(self._take_lasso, cloud))
        )
        self._units = _table("units", UNIT_COLUMNS, sizing_mode="stretch_width")
        self._merges = _table("merges", PAIR_COLUMNS, width=285)
        self._about = Text("about", height=40)
        self._label = models.TextInput(placeholder="Other label", width=100)
        tab.watch(self._units.source.selected, "indices", self._select)
        tab.watch(self._merges.source.selected, "indices", self._select_pair)
        tab.watch(self._label, "value", self._label_as_typed)
        self._undo = tab.button("Undo", partial(self._move, -1), VIEW, "z")
        self._redo = tab.button("Redo", partial(self._move, 1), VIEW, "y")
        tab.keys[VIEW, "ArrowDown"] = partial(self._next_unit, 1)
        tab.keys[VIEW, "ArrowUp"] = partial(self._next_unit, -1)
        controls = row(
            tab.button("Merge", self._merge, VIEW, "m"),
            tab.button("Split", self._split, VIEW, "s"),
            tab.button("Discard", self._discard, VIEW, "d"),
            tab.button("Good", partial(self._give_label, "good"), VIEW, "g"),
            tab.button("MUA", partial(self._give_label, "mua"), VIEW, "u"),
            self._label,
            self._undo,
            self._redo,
            tab.button("Next merge", self._next_pair, VIEW, "n"),
            tab.button("On the traces", lambda: follow(self._chosen()[0]), VIEW, "t"),
            sizing_mode="stretch_width",
            styles={"flex-wrap": "wrap"},
        )
        self.model: Any = column(
            controls,
            row(self._units, self._merges, sizing_mode="stretch_width"),
            self._about.model,
            self._plots.model,
            sizing_mode="stretch_both",
        )

    def refresh(self) -> None:
        """After the units have changed."""
        self._result = result = self._history.result
        quality, units = result.quality, result.unit_ids
        everything = vars(quality) | {"unit": range(len(quality)), "verdict": quality.verdict}
        table = {name: np.asarray(everything[name])[units].tolist() for name in UNIT_COLUMNS}
        table["channel"] = [result.channel_names[c] for c in table["channel"]]
        self._units.source.data = table
        self._undo.disabled = not self._history.position
        self._redo.disabled = not self._history.can_redo
        if self._search:
            self._search.cancel()
        self._search = None
        self._list_pairs()
        self._merges.source.selected.indices = []
        self._choose([unit for unit in self._selected if unit in units] or units[:1].tolist())
        self._tab.soon(self._suggest, 50)

    def _suggest(self) -> None:
        self._search = self._subject.likely_merges()
        self._search.add_done_callback(lambda _: self._tab.from_anywhere(self._list_pairs))

    def _list_pairs(self) -> None:
        search = self._search
        found = search and search.done() and not search.cancelled()
        self._pairs = pairs = list(search.result().itertuples()) if search and found else []
        self._merges.source.data = {
            "pair": [f"{pair.unit} and {pair.other}" for pair in pairs],
            "similarity": [pair.similarity for pair in pairs],
            "close": [f"{pair.close_pairs} of {pair.by_chance:.1f} by chance" for pair in pairs],
        }

    def _choose(self, units: list[int]) -> None:
        self._units.source.selected.indices = self._result.unit_ids.searchsorted(units).tolist()
        self._tab.soon(self._select)

    def _select(self) -> None:
        ids, quality = self._result.unit_ids.tolist(), self._result.quality
        self._selected = [ids[k] for k in self._units.source.selected.indices if k < len(ids)]
        self._shown, self._lasso = self._plots.show(self._result, self._selected), None
        evidence = [
            f"Units {pair.unit} and {pair.other} may be one neuron. {pair.reason}"
            for pair in self._pairs
            if {pair.unit, pair.other} == set(self._selected)
        ]
        reasons = [
            (f"Unit {own.unit}: {quality.reason[own.unit]}", own.colour) for own in self._shown
        ]
        self._about.as_legend([*((line, "inherit") for line in evidence), *reasons])

    def _select_pair(self) -> None:
        for k in self._merges.source.selected.indices[:1]:
            if k < len(self._pairs):
                self._choose([self._pairs[k].unit, self._pairs[k].other])

    def _next_pair(self) -> None:
        if not self._pairs:
            done = self._search and self._search.done()
            raise SpikeGPDError("No two units look like one neuron." if done else "Still looking…")
        selected = self._merges.source.selected
        selected.indices = [(max(selected.indices, default=-1) + 1) % len(self._pairs)]
        self._select_pair()

    def _next_unit(self, by: int) -> None:
        ids = self._result.unit_ids.tolist()
        self._choose([ids[(ids.index(self._chosen()[-1]) + by) % len(ids)]])

    def _chosen(self) -> list[int]:
        if not self._selected:
            raise SpikeGPDError("Select a unit in the table first.")
        return self._selected

    def _take_lasso(self, cloud: Cloud) -> None:
        caught = [(own.unit, np.flatnonzero(cloud.inside(own.rows))) for own in self._shown]
        self._lasso = max(caught, key=lambda pair: len(pair[1]), default=None)
        if self._lasso:
            unit, indexes = self._lasso
            self._tab.message.say(
                f"The lasso holds {counted(len(indexes), 'spike')} of unit {unit}."
            )

    def _merge(self) -> None:
        if len(units := self._chosen()) < 2:
            raise SpikeGPDError("Select the units to merge, with Ctrl or Shift held down.")
        self._do({"merge": [units]}, f"Merged units {_listed(units)}.", [min(units)])

    def _split(self) -> None:
        if self._lasso is None or not len(self._lasso[1]):
            raise SpikeGPDError(
                "Draw a lasso around spikes in the features or the amplitudes first."
            )
        (unit, indexes), new = self._lasso, self._result.n_units
        said = f"Split {counted(len(indexes), 'spike')} off unit {unit}, as unit {new}."
        self._do({"split": {unit: indexes.tolist()}}, said, [unit, new])

    def _discard(self) -> None:
        units = self._chosen()
        later = [unit for unit in self._result.unit_ids.tolist() if unit > max(units)]
        self._do({"discard": units}, f"Discarded unit {_listed(units)}.", later[:1])

    def _give_label(self, label: str) -> None:
        """Giving it again takes it away."""
        units = self._chosen()
        label *= any(self._result.quality.label[unit] != label for unit in units)
        said = f"Labelled unit {_listed(units)} as {label or 'nothing'}."
        self._do({"labels": dict.fromkeys(units, label)}, said, units)

    def _label_as_typed(self) -> None:
        if label := self._label.value.strip():
            self._label.value = ""
            self._give_label(label)

    def _do(self, step: Step, said: str, then: list[int]) -> None:
        if self._result is not self._history.result:
            raise SpikeGPDError("The units have just changed. Look at them again.")
        self._history.do(step)
        self._selected = then
        self._done(said)

    def _move(self, by: int) -> None:
        self._history.move(by)
        self._done("Undid a step." if by < 0 else "Took the step again.")

    def _done(self, said: str) -> None:
        self._tab.message.say(said)
        self._subject.changed()


def _listed(units: list[int]) -> str:
    return some(list(map(str, sorted(units))))
