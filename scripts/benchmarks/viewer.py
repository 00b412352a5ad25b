"""The viewer on an hour of 384 channels, in Chromium. Linux only.

The limits are 3 s to open, 0.3 s to move and 500 MB. The recording is a sparse file, which has a
signal where the moves go. Its 384 units are copies of one tetrode's.
"""

import re
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from browser import new_page, open_browser, says, select_units, settle, viewer

import spikegpd
from spikegpd.results import PER_SPIKE, Quality, digest, stacked

RATE, TETRODES, PIECE, REPEATS = 30_000, 96, 10, 360
LENGTH = RATE * PIECE


def write_recording(path: Path, tetrode: np.ndarray) -> dict[str, Any]:
    piece = np.hstack([np.roll(tetrode, 997 * k, axis=0) for k in range(TETRODES)])
    with path.open("wb") as file:
        file.truncate(piece.nbytes * REPEATS)
        for repeat in (0, 178, 179, 180):
            file.seek(repeat * piece.nbytes)
            file.write(piece)
    return {"sampling_rate": RATE, "n_channels": 4 * TETRODES, "dtype": "int16"}


def write_result(folder: Path) -> int:
    tetrode = spikegpd.simulator.simulate(
        PIECE, sampling_rate=RATE, amplitudes=[8, 10, 12, 15], firing_rate=5
    )
    options = write_recording(folder / "hour.raw", tetrode.traces)
    recording = spikegpd.open_recording(folder / "hour.raw", **options)
    groups = np.arange(4 * TETRODES).reshape(-1, 4)
    wide = spikegpd.detect(recording.read_raw(0, LENGTH, 0), sampling_rate=RATE, groups=groups)
    one = spikegpd.sort(tetrode.traces, sampling_rate=RATE)

    copy = np.repeat(np.arange(TETRODES, dtype=np.int32), len(one))
    known = [name for name in PER_SPIKE if getattr(one, name) is not None]
    spikes = {name: np.concatenate([getattr(one, name)] * TETRODES) for name in known}
    spikes["sample_index"] = (spikes["sample_index"] + 997 * copy) % LENGTH
    spikes["channel"] += 4 * copy
    spikes["unit"] += one.n_units * copy * (spikes["unit"] >= 0)
    order = np.tile(np.argsort(spikes["sample_index"]), REPEATS)
    spikes = {name: column[order] for name, column in spikes.items()}
    spikes["sample_index"] += LENGTH * np.repeat(np.arange(REPEATS), len(copy))

    shifts = 4 * np.repeat(np.arange(TETRODES), one.n_units)
    quality = {name: np.tile(column, TETRODES) for name, column in vars(one.quality).items()}
    quality |= {name: tuple(quality[name].tolist()) for name in ("reason", "label")}
    quality["channel"] += shifts
    edges = np.arange(PIECE * REPEATS // 2 + 1) * 2 * RATE
    windows = stacked([wide.thresholds] * (len(edges) // len(wide.thresholds) + 1))
    rows = {name: column[: len(edges) - 1] for name, column in vars(windows).items()}
    rows |= {"start": edges[:-1], "stop": edges[1:]}
    rows |= {name: rows[name][:1] for name in ("histogram", "histogram_segment")}
    source = {"paths": [str(folder / "hour.raw")], "options": options, "digest": digest(recording)}
    hour = vars(wide) | spikes | {"source": source, "segment_lengths": edges[-1:]}
    spikegpd.Sorting(
        **hour | {"thresholds": replace(windows, **rows)},
        quality=Quality(**quality),
        local_templates=np.tile(one.local_templates, (TETRODES, 1, 1)),
        template_channels=np.tile(one.template_channels, (TETRODES, 1)) + shifts[:, None],
        feature_channels=np.repeat(groups, 4, axis=0),
        feature_basis=one.feature_basis,
    ).save(folder / "hour.h5")
    return len(order)


def timed_key(page: Any, key: str) -> float:
    """From the key to the frame that shows its effect, by the browser's clock."""
    caption = page.locator(".caption")
    caption.evaluate(
        """(element) => { window.took = new Promise((resolve) => {
            let start
            const pressed = () => { start = performance.now() }
            window.addEventListener("keydown", pressed, {once: true, capture: true})
            setTimeout(() => resolve(Infinity), 5000)
            const painted = () => setTimeout(() => resolve(performance.now() - start))
            new MutationObserver(() => start && requestAnimationFrame(painted))
                .observe(element.shadowRoot, {childList: true, subtree: true})
        }) }"""
    )
    time.sleep(0.1)
    page.keyboard.press(key)
    return page.evaluate("window.took") / 1000


def measure(path: Path) -> None:
    with open_browser() as browser:
        page, start = new_page(browser), time.perf_counter()
        with viewer(path) as server:

            def memory() -> str:
                status = Path(f"/proc/{server.process.pid}/status").read_text()
                return f"{int(re.findall('VmHWM:.*?([0-9]+)', status)[0]) / 1000:.0f} MB at most"

            page.goto(server.address)
            while not page.locator(".caption").filter(has_text="spikes").count():
                time.sleep(0.05)  # Playwright's own waiting looks only twice a second
            print(f"From the command to the traces: {time.perf_counter() - start:.2f} s")
            page.get_by_label("Unit").select_option("1")
            page.get_by_label("Go to (s)").fill("1801")
            page.keyboard.press("Enter")
            says(page, "why", "From 1782")
            moves = {"Scrolling": ["ArrowRight"] * 8, "Other channels": ["ArrowDown"] * 8}
            moves |= {"Zooming out to the hour": ["-"] * 12, "The next spike": ["n"] * 8}
            for name, keys in moves.items():
                took = [timed_key(page, key) for key in keys]
                print(
                    f"{name}: median {np.median(took):.2f} s, worst {max(took):.2f} s; {memory()}"
                )
            start = time.perf_counter()
            page.keyboard.press("2")
            settle(page)
            print(f"The units: {time.perf_counter() - start:.1f} s; {memory()}")
            select_units(page, 1, 2)
            for part, text, name in (
                ("about", "Unit 2", "The units, and two selected"),
                ("evidence", "The evidence for unit 2", "With their evidence"),
                ("merges", "Looking", "With the likely merges"),
            ):
                wanted = {"has_not_text" if part == "merges" else "has_text": text}
                while not page.locator(f".{part}").filter(**wanted).count():
                    time.sleep(0.05)
                print(f"{name}: {time.perf_counter() - start:.1f} s; {memory()}")
            for key, name in (("g", "A label"), ("m", "A merge")):
                start = time.perf_counter()
                page.keyboard.press(key)
                settle(page)
                print(f"{name}: {time.perf_counter() - start:.1f} s; {memory()}")
    for log in path.parent.glob("*.jsonl"):  # or the next run would take these steps again
        log.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        print(f"{write_result(Path(name)):,} spikes")
        for _ in range(3):
            measure(Path(name) / "hour.h5")
