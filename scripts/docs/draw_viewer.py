"""The manual's pictures of the viewer, on the public locust trial: draw_viewer.py locust_trial_01.raw"""

import sys
import tempfile
from pathlib import Path

import spikegpd

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))
from browser import new_page, open_browser, says, select_units, viewer

DOCS = Path(__file__).parents[2] / "docs"
PAINT_MS = 1000

if __name__ == "__main__":
    units = spikegpd.sort(sys.argv[1], sampling_rate=15_000, n_channels=4, dtype="int16")
    with (
        tempfile.TemporaryDirectory() as folder,
        viewer(units.save(Path(folder) / "locust.h5")) as server,
        open_browser() as browser,
    ):
        page = new_page(browser, 1200, 860)
        page.goto(server.address)
        says(page, "why", "The law expects")
        page.wait_for_timeout(PAINT_MS)
        page.screenshot(path=DOCS / "viewer.png")
        page.keyboard.press("2")
        says(page, "about", "Unit 0")
        select_units(page, 4, 1)
        says(page, "evidence", "The evidence for unit 1")
        page.wait_for_timeout(PAINT_MS)
        page.screenshot(path=DOCS / "viewer-units.png")
