"""Sorting a dense probe, still and drifting by 20 µm, from SpikeInterface's generator. Unix only.

"peers" sorts two minutes of 32 channels. "scale" lays copies of them end to end, each shifted in
time, to make a longer probe; 384 channels need 3 GB of disk.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import spikeinterface.core as si
from comparison import peers
from comparison.measure import cost, heading, layout, row
from spikeinterface.generation import generate_drifting_recording

import spikegpd

RATE, SECONDS, CHANNELS, UNITS, PITCH = 30_000, 120, 32, 20, 20
#: Stored steps to a µV
GAIN = 4


def made(folder: Path, seed: int) -> si.BaseSorting:
    """Save the two recordings, unless they are there, and return their spikes."""
    if not (folder / "truth").exists():
        probe = {"num_columns": 2, "num_contact_per_column": [CHANNELS // 2] * 2}
        probe |= {
            "xpitch": 32,
            "ypitch": PITCH,
            "contact_shapes": "square",
            "contact_shape_params": {"width": 12},
        }
        motion = {"drift_mode": "zigzag", "non_rigid_gradient": None, "period_s": SECONDS}
        motion |= {"t_start_drift": 0.0, "t_end_drift": None}
        path = {"displacement_sampling_frequency": 5.0, "drift_step_um": 1, "motion_list": [motion]}
        path |= {"drift_start_um": [0, 10], "drift_stop_um": [0, -10]}
        still, drifting, truth = generate_drifting_recording(
            num_units=UNITS,
            duration=float(SECONDS),
            generate_probe_kwargs=probe,
            generate_displacement_vector_kwargs=path,
            seed=seed,
        )
        for name, recording in (("still", still), ("drifting", drifting)):
            recording.save(folder=folder / name, verbose=False, n_jobs=2, **peers.QUIET)
        truth.save(folder=folder / "truth")
    return si.load(folder / "truth")


def beside_peers(folder: Path, truth: si.BaseSorting, sorters: list[str]) -> None:
    spikegpd.sort(si.load(folder / "still").frame_slice(0, 10 * RATE))  # loads the loops
    heading("Accuracy, and seconds", *sorters)
    for name in ("still", "drifting"):
        cells = []
        for sorter in sorters:
            start = time.perf_counter()
            found = peers.sort(sorter, si.load(folder / name))
            seconds = time.perf_counter() - start
            cells.append(f"{peers.accuracy(truth, found):.3f}, {seconds:.0f} s")
        row(name, *cells)


def scale(recording: si.BaseRecording, truth: si.BaseSorting, sizes: list[int]) -> None:
    traces, spikes = (recording.get_traces() * GAIN).astype("int16"), truth.to_spike_vector()
    heading("Channels", "Accuracy", "Seconds", "CPU seconds", "Peak MB")
    for channels in sizes:
        copies = np.arange(channels // CHANNELS)
        shifts = copies * len(traces) // (len(copies) + 3)
        ends = np.outer(copies, [0, PITCH * CHANNELS // 2])
        places = [
            f"{x:g},{y:g}" for end in ends for x, y in recording.get_channel_locations() + end
        ]
        with tempfile.TemporaryDirectory() as scratch:
            raw, output = Path(scratch, "probe.raw"), Path(scratch, "units.h5")
            with raw.open("wb") as stream:
                for rows in np.split(np.arange(len(traces)), SECONDS):
                    stream.write(np.hstack([traces[(rows + k) % len(traces)] for k in shifts]))
            start = time.perf_counter()
            cpu, peak = cost(
                ["sort", raw, *layout(channels, RATE), "-o", output, "--positions", *places]
            )
            seconds, found = time.perf_counter() - start, spikegpd.load(output)
        times = (spikes["sample_index"] - shifts[:, None]) % len(traces)
        known = peers.as_sorting(
            times.ravel(), (spikes["unit_index"] + UNITS * copies[:, None]).ravel(), RATE
        )
        accuracy = peers.accuracy(known, peers.as_sorting(found.sample_index, found.unit, RATE))
        row(channels, accuracy, f"{seconds:.0f}", f"{cpu:.0f}", f"{peak:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["peers", "scale"])
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--sorters", nargs="+", choices=peers.SORTERS, default=peers.SORTERS[:2])
    parser.add_argument("--channels", nargs="+", type=int, default=[32, 96, 384])
    parser.add_argument("--tissue", choices=["still", "drifting"], default="drifting")
    parser.add_argument("--folder", type=Path, help="keeps the recordings for another run")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        home = given.folder or Path(temporary)
        spikes_known = made(home, given.seed)
        if given.table == "peers":
            beside_peers(home, spikes_known, given.sorters)
        else:
            scale(si.load(home / given.tissue), spikes_known, given.channels)
