"""The real server, in Chromium."""

import re
from dataclasses import replace

import numpy as np
import pytest
from browser import double_click, lasso, new_page, says, select_units, settle, viewer
from helpers import RATE, RAW
from numpy.testing import assert_array_equal

import spikegpd
from spikegpd.results import LOCATED, Motion

NAME = '<img src=x onerror="window.hit=1">$$x$$'


def span(caption):
    return [float(seconds) for seconds in re.match(r"(\S+) to (\S+) s", caption).groups()]


def lasso_in(page, plot, left, right):
    """Over the plot's whole height, between two shares of its width."""
    page.locator(".merges").filter(has_not_text="Looking").wait_for()
    box = page.locator(f".{plot}").bounding_box()
    corners = [(left, 0.4), (left, 0.02), (right, 0.02), (right, 0.98), (left, 0.98)]
    lasso(page, [(box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in corners])


def hold(page, key, repeats):
    for _ in range(repeats):
        page.keyboard.down(key)
    page.keyboard.up(key)
    settle(page)


def go_to(page, text):
    page.get_by_label("Go to (s)").fill(text)
    page.keyboard.press("Enter")


def open_units(page, address):
    page.goto(address)
    page.get_by_role("button", name="Units").click()
    says(page, "about", "Unit 0")


def test_moving_through_the_traces(page, units, saved):
    with viewer(saved) as server:
        page.goto(server.address)
        assert f" {sum(units.time < 1)} spikes" in says(page, "caption", "0.000 to 1.000 s")
        page.keyboard.press("ArrowRight")
        says(page, "caption", "0.500 to 1.500 s")
        page.locator(".traces").hover()
        page.mouse.wheel(0, -200)
        page.locator(".caption").filter(has_not_text="0.500 to").wait_for()
        start, stop = span(says(page, "caption", "spikes"))
        assert 0.5 < start < stop < 1.5
        page.keyboard.press("a")
        assert f"{len(units):,} spikes" in says(page, "caption", "0.000 to 30.000 s")
        page.get_by_label("Unit").select_option("2")
        page.keyboard.press("n")
        wanted = units.time[(units.unit == 2) & (units.time > 15)][0]
        page.locator(".caption").filter(has_not_text="0.000 to").wait_for()
        assert np.mean(span(says(page, "caption", "spike"))) == pytest.approx(wanted, abs=0.001)
        page.get_by_role("button", name="Raw").click()
        says(page, "why", "This is the default")
        page.get_by_role("slider").last.focus()
        for _ in range(20):
            page.keyboard.press("ArrowRight")
        says(page, "why", "--false-discovery-rate 0.1")

        for _ in range(2):  # the same time twice
            go_to(page, "2,5")
            says(page, "caption", "2.450 to 2.550 s")
            page.get_by_role("slider").last.click()
            page.keyboard.press("ArrowRight")
            says(page, "caption", "2.500 to 2.600 s")
        go_to(page, "31")
        says(page, "message", "31 s is past the end")
        # Repeats that come while the server is busy are dropped, and not kept for later.
        page.evaluate("""() => { for (let k = 0; k < 50; k++) document.dispatchEvent(
            new KeyboardEvent("keydown", {key: "ArrowRight", repeat: k > 0})) }""")
        settle(page)
        says(page, "caption", "2.550 to 2.650 s")
        says(page, "message", "Drag or")
        page.keyboard.press("2")
        says(page, "message", "Click a heading")
        page.keyboard.press("t")
        wanted = units.time[(units.unit == 0) & (units.time > 2.6)][0]
        says(page, "caption", f"{wanted - 0.05:.3f} to")


def test_merge_undo_split_save_and_load(page, units, saved):
    before = saved.read_bytes()
    with viewer(saved) as server:
        open_units(page, server.address)
        select_units(page, 3, 1)
        says(page, "about", "Unit 1")
        page.keyboard.press("m")
        says(page, "message", "Merged units 1, 3")
        says(page, "heading", "3 units")
        page.keyboard.press("z")
        says(page, "message", "Undone: Merged units 1, 3")
        says(page, "heading", "4 units")
        page.get_by_role("button", name="Redo").click()
        says(page, "heading", "3 units")
        says(page, "about", "Unit 1")
        lasso_in(page, "amplitudes", 0.3, 0.55)
        caught = int(re.search(r"\d+", says(page, "message", "The lasso holds"))[0])
        page.keyboard.press("s")
        says(page, "about", "Unit 4")
        page.keyboard.press("g")
        says(page, "heading", "3 steps, not saved")
        page.get_by_role("button", name="Save as").click()
        says(page, "heading", "3 steps, saved")
    curated = spikegpd.load(saved.with_name("units-curated.h5"))
    assert_array_equal(np.isin(curated.unit, [1, 4]), np.isin(units.unit, [1, 3]))
    times = curated.time[curated.unit == 4]
    assert len(times) == caught > 30 and 2 < times.min() < times.max() < 16
    assert curated.quality.label == ("", "good", "", "", "good")
    assert saved.read_bytes() == before
    assert sorted(path.name for path in saved.parent.iterdir()) == ["units-curated.h5", "units.h5"]


def test_a_double_click_a_held_key_and_typed_text_each_count_once(page, saved):
    with viewer(saved) as server:
        open_units(page, server.address)
        double_click(page.get_by_role("button", name="Discard"))
        select_units(page, 1, 2)
        double_click(page.get_by_role("button", name="Merge (m)"))
        page.get_by_placeholder("Other label").press_sequentially("dumb")
        page.keyboard.press("Escape")
        settle(page)
        says(page, "heading", "2 steps")
        page.get_by_placeholder("Other label").press_sequentially("old")
        page.keyboard.press("Tab")
        says(page, "message", "as old")
        page.get_by_placeholder("Other label").press_sequentially("big 1")
        page.keyboard.down("Control")
        hold(page, "s", 6)
        page.keyboard.up("Control")
        page.get_by_role("button", name="Save as").click()
        says(page, "message", "Saved already")
        for _ in range(3):
            page.keyboard.press("Meta+z")
        page.keyboard.press("Control+Shift+Z")
        says(page, "message", "Redone: Merged")
        page.locator(".name input").fill("mine.h5")
        page.keyboard.press("Meta+s")
        says(page, "message", "mine.h5")
        page.get_by_role("button", name="Discard").focus()
        hold(page, "Enter", 5)
        page.keyboard.press("z")
        hold(page, "d", 5)
        double_click(page.get_by_role("button", name="Save as"))
        says(page, "heading", "3 steps, saved")
    files = {path.name: spikegpd.load(path) for path in saved.parent.iterdir()}
    assert {name: "/".join(own.quality.to_dataframe().label) for name, own in files.items()} == {
        "units.h5": "///",
        "units-curated.h5": "big 1/",
        "mine.h5": "/",
        "units-curated-2.h5": "",
    }


def test_steps_survive_a_closed_tab_and_a_killed_server(browser, page, units, tmp_path):
    path = spikegpd.curate(units, split={2: range(0, 60, 2)}).save(tmp_path / "halves.h5")
    with viewer(path) as server:
        open_units(page, server.address)
        page.locator(".merges").get_by_text("2 and 4").click()
        says(page, "about", "may be one neuron")
        page.keyboard.press("m")
        says(page, "heading", "1 step, not saved")
        other = new_page(browser)
        open_units(other, server.address)
        page.keyboard.press("g")
        says(other, "message", "Another tab has changed")
        other.close()
        page.keyboard.press("z")
        settle(page)
        page.goto("about:blank")
        page.goto(server.address)
        says(page, "heading", "1 step, not saved")
        page.goto("about:blank")
    with viewer(path) as server:
        page.goto(server.address)
        assert "4 units" in says(page, "heading", "1 step, not saved")


def test_without_the_recording_units_work_and_names_stay_text(page, lost, tmp_path):
    named = replace(lost, channel_names=(NAME, *"123"), channel_units=(NAME,) * 4, warnings=(NAME,))
    path = spikegpd.curate(named.with_events({"onset": [1], "stimulus": NAME}), labels={0: NAME})
    with viewer(path.save(tmp_path / "a.h5")) as server:
        page.goto(server.address)
        says(page, "about", "Unit 0")
        says(page, "warnings", NAME)
        says(page, "evidence", NAME[:20])
        assert page.locator(".units").get_by_text(NAME).count() >= 1
        page.keyboard.press("d")
        says(page, "heading", "3 units")
        page.keyboard.press("1")
        assert "gone.raw" in says(page, "notice", "--recording")
        assert page.locator("img").count() == 0 and not page.evaluate("window.hit")


def test_a_recording_is_detected_first_and_a_wrong_token_refused(page, raw_file):
    with viewer(raw_file, *RAW, "--polarity", "negative", "--mad-factor", 5) as server:
        assert page.goto(server.address[:-1]).status == 403
        page.goto(server.address)
        why = says(page, "why", "The law expects")
        assert "Rerun without --mad-factor" in why and "nan" not in why
        assert page.locator(".lower").count() == 1 and not page.locator(".upper").count()
        page.keyboard.press("Control+s")
        says(page, "message", "Saved")
    assert len(spikegpd.load(raw_file.with_name("trial-spikes.h5"))) > 100


def test_a_probe_shows_its_motion(page, lost, tmp_path):
    times, depths = np.arange(120) / 4, np.array([0.0, 100.0])
    spikes = np.zeros(120, LOCATED)
    spikes["sample_index"], spikes["depth"], spikes["size"] = times * RATE, 50 + times, 1
    places = {"segment": spikes["segment"], "sample_index": spikes["sample_index"]}
    motion = Motion(
        np.c_[times, -times], times, **places, depth=depths, group=np.zeros(2, int), spikes=spikes
    )
    with viewer(replace(lost, motion=motion).save(tmp_path / "probe.h5")) as server:
        page.goto(server.address)
        page.get_by_role("button", name="Motion").click()
        page.locator(".motion").wait_for()
        lines = page.evaluate(
            "Bokeh.documents[0].get_model_by_name('motion').renderers[1].data_source.data.ys"
            ".map((line) => [...line])"
        )
    assert_array_equal(lines, [times, 100 - times])
