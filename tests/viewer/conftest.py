import re
from dataclasses import replace

import pytest
from browser import CHROMIUM, new_page, open_browser
from helpers import RATE, tetrode

import spikegpd


@pytest.fixture(scope="session")
def units(tmp_path_factory):
    """Four clear units, from a file, with stimuli and a mask."""
    pytest.importorskip("bokeh")
    path = tmp_path_factory.mktemp("recording") / "trial.raw"
    tetrode(30).traces.tofile(path)
    layout = {"sampling_rate": RATE, "n_channels": 4, "dtype": "int16"}
    result = spikegpd.sort(path, **layout, blank=[(0.4, 0.5)])
    return result.with_events({"onset": [0.7, 10, 20], "duration": 0.2, "stimulus": "mint"})


@pytest.fixture
def saved(units, tmp_path):
    return units.save(tmp_path / "units.h5")


@pytest.fixture
def lost(units, tmp_path):
    """Its recording has moved."""
    return replace(units, source=units.source | {"paths": [str(tmp_path / "gone.raw")]})


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright")
    if not CHROMIUM:
        pytest.skip("needs Chromium on the PATH")
    with open_browser() as started:
        yield started


@pytest.fixture
def page(browser, capfd):
    """It must fetch nothing from elsewhere, and neither side may raise."""
    page, faults = new_page(browser), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request", lambda r: re.match(r"data:|http://127\.0\.0\.1:", r.url) or faults.append(r.url)
    )
    yield page
    page.close()
    assert not faults
    assert "Traceback" not in capfd.readouterr().err
