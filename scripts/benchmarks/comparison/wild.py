"""Recordings in which everything is drawn at random, so that no rule can be made for a case.

Each has 1 to 4 wires, a few near neurons and a crowd of far ones down into the noise. Waveforms come
from locusts, eMouse or MEArec. Neurons fire as Pouzat's did, in bursts, or steadily; their spikes
shrink and widen when tired, vary in shape, and drift. A neuron is scored if it peaks at 5 times the
noise, and a linear judge who is given the labels, cross-validated, gets 0.75 of it right.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import interpolate, signal
from scipy.io import loadmat
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import KFold, cross_val_predict

from comparison.hybrid import Source, mad
from comparison.living import fatigue, refractory
from comparison.real import data, paper_tetrode
from comparison.recordings import real_trial

FAR_NEURONS = 30
LIBRARY_RATES = {"locust": 15_000, "emouse": 25_000, "mearec": 20_000}


@dataclass(frozen=True)
class Case:
    name: str
    traces: np.ndarray
    rate: float
    trains: list[np.ndarray]  # every neuron's, the near ones first
    scored: np.ndarray


@cache
def library(name: str) -> np.ndarray:
    """Waveforms x samples x 4 wires, pointing down."""
    if name == "locust":
        return np.concatenate([Source(x).shapes for x in (real_trial(), paper_tetrode())])
    if name == "mearec":
        return np.load(data("truth/mearec_tetrodes.npy")).astype(float)
    waves = loadmat(data("truth/emouse_waveforms.mat"))["waves"].transpose(2, 0, 1)
    return np.array([wave[:, np.argsort(-np.ptp(wave, axis=0))[[0, 1, 3, 5]]] for wave in waves])


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def filtered(x: np.ndarray, rate: float) -> np.ndarray:
    return signal.sosfiltfilt(
        signal.butter(3, [300, min(5000, 0.45 * rate)], "band", fs=rate, output="sos"), x, axis=0
    )


def firing(style: str, seconds: float, rng: Generator) -> np.ndarray:
    if style == "odours":  # all neurons respond at 10 s of each trial of 29 s
        table = locust_trains()
        table = table[
            (table.stimulus == rng.choice(["C3H_1", "Citral", "Mint_1", "Vanilla_1"]))
            & (table.unit == rng.integers(1, 8))
        ]
        trials = rng.permutation(25)[: int(seconds // 28) + 1] + 1
        times = np.concatenate(
            [
                28 * k + table.time[(table.trial == t) & (table.time < 28)]
                for k, t in enumerate(trials)
            ]
        )
        return refractory(times + rng.normal(0, 0.02), seconds, 0.004)
    hz, shape = log_uniform(rng, 1, 20), log_uniform(rng, 0.7, 4)
    if style == "steady" or rng.random() < 0.3:
        return refractory(
            np.cumsum(rng.gamma(shape, 1 / hz / shape, int(3 * hz * seconds))), seconds, 0.003
        )
    starts = np.cumsum(0.05 + rng.exponential(4 / hz, int(hz * seconds)))
    bursts = [
        start + np.cumsum(0.003 + rng.gamma(2, 0.002, rng.geometric(0.4))) for start in starts
    ]
    return refractory(np.concatenate(bursts), seconds, 0.003)


def add_neuron(
    x: np.ndarray,
    rate: float,
    wave: np.ndarray,
    wave_rate: float,
    times: np.ndarray,
    drift: float,
    rng: Generator,
) -> None:
    ms = (np.arange(len(wave)) - wave.min(axis=1).argmin()) / wave_rate * 1e3
    recovery = log_uniform(rng, 0.005, 0.2)
    tired = fatigue(times, rng.uniform(0, 0.4) * min(1, 0.02 / recovery), recovery).clip(0.45)
    widths = (1 + rng.uniform(0, 0.6) * (1 - tired)) * rng.normal(1, 0.02, len(times))
    walk = np.cumsum(rng.normal(0, drift / 3, (10, x.shape[1])), axis=0)
    gains = tired[:, None] ** rng.uniform(0.7, 1.3, x.shape[1]) * rng.normal(
        1, rng.uniform(0.03, 0.1), (len(times), 1)
    )
    gains *= np.exp(
        interpolate.interp1d(np.linspace(0, len(x) / rate, 10), walk - walk.mean(axis=0), axis=0)(
            times
        )
    )
    gains *= rng.normal(1, 0.03, gains.shape)
    rows = (times * rate).astype(int)[:, None] + np.arange(int(-0.004 * rate), int(0.007 * rate))
    shapes = interpolate.CubicSpline(ms, wave, extrapolate=False)(
        (rows / rate - times[:, None]) * 1e3 / widths[:, None]
    )
    np.add.at(x, rows, np.nan_to_num(shapes) * gains[:, None])


def separable(z: np.ndarray, rate: float, trains: list[np.ndarray], near: int) -> np.ndarray:
    """The near neurons that stand 5 over the noise, and that a judge with the labels can tell apart."""
    labels = np.repeat(range(len(trains)), [len(t) for t in trains])
    around = np.arange(int(-0.001 * rate), int(0.002 * rate), max(1, int(rate // 10_000)))
    cuts = z[np.round(np.concatenate(trains) * rate).astype(int)[:, None] + around].reshape(
        len(labels), -1
    )
    judge = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.02)
    said = cross_val_predict(judge, cuts, labels, cv=KFold(3, shuffle=True, random_state=0))
    right = [
        np.sum((said == u) & (labels == u)) / np.sum((said == u) | (labels == u))
        for u in range(near)
    ]
    return np.array(
        [
            u
            for u in range(near)
            if right[u] >= 0.75 and np.abs(cuts[labels == u].mean(axis=0)).max() >= 5
        ],
        int,
    )


def draw(seed: int, *, turnover: bool = False) -> Case:
    """With `turnover`, one neuron fires only in the first half, and one only in the second."""
    rng = np.random.default_rng(seed)
    kind, style = rng.choice(list(LIBRARY_RATES)), rng.choice(["odours", "bursts", "steady"])
    rate, wires, seconds = (
        rng.choice([10e3, 15e3, 20e3, 30e3]),
        rng.choice([1, 2, 4, 4]),
        rng.choice([30, 60, 120]),
    )
    near, drift, waves = (
        rng.integers(1, 3) + rng.integers(wires, 2 * wires),
        rng.choice([0, 0.1, 0.25]),
        library(kind),
    )
    sizes = [log_uniform(rng, 6, 22) for _ in range(near)] + list(
        1.2 * rng.uniform(0.08, 1, FAR_NEURONS) ** -0.5
    )
    x, trains = noise(seconds, wires + 1, rate, rng), []
    x = x[:, 1:] + rng.uniform(0, 0.8) * x[:, :1]
    x /= filtered(x, rate).std(axis=0)
    for size in sizes:
        wave = waves[rng.integers(len(waves))]
        wave = wave[:, np.argsort(wave.min(axis=0))[:wires]][:, rng.permutation(wires)] * np.exp(
            rng.normal(0, 0.25, wires)
        )
        wave = (wave - wave[:3].mean(axis=0)) * signal.windows.tukey(len(wave), 0.2)[:, None]
        wave_rate = LIBRARY_RATES[kind] * log_uniform(rng, 0.8, 1.25)
        wave *= size / np.abs(filtered(np.pad(wave, ((200, 200), (0, 0))), wave_rate)).max()
        times = firing(style, seconds, rng)
        if turnover and len(trains) < 2:
            times = times[(times > seconds / 2) == len(trains)]
        trains.append(times)
        add_neuron(x, rate, wave, wave_rate, trains[-1], drift, rng)
    z = filtered(x, rate)
    name = f"{kind}, {style}, {wires} x {seconds} s at {rate / 1e3:g} kHz, drift {drift:g}"
    return Case(
        name,
        np.round(40 * x).astype("int16"),
        rate,
        trains,
        separable(z / mad(z), rate, trains, near),
    )


@cache
def locust_trains() -> pd.DataFrame:
    """Pouzat's sorted neurons: stimulus, trial, unit, and seconds from the trial's start."""
    return pd.read_csv(data("trains/locust20010214.csv.gz"))


def noise(seconds: float, channels: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    white = rng.standard_normal((int(seconds * rate), channels))
    x = signal.sosfilt(
        signal.butter(2, min(6000, 0.4 * rate), fs=rate, output="sos"), white, axis=0
    )
    return x / x.std()
