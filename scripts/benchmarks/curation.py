"""The time that `curate` takes on a million spikes. The limit is 5 s."""

import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import spikegpd
from spikegpd.results import PER_SPIKE

SPIKES = 1_000_000


def repeated(result: spikegpd.Sorting) -> spikegpd.Sorting:
    """As if the recording had been played in a loop."""
    times, length = -(-SPIKES // len(result)), int(result.segment_lengths[0])
    known = [name for name in PER_SPIKE if getattr(result, name) is not None]
    columns = {name: np.concatenate([getattr(result, name)] * times) for name in known}
    columns["sample_index"] += length * np.repeat(np.arange(times), len(result))
    return replace(result, **columns, segment_lengths=np.array([length * times]))._recounted()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    units = repeated(spikegpd.sort(spikegpd.simulator.simulate(60).traces, sampling_rate=15_000))
    steps = {
        "merge": [[0, 1]],
        "split": {2: np.arange(0, units.quality.n_spikes[2], 2)},
        "discard": [3],
        "labels": {0: "good"},
    }
    with tempfile.TemporaryDirectory() as folder:
        phy = spikegpd.export.to_phy(units, Path(folder) / "phy")
        clusters = np.load(phy / "spike_clusters.npy")
        np.save(phy / "spike_clusters.npy", np.where(clusters == 1, 0, clusters))
        cases = {name: {name: step} for name, step in steps.items()}
        for name, own in (cases | {"all four": steps, "a Phy folder": {"curation": phy}}).items():
            start = time.perf_counter()
            spikegpd.curate(units, **own)
            print(f"{len(units):,} spikes, {name}: {time.perf_counter() - start:.2f} s")
