"""The state of the units, without a browser."""

import asyncio

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import spikegpd
from spikegpd import SpikeGPDError
from spikegpd.results import of_spikes

pytest.importorskip("bokeh")
from bokeh.document import Document
from bokeh.server.session import ServerSession
from tornado.ioloop import IOLoop

from spikegpd.viewer._history import History
from spikegpd.viewer._tab import Tab
from spikegpd.viewer._trace_view import _typed_seconds
from spikegpd.viewer._unit_state import UnitState


@pytest.fixture
def history(lost, saved):
    made = History(lost, saved, None)
    yield made
    made.close()


@pytest.fixture
def state(history):
    return UnitState(history)


def test_after_an_undo_the_same_unit_is_discarded_again(state):
    state.click(3, "only")
    state.discard()
    assert state.selected == [2]
    assert state.undo() == "Undone: Discarded unit 3."
    state.discard()
    assert state.result.unit_ids.tolist() == [0, 1, 2]


def test_a_merged_pair_stays_selected_and_a_label_stays_given(state):
    pairs = [(1, 3), (0, 2)]
    state.next_pair(pairs)
    state.merge()
    for _ in range(2):
        state.label("good")
    assert state.result.quality.label == ("", "good", "", "")
    assert len(state.result.curation) == 2


def test_the_next_pair_is_one_not_yet_seen(state):
    seen, pairs = [], [(0, 1), (1, 2), (2, 3)]
    for _ in range(5):
        state.next_pair(pairs)
        seen.append(tuple(state.selected))
    assert seen == pairs + pairs[:2]


def test_keys_follow_the_order_of_the_table(state, lost):
    for _ in range(2):
        state.sort_by("n_spikes")
    order = np.argsort(-lost.quality.n_spikes, kind="stable").tolist()
    assert state.listed()[:4] == order != [0, 1, 2, 3]
    state.click(order[0], "only")
    state.go_down(1, "only")
    for rows in (1, 1, -1):
        state.go_down(rows, "range")
    assert state.selected == order[1:3]


def test_a_lasso_holds_only_what_is_shown(state):
    state.click(1, "toggle")
    first, second = state.shown[0][:5], state.shown[1][:3]
    state.lasso(first, add=False)
    state.lasso(second, add=True)
    assert state.lasso_words() == "The lasso holds 5 spikes of unit 0, and 3 spikes of unit 1."
    state.click(0, "toggle")
    assert_array_equal(state.held, second)
    state.let_go()
    with pytest.raises(SpikeGPDError, match="Draw a lasso"):
        state.split()


def test_spikes_in_no_unit_join_a_unit_or_make_one_and_the_log_keeps_that(history, lost, saved):
    state, were = UnitState(history), np.flatnonzero(lost.unit == 0)
    state.discard()
    state.click(-1, "toggle")
    state.lasso(were[:10], add=False)
    assert state.move() == "Moved 10 spikes to unit 1."
    state.lasso(were[10:], add=False)
    state.split()
    history.close()
    restored = History(lost, saved, None)
    assert restored.result.unit[were].tolist() == [1] * 10 + [4] * (len(were) - 10)
    again = UnitState(restored)
    assert again.undo() == f"Undone: Made a new unit of {len(were) - 10} unsorted spikes."
    assert again.selected == [-1]
    again.click(1, "toggle")
    again.lasso(were[:10], add=False)
    assert again.move() == "Moved 10 spikes to no unit."
    restored.close()


def test_steps_on_units_without_spikes_keep_the_selection_on_them(lost, saved):
    rows = np.flatnonzero(lost.unit < 2)
    history = History(of_spikes(lost, rows)._recounted(), saved, None)
    state = UnitState(history)
    state.click(3, "only")
    state.discard()
    state.undo()
    assert state.selected == [3]
    state.click(2, "toggle")
    state.merge()
    assert state.selected == [2]
    history.close()


def test_a_step_is_refused_on_units_that_another_tab_has_changed(state, history):
    UnitState(history).discard()
    with pytest.raises(SpikeGPDError, match="Another tab"):
        state.discard()
    assert state.selected == [] and history.position == 1


def test_a_search_after_a_step_finds_what_a_new_one_does(lost):
    from spikegpd.sorting import likely_merges

    before = spikegpd.curate(lost, split={0: range(0, 80, 2), 1: range(0, 80, 2)})
    after = spikegpd.curate(before, merge=[[0, 4]], split={2: range(0, 80, 2)})
    found = likely_merges(after, (before.unit, likely_merges(before)))
    assert found == likely_merges(after)
    assert {(1, 5), (2, 6)} <= {pair[:2] for pair in found}


def test_work_that_ends_after_its_tab_was_closed_is_dropped(caplog):
    async def close_and_finish():
        tab = Tab(document := Document(), str)
        ServerSession("closed", document, IOLoop.current()).destroy()
        tab.from_anywhere(pytest.fail)
        await asyncio.sleep(0.01)

    asyncio.run(close_and_finish())
    assert not caplog.records


def test_typed_times():
    assert list(map(_typed_seconds, ["2,5", " 2.5 s", ",5", "1e2", "-3."])) == [
        2.5,
        2.5,
        0.5,
        100,
        -3,
    ]
    for text in ("1,234.5", "2 5", "nan", "1:30"):
        with pytest.raises(SpikeGPDError, match="is no time"):
            _typed_seconds(text)
