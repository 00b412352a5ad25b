"""Spike counts by trial, unit and time."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spikegpd._support.imports import naming_broken_packages
from spikegpd.analysis._trials import INSTANT, Trains, trials_of, with_stimuli
from spikegpd.errors import SpikeGPDError
from spikegpd.results import Spikes
from spikegpd.settings import BinSettings, parse

if TYPE_CHECKING:
    import xarray as xr

#: The most counts in one array. With their observed times they take 2.4 GB.
MAX_COUNTS = 200_000_000


def binned(
    result: Spikes, *, window: Sequence[float] = (-2.0, 3.0), bin_width: float = 0.05
) -> "xr.DataArray":
    """The spikes of each trial and unit, counted in bins around the onset.

    Parameters
    ----------
    result : Spikes
        What `sort`, `detect` or `load` returned, with events.
    window : (float, float)
        The start and the stop in seconds from the onset. It holds as many whole bins as fit.
    bin_width : float
        In seconds.

    Returns
    -------
    xarray.DataArray
        Counts by `trial`, `unit` (or `channel`) and `time`, and NaN where nothing was observed. `time`
        is each bin's middle. The events' columns are coordinates along `trial`, and `verdict` and
        `label` along `unit`. Divide by the coordinate `observed_time` for rates: it is less than
        `bin_width` in a bin that is partly masked.

    Examples
    --------
    >>> import spikegpd
    >>> truth = spikegpd.simulator.simulate(20, amplitudes=[14, 9])
    >>> units = spikegpd.sort(truth.traces, sampling_rate=15_000, onsets=[[5, 10, 15]])
    >>> dict(spikegpd.binned(units, window=(-1, 2), bin_width=0.1).sizes)
    {'trial': 3, 'unit': 2, 'time': 30}
    """
    with naming_broken_packages():
        import xarray as xr

    settings = parse(BinSettings, {"window": window, "bin_width": bin_width})
    (start, stop), width = settings.window, settings.bin_width
    (trials,) = trials_of(with_stimuli(result, "binned"), [None])
    trains = Trains(result._consistent())
    shape = len(trials.onset), len(trains.numbers), math.floor((stop - start) / width + 1e-6)
    if shape[0] * max(shape[1], 1) * shape[2] > MAX_COUNTS:
        raise SpikeGPDError(
            f"{shape[0]:,} trials, {shape[1]:,} {trains.kind}s and {shape[2]:,} bins are over "
            f"{MAX_COUNTS:,} counts. Give a wider bin_width, or a shorter window."
        )
    edges = start + width * np.arange(shape[2] + 1)
    counts, seconds = np.empty(shape), np.empty(shape, np.float32)
    for k, number in enumerate(trains.numbers):
        counts[:, k] = trains.counts(number, trials, edges)
        seconds[:, k] = trains.observed(number, trials, edges)
    counts[seconds <= INSTANT] = np.nan

    dims = "trial", trains.kind, "time"
    events = result._event_table()
    coords = {
        "trial": np.arange(shape[0]),
        trains.kind: [trains.name(number) for number in trains.numbers],
        "time": ("time", (edges[:-1] + width / 2).round(9), {"units": "s"}),
        **{name: ("trial", values) for name, values in events.items()},
        **{name: (trains.kind, values) for name, values in trains.judgements.items()},
        "observed_time": (dims, seconds, {"units": "s"}),
    }
    return xr.DataArray(counts, coords, dims, name="spikes", attrs={"bin_width": width})
