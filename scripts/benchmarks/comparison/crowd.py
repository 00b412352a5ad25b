"""A probe as crowded as cortex, from SpikeInterface's generator.

It has two neurons a channel, most of them slow or faint. The tissue wanders and jumps, and more at
one end.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import spikeinterface.core as si
from spikeinterface.comparison import compare_sorter_to_ground_truth
from spikeinterface.generation import generate_drifting_recording

from comparison.peers import QUIET, as_sorting
from comparison.recordings import TOLERANCE_MS

RATE, NOISE_UV, MOTION_RATE = 30_000, 7.0, 5.0
#: Neurons are scored from this multiple of the noise, and are good from that accuracy.
SCORED_SNR, GOOD = 4, 0.8
#: A unit is a stray unless it is some neuron's best match, and agrees with it by more than this.
LEAST_AGREEMENT = 0.2


class Score(NamedTuple):
    accuracy: float
    n_good: int
    n_scored: int
    strays: np.ndarray  # their places among the units that were found


class Crowd:
    """It is saved in a folder under `home`, unless it is there."""

    def __init__(self, home: Path, channels: int, seconds: float, seed: int, still: bool = False):
        self.folder = home / f"{channels}-{seconds:g}-{seed}{'-still' * still}"
        if not (self.folder / "truth").exists():
            _make(self.folder, channels, seconds, seed, still)
        self.recording, self.truth = (si.load(self.folder / k) for k in ("recording", "truth"))
        self.path = next((self.folder / "recording").glob("*.raw"))
        self.settings = {"sampling_rate": RATE, "n_channels": channels, "dtype": "float32"}
        self.settings["positions"] = self.recording.get_channel_locations()

    def true_motion(self, seconds: np.ndarray, depths_um: np.ndarray) -> np.ndarray:
        """Times x depths, around each depth's median."""
        slopes, offsets = np.load(self.folder / "motion.npy")[
            :, (seconds * MOTION_RATE).astype(int)
        ]
        motion = slopes[:, None] * depths_um + offsets[:, None]
        return motion - np.median(motion, axis=0)

    def score(self, found: si.BaseSorting) -> Score:
        match = compare_sorter_to_ground_truth(self.truth, found, delta_time=TOLERANCE_MS)
        each = match.get_performance()["accuracy"].astype(float).to_numpy()
        each, table = each[self.truth.get_property("snr") >= SCORED_SNR], match.agreement_scores
        best = table.to_numpy().argmax(axis=1)[table.max(axis=1) > LEAST_AGREEMENT]
        strays = np.setdiff1d(np.arange(len(found.unit_ids)), best)
        return Score(float(each.mean()), int((each >= GOOD).sum()), len(each), strays)

    def score_of(self, result) -> tuple[Score, int]:
        """For a result of spikegpd, with the number of its strays that are called single."""
        found = as_sorting(result.sample_index, result.unit, RATE)
        score = self.score(found)
        return score, int(result.quality.single[found.unit_ids.astype(int)][score.strays].sum())


def _make(folder: Path, channels: int, seconds: float, seed: int, still: bool) -> None:
    layout = {"num_columns": 2, "num_contact_per_column": [channels // 2] * 2}
    layout |= {"xpitch": 32, "ypitch": 20}
    layout |= {"contact_shapes": "square", "contact_shape_params": {"width": 12}}
    walk = {"drift_mode": "random_walk", "non_rigid_gradient": 0.3, "amplitude_factor": 0.6}
    jumps = {"drift_mode": "bump", "non_rigid_gradient": None, "amplitude_factor": 0.4}
    path = {"displacement_sampling_frequency": MOTION_RATE, "drift_step_um": 1}
    path |= {"motion_list": [walk, jumps | {"bump_interval_s": (20, 50)}]}
    path |= {"drift_start_um": [0, 15], "drift_stop_um": [0, -15]}
    rates = np.exp(np.random.default_rng(seed).uniform(np.log(0.3), np.log(20), 2 * channels))
    unmoved, drifting, truth, extra = generate_drifting_recording(
        num_units=2 * channels,
        duration=seconds,
        generate_probe_kwargs=layout,
        generate_displacement_vector_kwargs=path,
        generate_sorting_kwargs={"firing_rates": rates, "refractory_period_ms": 3.0},
        amplitude_std=0.1,
        extra_outputs=True,
        seed=seed,
    )
    peaks = np.abs(extra["templates"].templates_array).max(axis=(1, 2))
    truth.set_property("snr", peaks / NOISE_UV)
    recording = unmoved if still else drifting
    recording.save(folder=folder / "recording", verbose=False, n_jobs=2, **QUIET)
    moved = extra["unit_displacements"][:, :, 1] * (not still)
    np.save(folder / "motion.npy", np.polyfit(extra["unit_locations"][:, 1], moved.T, 1))
    truth.save(folder=folder / "truth")
