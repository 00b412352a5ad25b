"""The demo: simulate or fetch, sort, score and report."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spikegpd._files import atomic_write, check_output
from spikegpd._types import Array
from spikegpd.detection import detect
from spikegpd.readers import open_recording
from spikegpd.report import new_axes, plot_traces, save_figure, write_report
from spikegpd.results import Spikes
from spikegpd.simulator import Simulation, f1_score, simulate
from spikegpd.sorting import sort

SECONDS, PERIOD, ONSET = 60.0, 6.0, 2.0
TOLERANCE_SECONDS = 0.0008


class Outcome(NamedTuple):
    result: Spikes
    scores: dict[str, float]
    files: list[Path]


def odour_trials(seed: int = 0) -> Simulation:
    """Ten puffs of odour, each raising the firing tenfold, while the noise grows by half."""

    def firing(time: Array) -> Array:
        since = time % PERIOD - ONSET
        return np.where(since > 0, 2.5 + 30 * np.exp(-np.abs(since) / 0.7), 2.5)

    return simulate(
        SECONDS,
        seed=seed,
        amplitudes=(5, 6, 7.5, 9, 11, 14),
        firing_rate=firing,
        noise=lambda time: 0.8 + 0.4 * time / SECONDS,
    )


def run_demo(folder: Path | None, *, locust: bool, overwrite: bool, progress: bool) -> Outcome:
    folder = folder or _unused("spikegpd-demo")
    files = [folder / name for name in ("spikes.h5", "traces.png", "report.html")]
    for path in files:
        check_output(path, overwrite=overwrite)
    scores = {}
    if locust:
        from spikegpd.workflows._locust import locust_trial

        recording = locust_trial()
        result = sort(recording, progress=progress)
    else:
        truth = odour_trials()
        recording = open_recording(truth.traces, sampling_rate=truth.sampling_rate)
        recording.description = "A simulated locust-like tetrode"
        result = sort(recording, onsets=[np.arange(ONSET, SECONDS, PERIOD)], progress=progress)
        found = {
            "spikegpd sort": result,
            "spikegpd detect": detect(recording),
            "5 x MAD": detect(recording, mad_factor=5, polarity="negative"),
        }
        tolerance = TOLERANCE_SECONDS * truth.sampling_rate
        scores = {
            k: f1_score(v.sample_index, truth.sample_index, tolerance) for k, v in found.items()
        }
    result.save(files[0], overwrite=overwrite)
    axes = plot_traces(result, recording, start=ONSET - 0.15, duration=0.4, ax=new_axes(9, 4.5))
    axes.set_title("A locust's antennal lobe" if locust else recording.description, loc="left")
    with atomic_write(files[1], overwrite=overwrite) as scratch:
        save_figure(axes, scratch)
    write_report(result, files[2], recording=recording, overwrite=overwrite)
    return Outcome(result, scores, files)


def _unused(name: str) -> Path:
    names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())
