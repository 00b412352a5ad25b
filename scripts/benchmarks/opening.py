"""The time to open a large result, with its checksums and with them removed."""

import shutil
import tempfile
import timeit
from functools import partial
from pathlib import Path

import h5py
import numpy as np

import spikegpd
from spikegpd.results._spikes import of_spikes

N_SPIKES = 5_000_000


def main() -> None:
    traces = spikegpd.simulator.simulate(20).traces
    print("result of     MB  ms checked  ms unchecked")
    for find in (spikegpd.detect, spikegpd.sort):
        result = find(traces, sampling_rate=15_000)
        with tempfile.TemporaryDirectory() as folder:
            rows = np.sort(np.arange(N_SPIKES) % len(result))
            checked = of_spikes(result, rows).save(Path(folder, "checked.h5"))
            with h5py.File(
                unchecked := shutil.copy(checked, Path(folder, "plain.h5")), "r+"
            ) as file:
                file.visititems(lambda _, item: item.attrs.pop("xxh3", None) and None)
            ms = [
                1000 * min(timeit.repeat(partial(spikegpd.load, path), number=1, repeat=15))
                for path in (checked, unchecked)
            ]
            print(
                f"{find.__name__:9} {checked.stat().st_size / 1e6:6.0f} {ms[0]:11.0f} {ms[1]:13.0f}"
            )


if __name__ == "__main__":
    main()
