"""Detection F1 on simulated tetrodes, for the default and for each of its parts. Needs no data."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

import spikegpd
from spikegpd.calibration import _calibrator
from spikegpd.simulator import Simulation, f1_score, simulate

SECONDS = 60
#: This puts the threshold near 4.4 times the noise.
CORE_SIGMAS = 4.0
CASES = {
    "steady": {},
    "sparse": {"firing_rate": 0.4},
    "busy": {"firing_rate": 30},
    "faint": {"amplitudes": (3.5, 3.8, 4, 4.4, 4.8, 5.2)},
    "bursts": {"firing_rate": lambda t: np.where(t % 10 > 7, 40, 1.5)},
    "narrow": {"width": 0.55, "sampling_rate": 30_000},
    "noise steps": {"amplitudes": (9, 10, 12, 14, 16, 18), "noise": lambda t: 1 + (t % 40 > 20)},
    "distant neurons": {},
    "no spikes": {"amplitudes": ()},
}


def case(name: str, seed: int) -> Simulation:
    near = simulate(SECONDS, seed=seed, **CASES[name])
    if name != "distant neurons":
        return near
    far = simulate(
        SECONDS, seed=seed + 1000, amplitudes=np.linspace(0.5, 2, 12), firing_rate=150, noise=0
    )
    return replace(near, traces=near.traces + far.traces)


def method(**settings: object) -> Callable[[Simulation], np.ndarray]:
    def find(truth: Simulation) -> np.ndarray:
        return spikegpd.detect(
            truth.traces, sampling_rate=truth.sampling_rate, **settings
        ).sample_index

    return find


def core_alone(truth: Simulation) -> np.ndarray:
    """Each threshold at mu + CORE_SIGMAS * sigma of the same fit, with no say for its tail."""

    def at_the_core(*arguments: Any) -> None:
        refit(*arguments)
        fits = arguments[-1]
        fits["threshold"] = fits["law"][:, :, 0] + CORE_SIGMAS * fits["law"][:, :, 1]

    refit = _calibrator.refit
    with patch.object(_calibrator, "refit", at_the_core):
        return method()(truth)


METHODS = {
    "default": method(),
    "the Gaussian core alone": core_alone,
    "4 x MAD": method(mad_factor=4),
    "4.5 x MAD": method(mad_factor=4.5),
    "5 x MAD": method(mad_factor=5),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    warnings.simplefilter("ignore")
    seeds = range(2112, 2112 + parser.parse_args().seeds)
    print("| |", " | ".join(METHODS), "|\n" + "|---" * (len(METHODS) + 1) + "|")
    scores = []
    for name in CASES:
        rows = []
        for truth in (case(name, seed) for seed in seeds):
            found = [find(truth) for find in METHODS.values()]
            tolerance = 0.0008 * truth.sampling_rate
            rows.append(
                [
                    f1_score(f, truth.sample_index, tolerance) if len(truth.unit) else len(f)
                    for f in found
                ]
            )
        if name == "no spikes":
            print("| **mean F1** |", " | ".join(f"{v:.3f}" for v in np.mean(scores, axis=0)), "|")
            print(
                "| false spikes a minute in pure noise |",
                " | ".join(f"{v:.1f}" for v in np.mean(rows, axis=0)),
                "|",
            )
        else:
            scores.append(np.mean(rows, axis=0))
            print(f"| {name} |", " | ".join(f"{v:.3f}" for v in scores[-1]), "|", flush=True)


if __name__ == "__main__":
    main()
