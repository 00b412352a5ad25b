"""Real recordings and other people's labels, from the folder SPIKEGPD_DATA."""

import gzip
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import signal
from scipy.io import loadmat


def data(name: str) -> Path:
    path = Path(os.environ.get("SPIKEGPD_DATA", ""), name)
    if not path.exists():
        sys.exit(f"This needs {name}. Set SPIKEGPD_DATA to the folder that holds it.")
    return path


def paper_tetrode() -> np.ndarray:
    files = [data(f"locust/Locust_{n}.dat.gz") for n in range(1, 5)]
    return np.stack([np.frombuffer(gzip.decompress(f.read_bytes()), "<f8") for f in files], 1)


def pouzat_trains() -> list[np.ndarray]:
    """His own sorting of the paper's tetrode, without his last two clusters, which are mixtures."""
    table = pd.read_csv(data("truth/pouzat_sorting.csv"))
    return [np.sort(table["sample"][table.cluster == k]) / 15_000 for k in range(8)]


def hc1_recording(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """120 s of hc-1's d533101 at 10 kHz, and the times of the cell that is known from inside.

    Only the events are public. They are set at their own times into noise of that recording's colour.
    """
    cell = loadmat(data("truth/hc1_events_first_half.mat"), squeeze_me=True)
    cuts, times, known = cell["ec_spikes"].T, cell["ec_st"].astype(int), cell["label"] > 0
    real = loadmat(data("truth/harris_d533101_5sec.mat"))["data"].T.astype(float)
    real = signal.sosfiltfilt(signal.butter(3, 250, "high", fs=10_000, output="sos"), real, axis=0)
    pieces = real[: len(real) // 200 * 200].reshape(-1, 200, 4)
    quiet = pieces[
        np.abs(pieces).max(axis=(1, 2)) < 4.5 * np.median(np.abs(real)) / 0.6745
    ].reshape(-1, 4)
    n, spectrum = times.max() + 1000, np.fft.rfft(quiet, axis=0)
    turns = np.exp(2j * np.pi * rng.random((n // len(quiet) + 1, len(spectrum), 1)))
    x = np.fft.irfft(spectrum * turns, axis=1).reshape(-1, 4)[:n]
    peak, blend = (
        np.abs(cuts[known].mean(axis=0)).max(axis=1).argmax(),
        signal.windows.tukey(40, 0.25)[:, None],
    )
    for at, cut in zip(times - peak, cuts, strict=True):
        x[at : at + 40] = np.sqrt(1 - blend**2) * x[at : at + 40] + blend * cut
    return x * -np.sign(cuts[known, peak].mean()), times[known] / 10_000
