"""The demo: simulate or fetch, sort, score and report."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spikegpd._support.files import atomic_write, check_output
from spikegpd.detection import detect
from spikegpd.readers import Recording, open_recording
from spikegpd.report import new_axes, plot_traces, save_figure, write_report
from spikegpd.results import Spikes
from spikegpd.simulator import Simulation, f1_score, simulate
from spikegpd.sorting import sort

SECONDS, PERIOD, ONSET, LATENCY = 120.0, 4.0, 2.0, 0.1
#: Firing rates in Hz: of all units at rest, and of each unit during each odour
RESTING = 7
ODOURS = {
    "citral": (RESTING, 30, RESTING, 0, RESTING, 45),
    "mint": (35, RESTING, 0, RESTING, 40, RESTING),
    "octanol": (RESTING, RESTING, 30, 25, RESTING, 0),
}
TOLERANCE_SECONDS = 0.0008


class Outcome(NamedTuple):
    result: Spikes
    scores: dict[str, float]
    files: list[Path]


def odour_trials(seed: int = 0) -> tuple[Simulation, dict[str, object]]:
    """A simulated recording, and its table of events.

    Three odours come in turn, and excite some units and silence others, while the noise grows.
    """
    onsets = np.arange(ONSET, SECONDS, PERIOD)
    names = [list(ODOURS)[k % len(ODOURS)] for k in range(len(onsets))]
    truth = simulate(
        SECONDS,
        seed=seed,
        amplitudes=(5, 6, 7.5, 9, 11, 14),
        firing_rate=RESTING,
        noise=lambda time: 0.8 + 0.4 * time / SECONDS,
        onsets=(onsets + LATENCY).tolist(),
        evoked_rate=[ODOURS[name] for name in names],
    )
    return truth, {"onset": onsets, "duration": 1.0, "stimulus": names}


def run_demo(folder: Path | None, *, locust: bool, overwrite: bool, progress: bool) -> Outcome:
    folder = folder or _unused("spikegpd-demo")
    files = [folder / name for name in ("spikes.h5", "traces.png", "report.html")]
    files += [] if locust else [folder / "recording.raw"]
    for path in files:
        check_output(path, overwrite=overwrite)
    scores = {}
    if locust:
        from spikegpd.workflows._locust import locust_trial

        recording = locust_trial()
        result = sort(recording, progress=progress)
    else:
        truth, events = odour_trials()
        recording = _saved_recording(truth, files[3], overwrite)
        recording.description = "A simulated locust-like tetrode"
        result = sort(recording, events=events, progress=progress)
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
    axes = plot_traces(result, recording, start=ONSET - 0.05, duration=0.4, ax=new_axes(9, 4.5))
    axes.set_title("A locust's antennal lobe" if locust else recording.description, loc="left")
    with atomic_write(files[1], overwrite=overwrite) as scratch:
        save_figure(axes, scratch)
    write_report(result, files[2], recording=recording, overwrite=overwrite)
    return Outcome(result, scores, files)


def _saved_recording(truth: Simulation, path: Path, overwrite: bool) -> Recording:
    """Save the simulated traces and open the file, from which the viewer and the exports read."""
    with atomic_write(path, overwrite=overwrite) as scratch:
        truth.traces.tofile(scratch)
    return open_recording(
        path,
        sampling_rate=truth.sampling_rate,
        n_channels=truth.traces.shape[1],
        dtype=truth.traces.dtype.name,
    )


def _unused(name: str) -> Path:
    names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())
