"""One short sorting, and the awkward results that are cut from it."""

from dataclasses import fields, replace

import numpy as np
import pytest
from helpers import RATE, detect, tetrode

import spikegpd
from spikegpd.preprocessing import MASK
from spikegpd.results import PER_SPIKE, Masks, Quality


def _spikes(result, rows):
    columns = {name: getattr(result, name) for name in PER_SPIKE}
    return replace(result, **{name: c[rows] for name, c in columns.items() if c is not None})


def _units(result, n):
    return replace(
        result,
        unit=np.where(result.unit < n, result.unit, -1),
        quality=Quality(*(getattr(result.quality, f.name)[:n] for f in fields(Quality))),
        local_templates=result.local_templates[:n],
        template_channels=result.template_channels[:n],
    )


@pytest.fixture(scope="session")
def results():
    traces = tetrode().traces
    base = spikegpd.sort(np.split(traces, 2), sampling_rate=RATE, stack="segments")
    assert base.n_units > 1
    damaged = traces.astype(np.float32)
    damaged[30_000:45_000, 1], damaged[:, 3] = np.nan, 0
    with pytest.warns(spikegpd.SpikeGPDWarning):
        masked = detect(damaged, waveforms=True)
    return {
        "segments": replace(base, channel_units=("uV",) * 4),
        "one unit": _spikes(_units(base, 1), base.unit == 0),
        "unassigned": _units(base, 1),
        "no units": _units(base, 0),
        "silent unit": _spikes(base, (base.unit != base.n_units - 1) & (base.segment == 0)),
        "no spikes": _spikes(base, slice(0)),
        "one spike": _spikes(base, slice(1)),
        "long": replace(
            base,
            sampling_rate=30000.17908,
            sample_index=base.sample_index + 2**32,
            segment_lengths=base.segment_lengths + 2**32,
            segment_starts=np.array([200_000.5, 3.25]),
            masks=Masks._from_records(0, np.zeros(0, MASK)),
        ),
        "detected": masked,
        "one channel": detect(traces[:, :1]),
    }


@pytest.fixture(
    params=[
        *("segments", "one unit", "unassigned", "no units", "silent unit", "no spikes"),
        *("one spike", "long", "detected", "one channel"),
    ]
)
def result(request, results):
    return results[request.param]


@pytest.fixture
def trains(result):
    """For each unit, or else each channel, which spikes are its own."""
    if hasattr(result, "unit"):
        return [result.unit == u for u in range(result.n_units)]
    return [result.channel == c for c in range(len(result.channel_names))]
