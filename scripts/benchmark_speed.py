"""Throughput, memory, start-up and latency, on simulated data. It takes a few minutes, on Unix.

SpikeInterface is timed beside spikegpd where it is installed.
"""

import argparse
import importlib.util
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np

import spikegpd
from spikegpd.simulator import simulate

RATE = 30_000
COMMAND = [sys.executable, "-m", "spikegpd"]
# A small parent, since a child's peak memory starts from its parent's
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3, stderr=-3);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@cache
def piece(channels: int) -> np.ndarray:
    """Five seconds of tetrodes, each with three units at 10 Hz."""
    options = {"sampling_rate": RATE, "amplitudes": (6, 10, 16), "firing_rate": 10}
    return np.hstack([simulate(5, seed=k, **options).traces for k in range(channels // 4)])


def positions(channels: int) -> np.ndarray:
    return np.c_[
        np.arange(channels) % 2 * 20, np.arange(channels) // 2 * 20 + np.arange(channels) // 4 * 200
    ]


def write(folder: Path, channels: int, seconds: int) -> Path:
    with (folder / "traces.raw").open("wb") as stream:
        for _ in range(seconds // 5):
            stream.write(piece(channels))
    return folder / "traces.raw"


def layout(channels: int, rate: int = RATE) -> list[str]:
    return ["--sampling-rate", str(rate), "--n-channels", str(channels), "--dtype", "int16"]


def best(work: Callable[[], object], runs: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(runs))


def peak_mb(arguments: list[object], feed: Iterable[np.ndarray] = ()) -> float:
    line = [sys.executable, "-c", MEASURE, *COMMAND, *map(str, arguments)]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for chunk in feed:
            process.stdin.write(chunk)
        return int(process.communicate()[0]) / (2**20 if sys.platform == "darwin" else 2**10)


def peer(path: Path, channels: int) -> None:
    from spikeinterface.core import read_binary
    from spikeinterface.preprocessing import bandpass_filter
    from spikeinterface.sortingcomponents.peak_detection import detect_peaks

    recording = read_binary(path, RATE, "int16", channels)
    recording.set_dummy_probe_from_locations(positions(channels))
    jobs = {"n_jobs": 2, "progress_bar": False}
    detect_peaks(bandpass_filter(recording, dtype="float32"), "locally_exclusive", job_kwargs=jobs)


def throughput(folder: Path) -> None:
    for channels, seconds in ((4, 300), (4, 1200), (64, 60), (64, 240), (384, 20), (384, 80)):
        path, millions = write(folder, channels, seconds), channels * seconds * RATE / 1e6
        recording = spikegpd.open_recording(
            path, sampling_rate=RATE, n_channels=channels, dtype="int16"
        )
        ours = best(partial(spikegpd.detect, recording, positions=positions(channels), threads=2))
        line = f"{channels} channels, {seconds} s: {millions / ours:.0f} M samples/s"
        if seconds in (300, 60, 20) and importlib.util.find_spec("spikeinterface"):
            line += f"; SpikeInterface {millions / best(partial(peer, path, channels), 2):.0f}"
        print(line, flush=True)


def memory(folder: Path) -> None:
    for command, channels in (("detect", 64), ("sort", 4)):
        groups = [",".join(map(str, range(c, c + 4))) for c in range(0, channels, 4)]
        for seconds in (60, 600):
            arguments = [
                command,
                write(folder, channels, seconds),
                *layout(channels),
                "--groups",
                *groups,
            ]
            size = peak_mb([*arguments, "-o", folder / "out.h5", "--overwrite"])
            print(f"{command}, {channels} channels, {seconds} s: {size:.0f} MB at most", flush=True)


def live_day(folder: Path) -> None:
    """The resident memory of `spikegpd live` while a day of a tetrode passes through it. Linux only."""
    chunk = simulate(60, firing_rate=3).traces
    line = [*COMMAND, "live", "-", *layout(4, 15_000), "-o", folder / "live.h5"]
    with subprocess.Popen(
        line, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        for minute in range(1, 24 * 60 + 1):
            process.stdin.write(chunk)
            if minute in (60, 12 * 60, 24 * 60):
                pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
                print(f"live, after {minute // 60} h: {pages / 256:.0f} MB", flush=True)


def start_up(folder: Path) -> None:
    simulate(29).traces.tofile(folder / "trial.raw")
    detect = [
        "detect",
        folder / "trial.raw",
        *layout(4, 15_000),
        "-o",
        folder / "out.h5",
        "--overwrite",
    ]
    for name, arguments in {
        "--help": ["--help"],
        "detect --help": ["detect", "--help"],
        "one trial": detect,
    }.items():
        run = partial(subprocess.run, [*COMMAND, *arguments], check=True, capture_output=True)
        print(f"{name}: {best(run, 5):.2f} s", flush=True)


def latency(folder: Path) -> None:
    for channels in (4, 64, 384):
        detector = spikegpd.StreamingDetector(
            RATE, channels, positions=positions(channels), low_latency=True
        )
        times, delays = [], []
        for ms in range(20_000):
            chunk = piece(channels)[ms % 5000 * 30 :][:30]
            start = time.perf_counter()
            spikes = detector.push(chunk)
            times.append(1000 * (time.perf_counter() - start))
            delays += (ms + 1 - spikes.sample_index / 30).tolist() * (ms > 4000)
        median, p99, worst = np.percentile(times, [50, 99, 100])
        print(
            f"{channels} channels: push takes {median:.2f} ms, {p99:.2f} at the 99th percentile and "
            f"{worst:.1f} at worst; spikes come after {min(delays):.1f} to {max(delays):.1f} ms"
        )


if __name__ == "__main__":
    parts = {f.__name__: f for f in (throughput, memory, start_up, latency, live_day)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
