"""What every reader must do. An adapter's tests call `check_recording`."""

import json
import warnings

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from spikegpd.readers import Recording, open_recording


def samples(length=5003, n_channels=4, dtype="int16", seed=0):
    """Seeded samples x channels that any type of two bytes or more holds exactly."""
    return np.random.default_rng(seed).integers(0, 2000, (length, n_channels)).astype(dtype)


def check_recording(recording, expected, *, sampling_rate, rtol=1e-12, atol=0):
    """Compare with an independent reading: samples x channels in their units, for each segment."""
    assert isinstance(recording, Recording)
    assert recording.sampling_rate == sampling_rate
    assert recording.n_segments == len(expected)
    assert len(set(recording.channel_names)) == recording.n_channels
    assert len(set(recording.segment_names)) == recording.n_segments
    assert recording.description != type(recording).__name__
    dtypes = set()
    for segment, values in enumerate(expected):
        whole = recording.read(segment=segment)
        assert whole.dtype == np.float64
        assert whole.shape == values.shape == (recording.n_samples(segment), recording.n_channels)
        assert_allclose(whole, values, rtol=rtol, atol=atol)
        dtypes |= _check_ranges(recording, segment, whole)
        _check_channels(recording, segment, whole)
    assert len(dtypes) <= 1, "every read has one dtype"
    _check_source(recording)


def _check_ranges(recording, segment, whole):
    n = len(whole)
    assert recording.read(0, 0, segment=segment).shape == (0, recording.n_channels)
    assert recording.read(n, n, segment=segment).shape == (0, recording.n_channels)
    step = n // 7 + 1
    forward = [(max(i - 3, 0), min(i + step + 3, n)) for i in range(0, n, step)]
    scattered = np.sort(np.random.default_rng(0).integers(0, n + 1, (8, 2))).tolist()
    ranges = [(a, b) for a, b in [*forward, (n - 1, n), (0, 1), *scattered] if 0 <= a < b <= n]
    # All are read before any is compared: a later read must not change an earlier one.
    pieces = [recording.read_raw(start, stop, segment) for start, stop in ranges]
    for (start, stop), raw in zip(ranges, pieces, strict=True):
        assert raw.dtype.isnative
        assert raw.flags.aligned
        assert_array_equal(raw * recording.gains + recording.offsets, whole[start:stop])
    return {raw.dtype for raw in pieces}


def _check_channels(recording, segment, whole):
    n, start = recording.n_channels, len(whole) // 3
    shuffled = np.random.default_rng(1).permutation(n).tolist()
    for columns in ([n - 1], list(range(0, n, 2)), shuffled, shuffled[: n // 2 + 1]):
        names = [recording.channel_names[c] for c in columns]
        wanted = whole[start:, columns]
        assert_array_equal(recording.read(start, segment=segment, channels=names), wanted)
        view = open_recording(recording, channels=names, segments=recording.segment_names[segment])
        assert_array_equal(view.read(start), wanted)
        assert view.channel_names == tuple(names)
        assert view.channel_units == tuple(recording.channel_units[c] for c in columns)
        assert view.segment_starts.tolist() == [recording.segment_starts[segment]]
        assert view.segment_stimuli == (recording.segment_stimuli[segment],)
    _check_source(view)


def _check_source(recording):
    source = json.loads(json.dumps(recording.source))
    if paths := source["paths"]:
        with warnings.catch_warnings(action="ignore"):
            again = open_recording(paths if len(paths) > 1 else paths[0], **source["options"])
        assert again.channel_names == recording.channel_names
        assert again.segment_names == recording.segment_names
        assert_array_equal(again.read(), recording.read())
