"""The real server, in Chromium."""

import re
from dataclasses import replace

import numpy as np
import pytest
from browser import CHROMIUM, chromium, new_page, says, select_units, viewer
from helpers import RAW
from numpy.testing import assert_array_equal

import spikegpd

NAME = '<img src=x onerror="window.hit=1">$$x$$'


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright")
    if not CHROMIUM:
        pytest.skip("needs Chromium on the PATH")
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser, capfd):
    """It must fetch nothing from elsewhere, and neither side may raise."""
    page, faults = new_page(browser), []
    page.on("pageerror", faults.append)
    page.on(
        "request", lambda r: re.match(r"data:|http://127\.0\.0\.1:", r.url) or faults.append(r.url)
    )
    yield page
    page.close()
    assert not faults
    assert "Traceback" not in capfd.readouterr().err


def span(caption):
    return [float(seconds) for seconds in re.match(r"(\S+) to (\S+) s", caption).groups()]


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


def test_merge_undo_split_save_and_load(page, units, saved):
    before = saved.read_bytes()
    with viewer(saved) as server:
        open_units(page, server.address)
        page.locator(".units").get_by_text("unit", exact=True).dblclick(
            delay=50
        )  # the last is first
        select_units(page, 0, 2)
        says(page, "about", "Unit 1")
        page.keyboard.press("m")
        says(page, "message", "Merged units 1, 3")
        says(page, "heading", "3 units")
        page.keyboard.press("z")
        says(page, "heading", "4 units")
        page.get_by_role("button", name="Redo").click()
        says(page, "heading", "3 units")
        says(page, "about", "Unit 1")
        box = page.locator(".amplitudes").bounding_box()
        corners = [(0.2, 0.12), (0.5, 0.12), (0.5, 0.8), (0.2, 0.8), (0.2, 0.13)]
        for k, (x, y) in enumerate(corners):
            page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=4)
            if k == 0:
                page.mouse.down()
        page.mouse.up()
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


def test_steps_survive_a_closed_tab_and_a_killed_server(page, units, tmp_path):
    path = spikegpd.curate(units, split={2: range(0, 60, 2)}).save(tmp_path / "halves.h5")
    with viewer(path) as server:
        open_units(page, server.address)
        page.locator(".merges").get_by_text("2 and 4").click()
        says(page, "about", "may be one neuron")
        page.keyboard.press("m")
        says(page, "heading", "1 step, not saved")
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
        assert page.locator(".units").get_by_text(NAME).count() >= 1
        page.keyboard.press("d")
        says(page, "heading", "3 units")
        page.keyboard.press("1")
        assert "gone.raw" in says(page, "notice", "--recording")
        assert page.locator("img").count() == 0 and not page.evaluate("window.hit")


def test_a_recording_is_detected_first_and_a_wrong_token_refused(page, raw_file):
    with viewer(raw_file, *RAW) as server:
        assert page.goto(server.address[:-1]).status == 403
        page.goto(server.address)
        says(page, "why", "The law expects")
        page.keyboard.press("Control+s")
        says(page, "message", "Saved")
    assert len(spikegpd.load(raw_file.with_name("trial-spikes.h5"))) > 100
