"""Detection's throughput, start-up and latency, on simulated data. It takes a few minutes, on Unix."""

import argparse
import cProfile
import os
import pstats
import signal
import subprocess
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path

import h5py
import numpy as np
import spikeinterface.core as si
from comparison import peers
from comparison.bare_loop import bare_loop
from comparison.measure import COMMAND, best, heading, layout, row

import spikegpd
from spikegpd.simulator import simulate

RATE, PIECE_SECONDS = 30_000, 5
#: Channels, and seconds
SIZES = {4: 300, 64: 60, 384: 20}
#: The loops of each stage
STAGES = {
    "Filter, noise and peaks": ("scan",),
    "One event a spike": ("file_peaks", "copy_latest_peaks", "begin_search", "search"),
    "Footprints": (
        "assign_to_footprints",
        "add_to_waveforms",
        "choose_lobes",
        "update_usual_signs",
    ),
    "Fits": ("count_events", "refit", "count_noise_beyond"),
    "Events on all wires": ("tallest_in_crowds", "common_event_rows"),
}


@cache
def probe(channels: int) -> si.BaseRecording:
    """A few seconds from SpikeInterface's generator, with a neuron for every two channels."""
    units = max(5, channels // 2)
    return si.generate_ground_truth_recording(
        [float(PIECE_SECONDS)], float(RATE), channels, units, seed=1
    )[0]


@cache
def piece(channels: int) -> np.ndarray:
    return (probe(channels).get_traces() / 0.195).astype("int16")


def positions(channels: int) -> np.ndarray:
    return probe(channels).get_channel_locations()


def write(folder: Path, traces: np.ndarray, seconds: int) -> Path:
    (folder / "traces.raw").write_bytes(traces.tobytes() * (seconds // PIECE_SECONDS))
    return folder / "traces.raw"


def detect(path: Path, channels: int, threads: int = 2, **settings: object) -> None:
    if path.suffix == ".raw":
        settings |= {"n_channels": channels, "dtype": "int16"}
    spikegpd.detect(
        path, sampling_rate=RATE, positions=positions(channels), threads=threads, **settings
    )


def throughput(folder: Path) -> None:
    heading("Channels", "spikegpd", "SpikeInterface", "Times as fast", "Of the bare loop")
    for channels, seconds in SIZES.items():
        path, millions = write(folder, piece(channels), seconds), channels * seconds * RATE / 1e6
        recording = si.read_binary(path, RATE, "int16", channels)
        recording.set_probe(probe(channels).get_probe())
        theirs = millions / min(
            best(partial(peers.detect_all, recording, e), 1) for e in ("process", "thread")
        )
        ours = millions / best(partial(detect, path, channels))
        row(
            channels,
            f"{ours:.0f}",
            f"{theirs:.0f}",
            f"{ours / theirs:.0f}",
            f"{ours / bare_loop():.0%}",
        )


def read_all(path: Path) -> None:
    with h5py.File(path) as file:
        for dataset in file["Odour/trial_01"].values():
            dataset[()]


def options(folder: Path) -> None:
    heading(
        "Channels", "Mains being removed", "Median reference", "gzip HDF5", "h5py's reading alone"
    )
    phase = 2 * np.pi * 50 * np.arange(PIECE_SECONDS * RATE)[:, None] / RATE
    hum = sum(40 * np.sin(k * phase + k) for k in (1, 5, 7, 11, 15)).astype("int16")
    for channels, seconds in ((4, 120), (64, 20)):
        archive = folder / "archive.hdf5"
        with h5py.File(archive, "w") as file:
            for c, trace in enumerate(np.tile(piece(channels).T, seconds // PIECE_SECONDS)):
                file.create_dataset(f"Odour/trial_01/ch{c + 1:02}", data=trace, compression="gzip")
        times = [
            best(partial(detect, write(folder, piece(channels) + hum, seconds), channels)),
            best(
                partial(
                    detect, write(folder, piece(channels), seconds), channels, reference="median"
                )
            ),
            best(partial(detect, archive, channels)),
            best(partial(read_all, archive)),
        ]
        row(channels, *(f"{channels * seconds * RATE / 1e6 / t:.0f}" for t in times))


def profile(folder: Path) -> None:
    heading("Channels", *STAGES, "Python and the rest")
    for channels, seconds in SIZES.items():
        path, profiler = write(folder, piece(channels), seconds), cProfile.Profile()
        detect(path, channels)
        profiler.runcall(detect, path, channels, threads=1)
        stats = pstats.Stats(profiler)
        shares = [
            sum(entry[2] for (_, _, name), entry in stats.stats.items() if name in loops)
            / stats.total_tt
            for loops in STAGES.values()
        ]
        row(channels, *(f"{share:.0%}" for share in [*shares, 1 - sum(shares)]))


def start_up(folder: Path) -> None:
    simulate(29).traces.tofile(folder / "trial.raw")
    trial = ["detect", folder / "trial.raw", *layout(4, 15_000)]

    def seconds(arguments: list, runs: int, **variables: str) -> str:
        line, environment = [*COMMAND, *arguments], os.environ | variables
        run = partial(subprocess.run, line, check=True, capture_output=True, env=environment)
        return f"{best(run, runs):.2f}"

    heading("Command", "Seconds")
    row("`detect --help`", seconds(["detect", "--help"], 5))
    row("`detect` on a trial of 29 s", seconds(trial, 5))
    row("The same on first use", seconds(trial, 1, NUMBA_CACHE_DIR=str(folder / "first")))
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(folder / "plain"),
    }
    row("On first use, compiled without AVX", seconds(trial, 1, **plain))
    waits = []
    for delay in (1, 3, 7):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / str(delay))}
        with subprocess.Popen(
            [*COMMAND, *trial], env=environment, stderr=subprocess.DEVNULL
        ) as process:
            time.sleep(delay)
            process.send_signal(signal.SIGINT)
            waits.append(best(process.wait, 1))
    row("Ctrl-C while it compiles, at worst", f"{max(waits):.2f}")


def latency(folder: Path) -> None:
    heading("Channels", "Median push (ms)", "99th percentile", "Worst", "Delay of a spike (ms)")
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
        spread = (f"{value:.2f}" for value in np.percentile(times, [50, 99, 100]))
        row(channels, *spread, f"{min(delays):.1f} to {max(delays):.1f}")


if __name__ == "__main__":
    parts = {f.__name__: f for f in (throughput, options, profile, start_up, latency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.simplefilter("ignore")
    for part in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
