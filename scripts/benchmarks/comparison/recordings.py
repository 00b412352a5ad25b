"""Recordings with known spikes, with the waveforms and the noise of the public locust trial.

That is downloaded, unless SPIKEGPD_DATA holds it.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from comparison import hybrid, living
from comparison.hybrid import Case
from spikegpd.workflows._locust import NAME, locust_trial

#: No constant was chosen on this seed.
SEED = 2112
#: A spike counts as found if an event is this near.
TOLERANCE_MS = 0.8
#: Samples from a true time to another lobe of its spike
REACH = 40


def real_trial() -> np.ndarray:
    path = Path(os.environ.get("SPIKEGPD_DATA", ""), "locust", NAME)
    traces = np.fromfile(path, "<i2").reshape(-1, 4) if path.exists() else locust_trial().read()
    return traces.astype(float)


def families(seed: int) -> dict[str, Iterator[Case]]:
    tidy = (case for case in hybrid.cases(real_trial(), seed) if len(case.spikes))
    return {"Tidy": tidy, "Living": living.cases(real_trial(), seed)}


def on_found_lobes(case: Case, found: np.ndarray) -> np.ndarray:
    """The true times, each unit's moved by the commonest lag of the events around its spikes."""
    marked, lags = np.zeros(len(case.traces) + REACH), np.arange(-REACH, REACH + 1)
    marked[found] = 1
    moved = case.spikes.copy()
    for unit in np.unique(case.units):
        counts = marked[case.spikes[case.units == unit, None] + lags].sum(axis=0)
        moved[case.units == unit] += lags[np.convolve(counts, [1, 2, 3, 2, 1], "same").argmax()]
    return moved
