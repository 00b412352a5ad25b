"""How time and memory grow when a job is ten times as large, in each direction. Linux only.

Memory is what a job allocates at its peak, without the pages of files.
"""

import argparse
import multiprocessing
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from comparison.measure import COMMAND, heading, layout, row

import spikegpd
from spikegpd.simulator import simulate

RATE, PIECE_SECONDS = 15_000, 10
Job = Callable[[], object]


@cache
def tetrode(seed: int = 0) -> np.ndarray:
    return simulate(PIECE_SECONDS, seed=seed, amplitudes=(7, 10, 16), firing_rate=10).traces


class Looped(spikegpd.Recording):
    """Tetrodes that repeat themselves, so that a recording of any size takes no room."""

    def __init__(self, channels: int, seconds: int, segments: int = 1) -> None:
        lengths = [seconds * RATE] * segments
        super().__init__(sampling_rate=RATE, n_channels=channels, segment_lengths=lengths)
        self.traces = np.hstack([tetrode(k) for k in range(channels // 4)])
        self.groups = np.arange(channels).reshape(-1, 4).tolist()

    def read_raw(self, start: int, stop: int, segment: int) -> np.ndarray:
        return self.traces.take(np.arange(start, stop) + 997 * segment, axis=0, mode="wrap")


def detecting(recording: Looped, **settings: object) -> Job:
    return partial(spikegpd.detect, recording, groups=recording.groups, **settings)


def duration(n: int, folder: Path) -> Job:
    return detecting(Looped(64, 60 * n))


def channels(n: int, folder: Path) -> Job:
    return detecting(Looped(40 * n, 30))


def segments_each_with_a_blank(n: int, folder: Path) -> Job:
    return detecting(Looped(4, 1, 100 * n), blank={str(s): [(0.1, 0.2)] for s in range(100 * n)})


def thresholds(n: int, folder: Path) -> Job:
    """As many fits as 384 channels have in 96 s, or in 16 minutes."""
    return detecting(
        Looped(384, 12 * n), refit_interval=0.25, false_discovery_rate=1e-6, polarity="positive"
    )


def saving(n: int, folder: Path) -> Job:
    return partial(
        detecting(Looped(16, 120 * n), waveforms=True)().save, folder / "a.h5", overwrite=True
    )


def live_baseline(n: int, folder: Path) -> Job:
    source = Looped(32, 30 * n)

    def push() -> None:
        detector = spikegpd.StreamingDetector(RATE, 32, groups=source.groups, baseline=(0, 30 * n))
        for start in range(0, 30 * n * RATE, RATE):
            detector.push(source.read_raw(start, start + RATE, 0))
        detector.flush()

    return push


def events(n: int, folder: Path) -> Job:
    spikes = detecting(Looped(4, 300 * n))()
    table = pd.DataFrame({"onset": np.arange(1, 300 * n - 1.0), "stimulus": "odour"})
    return lambda: spikegpd.responses(
        spikes.with_events(table), window=(0, 0.4), baseline=(-0.4, 0)
    )


def units(n: int, folder: Path) -> Job:
    source = Looped(4 * n, PIECE_SECONDS)
    return partial(spikegpd.sort, source, groups=source.groups)


def sorted_duration(n: int, folder: Path) -> Job:
    traces = simulate(60 * n, amplitudes=(7, 10, 16), firing_rate=10).traces
    return partial(spikegpd.sort, traces, sampling_rate=RATE)


def files(n: int, folder: Path) -> Job:
    paths = [folder / f"trial{k}.raw" for k in range(30 * n)]
    for k, path in enumerate(paths):
        np.roll(tetrode(), 997 * k, axis=0)[: 2 * RATE].tofile(path)
    return partial(
        spikegpd.detect, paths, stack="segments", sampling_rate=RATE, n_channels=4, dtype="int16"
    )


def measure(make: Callable[[int, Path], Job], n: int) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        make(1, Path(folder))()
        job, start = make(n, Path(folder)), time.process_time()
        job()
        seconds = time.process_time() - start
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak / 1e6


def live_day() -> None:
    """The resident memory of `spikegpd live` while a day of a tetrode passes through it."""
    chunk = simulate(60, firing_rate=3).traces
    with tempfile.TemporaryDirectory() as folder:
        line = [*COMMAND, "live", "-", *layout(4, RATE), "-o", Path(folder, "live.h5")]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(line, stdin=subprocess.PIPE, **quiet) as process:
            for minute in range(1, 24 * 60 + 1):
                process.stdin.write(chunk)
                if minute in (60, 24 * 60):
                    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
                    print(f"live, after {minute // 60} h: {pages / 256:.0f} MB", flush=True)


if __name__ == "__main__":
    jobs = (duration, channels, segments_each_with_a_blank, events, units, sorted_duration, files)
    named = {make.__name__: make for make in (*jobs, thresholds, saving, live_baseline)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*named, "live_day"], default=list(named))
    heading("Ten times the", "CPU seconds", "Times", "MB", "Times")
    for name in parser.parse_args().only:
        if name == "live_day":
            live_day()
            continue
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            (time_1, size_1), (time_10, size_10) = (
                pool.apply(measure, (named[name], n)) for n in (1, 10)
            )
        row(
            name.replace("_", " "),
            f"{time_1:.2f} to {time_10:.2f}",
            f"{time_10 / time_1:.1f}",
            f"{size_1:.0f} to {size_10:.0f}",
            f"{size_10 / size_1:.1f}",
        )
