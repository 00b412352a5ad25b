"""How well another device's stimuli are placed by a sync wave, and whether the result says so truly.

Each random rig is written as Open Ephys binary without timestamps, and opened as a user would.
"""

import argparse
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
from made_files.two_devices import BOARD, Rig, open_ephys_pair, random_rig

import spikegpd

FAULTS = ("", "irregular", "lost edges", "stray edges", "long loss", "step")
TARGET_MS = 0.5


def measure(rig: Rig) -> tuple[float, float, bool]:
    """The largest error in ms, the bound that is stated plus one sample, and whether it warns."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        recording = spikegpd.open_recording(
            open_ephys_pair(Path(folder), rig), trigger=f"{BOARD}/TTL/TTL2"
        )
        onsets = np.array([event.onset for event in recording._events(0)])
        notes = " ".join(note.text for note in recording._event_notes())
    error = np.abs(onsets - rig.onsets).max() if len(onsets) == len(rig.onsets) else np.inf
    stated = re.search(r"to within (\S+) ms", notes)
    bound = float(stated[1]) + 1000 / rig.board_rate if stated else np.inf
    return 1000 * error, bound, bool(recording.warnings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rigs", type=int, default=200, help="for each fault")
    arguments = parser.parse_args()
    print("fault        median ms  within 0.5 ms  warned  off unwarned  beyond the stated bound")
    for k, fault in enumerate(FAULTS):
        rng = np.random.default_rng([arguments.seed, k])
        lengths = np.exp(rng.uniform(np.log(20), np.log(7200), arguments.rigs))
        error, bound, warned = np.array([measure(random_rig(rng, s, fault)) for s in lengths]).T
        off = error > TARGET_MS
        print(
            f"{fault or 'none':12} {np.median(error):9.2f} {np.sum(~off):14} {warned.sum():7.0f} "
            f"{np.sum(off & (warned == 0)):13} {np.sum(error > bound):24}"
        )


if __name__ == "__main__":
    main()
