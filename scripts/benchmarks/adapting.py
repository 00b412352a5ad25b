"""What the chosen band and each subtraction add to detection, and what they cost where not needed."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from comparison.measure import heading, row
from comparison.recordings import SEED, TOLERANCE_MS
from numpy.random import Generator
from scipy import signal

import spikegpd
from spikegpd.simulator import f1_score

RATE, SECONDS, N_DRAWS = 30_000, 30, 3
TIME = np.arange(RATE * SECONDS) / RATE
DEPTHS_UM = 20.0 * np.arange(16)
SHANK = {"positions": np.c_[0 * DEPTHS_UM, DEPTHS_UM]}
FADING = np.exp(-DEPTHS_UM / 200)


class Case(NamedTuple):
    name: str
    #: In SDs of the white noise
    traces: np.ndarray
    samples: np.ndarray
    settings: dict[str, Any]
    #: The setting that switches off what the case is about
    off: dict[str, str]


def train(rng: Generator, rate_hz: float = 10) -> np.ndarray:
    times = np.cumsum(0.02 + rng.exponential(1 / rate_hz - 0.02, int(2 * SECONDS * rate_hz)))
    return np.round(RATE * times[times < SECONDS - 0.1]).astype(int)


def fired(samples: np.ndarray, width_ms: float = 0.15) -> np.ndarray:
    """A trace of Gaussian troughs with the SD `width_ms` and a depth of 1, each with a rebound."""
    lags = np.arange(-240, 241) * 1000 / RATE / width_ms
    spike = 0.35 * np.exp(-0.5 * ((lags - 3.3) / 2.2) ** 2) - np.exp(-0.5 * lags**2)
    return signal.oaconvolve(np.bincount(samples, minlength=len(TIME)), spike, "same")


def shank(rng: Generator, trains: list[np.ndarray]) -> np.ndarray:
    traces = rng.standard_normal((len(TIME), len(DEPTHS_UM)))
    for samples, depth_um in zip(trains, (50, 160, 270), strict=True):
        traces += np.outer(fired(samples), 8 * np.exp(-0.5 * ((DEPTHS_UM - depth_um) / 24) ** 2))
    return traces


def muscle(rng: Generator) -> np.ndarray:
    sos = signal.butter(3, (150, 1500), "band", fs=RATE, output="sos")
    source = signal.sosfilt(sos, rng.standard_normal(len(TIME)))
    return source / source.std()


def bands(rng: Generator) -> Iterator[Case]:
    for name, width_ms, size in (("fast", 0.04, 4.5), ("usual", 0.15, 3), ("slow", 0.5, 1.8)):
        samples = train(rng)
        field = 0.01 * signal.lfilter([1], [1, -0.998], rng.standard_normal(len(TIME)))
        traces = rng.standard_normal(len(TIME)) + field + size * fired(samples, width_ms)
        yield Case(f"Faint, {name} spikes on one wire", traces, samples, {}, {"band": "usual"})


def shared_noises(rng: Generator) -> Iterator[Case]:
    trains = [train(rng) for _ in range(3)]
    clean, samples, off = shank(rng, trains), np.concatenate(trains), {"shared_noise": "off"}
    jaw = (TIME % 5 > 2.5) * np.maximum(np.sin(2 * np.pi * 5 * TIME), 0) ** 2
    chewed = clean + np.outer(12 * jaw * muscle(rng), FADING)
    both = chewed + np.outer(8 * (TIME % 3 < 0.7) * muscle(rng), FADING[::-1])
    for name, traces in (("A clean shank", clean), ("Chewing", chewed), ("Two muscles", both)):
        yield Case(name, traces, samples, SHANK, off)


def stimuli(rng: Generator) -> Iterator[Case]:
    onsets = np.round(RATE * (np.arange(0.5, SECONDS - 1, 0.25))).astype(int)
    answers = onsets + np.round(RATE * rng.normal(0.003, 0.0003, len(onsets))).astype(int)
    trains = [answers, train(rng), train(rng)]
    clean, samples = shank(rng, trains), np.concatenate(trains)
    is_on = np.isin(np.arange(len(TIME)), onsets[:, None] + np.arange(RATE // 100))
    light = signal.sosfilt(signal.butter(1, (300, 1500), "band", fs=RATE, output="sos"), is_on)
    lit = clean - np.outer(40 * light / light.max(), FADING)
    settings, off = SHANK | {"onsets": onsets / RATE}, {"stimulus_artifacts": "off"}
    yield Case("A neuron that answers within 3 ms", clean, samples, settings, off)
    yield Case("The same, with the artifact of a light", lit, samples, settings, off)


def f1(case: Case, **settings: Any) -> float:
    found = spikegpd.detect(case.traces, sampling_rate=RATE, **case.settings, **settings)
    tolerance = TOLERANCE_MS * RATE / 1000
    return float(f1_score(found.sample_index, np.sort(case.samples), tolerance))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SEED)
    rng = np.random.default_rng(parser.parse_args().seed)
    warnings.simplefilter("ignore")
    scores: dict[str, list[list[float]]] = {}
    for make in (bands, shared_noises, stimuli) * N_DRAWS:
        for case in make(rng):
            own = [f1(case), f1(case, low_latency=True), f1(case, **case.off)]
            scores.setdefault(case.name, []).append(own)
    heading("F1", "Default", "Low latency", "Switched off")
    for name, own in scores.items():
        row(name, *np.mean(own, axis=0))
