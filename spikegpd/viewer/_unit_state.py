"""The state of a tab's view of units: the selection, the order, and the spikes in the lasso.

The state refers to unit numbers and spike indexes, never to rows on screen, and does not depend on
the browser.
"""

from typing import Literal

import numpy as np

from spikegpd._support.types import Ints
from spikegpd.errors import SpikeGPDError
from spikegpd.report import unsorted_near
from spikegpd.results import Sorting
from spikegpd.viewer._history import History
from spikegpd.viewer._steps import NO_UNIT, Step, named, spikes_words, step_words, units_of

Mode = Literal["only", "toggle", "range"]
Pair = tuple[int, int]
#: The most selected units that the plots show
MOST_SHOWN = 8
NOTHING = np.zeros(0, np.int64)


class UnitState:
    def __init__(self, history: History) -> None:
        self._history = history
        #: The result to which this state's unit numbers and spike indexes refer
        self.result: Sorting = history.result
        #: The field by which the units are sorted, and whether the order is descending
        self.order = ("unit", False)
        #: The selected units, in order of selection. NO_UNIT stands for the spikes in no unit.
        self.selected: list[int] = []
        #: The spikes of each unit that the plots show, by their index in the result
        self.shown: dict[int, Ints] = {}
        #: The shown spikes that are in the lasso
        self.held: Ints = NOTHING
        self._visited: set[Pair] = set()
        self._select(self.listed()[:1])

    def listed(self) -> list[int]:
        """The units in the table's order. The spikes in no unit come last, if there are any."""
        units, (name, falls) = self.result.unit_ids, self.order
        values = units if name == "unit" else np.asarray(getattr(self.result.quality, name))[units]
        ranks = np.unique(values, return_inverse=True)[1]
        ordered: list[int] = units[
            np.lexsort((-ranks if falls else ranks, values != values))
        ].tolist()
        return ordered + [NO_UNIT] * (self.n_unsorted > 0)

    @property
    def n_unsorted(self) -> int:
        return len(self.result) - int(self.result.quality.n_spikes.sum())

    @property
    def units(self) -> list[int]:
        """The selected units, without NO_UNIT."""
        return [unit for unit in self.selected if unit != NO_UNIT]

    @property
    def target(self) -> int | None:
        """The unit to which `move` would send the lassoed spikes, or None if there is none.

        It is the last selected unit that does not already have them all, or failing that NO_UNIT,
        if that is selected.
        """
        owners = set(self.result.unit[self.held].tolist())
        choices = [*reversed(self.units), *[NO_UNIT] * (NO_UNIT in self.selected)]
        return next((unit for unit in choices if owners - {unit}), None)

    def lasso_words(self) -> str:
        units, counts = np.unique(self.result.unit[self.held], return_counts=True)
        spikes = spikes_words(dict(zip(units.tolist(), counts.tolist(), strict=True)))
        return f"The lasso holds {spikes}." if spikes else ""

    def sort_by(self, name: str) -> None:
        self.order = (name, self.order == (name, False))

    def click(self, unit: int, mode: Mode) -> None:
        listed = self._listing([unit])
        if mode == "toggle":
            others = [own for own in self.selected if own != unit]
            self._select(others if unit in self.selected else [*others, unit])
        elif mode == "range" and self.selected:
            first, last = listed.index(self.selected[0]), listed.index(unit)
            span = listed[min(first, last) : max(first, last) + 1]
            self._select(span if first <= last else span[::-1])
        else:
            self._select([unit])

    def go_down(self, rows: int, mode: Mode) -> None:
        if listed := self.listed():
            place = listed.index(self.selected[-1]) + rows if self.selected else 0
            self.click(listed[min(max(place, 0), len(listed) - 1)], mode)

    def select_pair(self, pair: Pair) -> None:
        self._listing(list(pair))
        self._visited.add(pair)
        self._select(list(pair))

    def next_pair(self, pairs: list[Pair]) -> None:
        """Select the first pair not yet visited. After the last pair, start again."""
        if not pairs:
            raise SpikeGPDError("No two units look like one neuron.")
        if self._visited.issuperset(pairs):
            self._visited = {pair for pair in pairs if set(pair) == set(self.selected)}
        self.select_pair(next((pair for pair in pairs if pair not in self._visited), pairs[0]))

    def lasso(self, spikes: Ints, *, add: bool) -> None:
        self.held = np.union1d(spikes, self.held if add else NOTHING)

    def let_go(self) -> None:
        self.held = NOTHING

    def merge(self) -> str:
        if NO_UNIT in self.selected:
            raise SpikeGPDError(
                "Spikes in no unit cannot be merged. Lasso them, and move them (v)."
            )
        if len(self.units) < 2:
            raise SpikeGPDError("Select the units to merge, with Ctrl, Cmd or Shift held down.")
        return self._do({"merge": [self.units]})

    def split(self) -> str:
        """Make the lassoed spikes one new unit, and return the message."""
        owners = np.unique(self.result.unit[self._in_lasso()]).tolist()
        if len(owners) > 1:
            return self._do({"move": {"spikes": self.held.tolist(), "unit": self.result.n_units}})
        own = np.flatnonzero(self.result.unit == owners[0])
        return self._do({"split": {owners[0]: own.searchsorted(self.held).tolist()}})

    def move(self) -> str:
        held = self._in_lasso()
        if (target := self.target) is None:
            raise SpikeGPDError(
                "Select the unit that is to get them too, with Ctrl or Cmd held down."
            )
        moved = held[self.result.unit[held] != target]
        return self._do({"move": {"spikes": moved.tolist(), "unit": target}})

    def discard(self) -> str:
        return self._do({"discard": self._chosen()})

    def label(self, label: str) -> str:
        """Label the selected units, and return the message. An empty `label` removes theirs."""
        units = self._chosen()
        if all(self.result.quality.label[unit] == label for unit in units):
            return f"There is nothing to change in the label of {named(units)}."
        return self._do({"labels": dict.fromkeys(units, label)})

    def undo(self) -> str:
        return f"Undone: {self._go(-1)}"

    def redo(self) -> str:
        return f"Redone: {self._go(1)}"

    def catch_up(self) -> bool:
        """Adopt any change to the units from another tab, and return whether there was one.

        Selected units that still exist stay selected.
        """
        if self.result is self._history.result:
            return False
        self.result, self.held = self._history.result, NOTHING
        listed = self.listed()
        self._select([unit for unit in self.selected if unit in listed])
        return True

    def _listing(self, wanted: list[int]) -> list[int]:
        if gone := set(wanted) - set(listed := self.listed()):
            raise SpikeGPDError(f"There is no {named(list(gone))} any more.")
        return listed

    def _chosen(self) -> list[int]:
        if not self.units:
            raise SpikeGPDError("Select a unit in the table first.")
        return self.units

    def _in_lasso(self) -> Ints:
        if not len(self.held):
            raise SpikeGPDError(
                "Draw a lasso around spikes in the features or the amplitudes first."
            )
        return self.held

    def _select(self, units: list[int]) -> None:
        """Select `units`, and drop from the lasso any spikes that are no longer shown."""
        self.selected = units
        drawn = self.units[:MOST_SHOWN]
        self.shown = {unit: np.flatnonzero(self.result.unit == unit) for unit in drawn}
        if NO_UNIT in units and drawn:
            self.shown[NO_UNIT] = unsorted_near(self.result, drawn)
        elif NO_UNIT in units:
            self.shown[NO_UNIT] = np.flatnonzero(self.result.unit < 0)
        self.held = self.held[np.isin(self.held, np.concatenate([NOTHING, *self.shown.values()]))]

    def _check_current(self) -> None:
        if self.catch_up():
            raise SpikeGPDError("Another tab has just changed the units. Look at them again.")

    def _do(self, step: Step) -> str:
        self._check_current()
        self._history.do(step)
        self._after(step)
        return step_words(step)

    def _go(self, by: int) -> str:
        self._check_current()
        self._after(step := self._history.move(by))
        return step_words(step)

    def _after(self, step: Step) -> None:
        """Select the units that a step or its undoing changed, or after a discard the next unit."""
        before, earlier = self.result, self.listed()
        self.result = self._history.result
        moved = np.flatnonzero(before.unit != self.result.unit)
        if len(moved):
            self.held = NOTHING
        owners = np.union1d(before.unit[moved], self.result.unit[moved]).tolist()
        changed, listed = units_of(step).union(owners), self.listed()
        if left := sorted(changed.intersection(listed) - {NO_UNIT}):
            kept = [unit for unit in self.selected if unit in (*left, NO_UNIT) and unit in listed]
            self._select(kept + [unit for unit in left if unit not in kept])
        elif "discard" in step:
            place = max(map(earlier.index, step["discard"]))
            nearest = [*earlier[place:], *reversed(earlier[:place])]
            self._select([u for u in nearest if u in listed and u != NO_UNIT][:1] or listed[:1])
        else:
            self._select([NO_UNIT])
