"""SpikeInterface's detector and sorters, on their default settings, and its measure of accuracy."""

import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import spikeinterface.core as si
from probeinterface import generate_tetrode
from spikeinterface.comparison import compare_sorter_to_ground_truth
from spikeinterface.preprocessing import bandpass_filter
from spikeinterface.sortingcomponents.peak_detection import detect_peaks

import spikegpd
from comparison.recordings import TOLERANCE_MS

#: Lupin needs torch, SpyKING CIRCUS 2 hdbscan, and MountainSort 5 the package of its name.
SORTERS = ["spikegpd", "lupin", "spykingcircus2", "mountainsort5", "tridesclous2"]
DEFAULT_K, KS = 5, np.arange(2.5, 9.01, 0.25)
QUIET = {"progress_bar": False}


def as_tetrode(traces: np.ndarray, rate: float) -> si.BaseRecording:
    recording = si.NumpyRecording((traces - np.median(traces, axis=0)).astype("float32"), rate)
    probe = generate_tetrode()
    probe.set_device_channel_indices(range(4))
    recording.set_probe(probe)
    return recording


def as_sorting(samples: np.ndarray, units: np.ndarray, rate: float) -> si.BaseSorting:
    order = np.argsort(samples, kind="stable")
    order = order[units[order] >= 0]
    return si.NumpySorting.from_samples_and_labels([samples[order]], [units[order]], rate)


def detections(recording: si.BaseRecording, sign: int, high_cut: float) -> dict[float, np.ndarray]:
    """The spikes at each k x MAD. The larger peak wins, so one pass serves all k."""
    filtered = bandpass_filter(recording, 300, high_cut)
    noise = si.get_noise_levels(
        filtered, return_in_uV=False, random_slices_kwargs={"seed": 0}, **QUIET
    )
    options = {
        "peak_sign": "neg" if sign < 0 else "pos",
        "detect_threshold": KS[0],
        "noise_levels": noise,
    }
    peaks = detect_peaks(filtered, "locally_exclusive", options, job_kwargs=QUIET | {"n_jobs": 1})
    height = np.abs(peaks["amplitude"]) / noise[peaks["channel_index"]]
    return {k: peaks["sample_index"][height >= k] for k in KS}


def detect_all(recording: si.BaseRecording, engine: str) -> None:
    jobs = QUIET | {"n_jobs": 2, "pool_engine": engine}
    detect_peaks(bandpass_filter(recording, dtype="float32"), "locally_exclusive", job_kwargs=jobs)


def sort(sorter: str, recording: si.BaseRecording) -> si.BaseSorting:
    if sorter == "spikegpd":
        found = spikegpd.sort(recording, threads=2)
        return as_sorting(found.sample_index, found.unit, found.sampling_rate)
    from spikeinterface.sorters import run_sorter

    si.set_global_job_kwargs(n_jobs=2, **QUIET)
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        found = run_sorter(sorter, recording, Path(folder) / sorter)
        return si.NumpySorting.from_sorting(found, copy_spike_vector=True)


def accuracy(truth: si.BaseSorting, found: si.BaseSorting) -> float:
    """Hits over hits, misses and false spikes, averaged over the true units."""
    match = compare_sorter_to_ground_truth(truth, found, delta_time=TOLERANCE_MS)
    return float(match.get_performance()["accuracy"].astype(float).mean())
