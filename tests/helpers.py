"""What the tests share."""

from dataclasses import fields, is_dataclass
from functools import cache

import numpy as np

import spikegpd
from spikegpd.results import concatenate
from spikegpd.simulator import f1_score, simulate

RATE = 15_000.0
RAW = ["--sampling-rate", "15000", "--n-channels", "4", "--dtype", "int16"]


@cache
def tetrode(seconds=12, seed=0, amplitudes=(8, 10, 12, 15)):
    """A simulation whose spikes are all clear. Its traces are shared, and read-only."""
    simulation = simulate(seconds, seed=seed, amplitudes=amplitudes)
    simulation.traces.flags.writeable = False
    return simulation


def detect(traces, rate=RATE, **settings):
    return spikegpd.detect(traces, sampling_rate=rate, **settings)


def f1(found, truth, rate=RATE):
    samples = [getattr(spikes, "sample_index", spikes) for spikes in (found, truth)]
    return f1_score(*samples, 0.0008 * rate)


def stream(traces, cuts, rate=RATE, **settings):
    detector = spikegpd.StreamingDetector(rate, traces.shape[1], **settings)
    parts = [detector.push(chunk) for chunk in np.split(traces, sorted(cuts))]
    return concatenate([*parts, detector.flush()])


def assert_same(a, b, skip=()):
    """Every field of two results is equal, in type as well."""
    assert type(a) is type(b)
    for name in (field.name for field in fields(a) if field.name not in skip):
        x, y = getattr(a, name), getattr(b, name)
        if is_dataclass(x):
            assert_same(x, y)
        elif isinstance(x, np.ndarray):
            np.testing.assert_array_equal(x, y, err_msg=name, strict=True)
        else:
            assert x == y, name


def locust_trial(data):
    return np.fromfile(data / "locust/locust_trial_01.raw", "<i2").reshape(-1, 4)
