"""`start` and `stop`: times stay on the recording's clock, and so do a user's settings."""

import numpy as np
import pandas as pd
import pytest
from compliance import check_recording
from helpers import RATE, RAW, detect, f1, tetrode, white_noise
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning, open_recording

LAYOUT = {"sampling_rate": RATE, "n_channels": 4, "dtype": "int16"}


class Counting(spikegpd.Recording):
    """Three segments of 1 s at 100 Hz, from 10, 20 and 30 s. Each value is its own time."""

    def __init__(self):
        super().__init__(
            sampling_rate=100, n_channels=1, segment_lengths=[100] * 3, segment_starts=[10, 20, 30]
        )

    def read_raw(self, start, stop, segment):
        return np.arange(start, stop)[:, None] / 100 + self.segment_starts[segment]


def times_of(recording):
    return np.concatenate([recording.read(segment=s)[:, 0] for s in range(recording.n_segments)])


@given(st.integers(1000, 1099), st.integers(1100, 3200), st.sampled_from([0, 0.004]))
def test_an_excerpt_holds_exactly_the_samples_of_its_times(first, last, between):
    start, stop, times = first / 100 - between, last / 100 + between, times_of(Counting())
    part = open_recording(Counting(), start=start, stop=stop)
    assert_array_equal(times_of(part), times[(times >= start) & (times < stop)])
    assert_allclose(
        part.segment_starts, [part.read(0, 1, segment=s)[0, 0] for s in part.segment_names]
    )


def test_it_is_a_recording_like_any_and_opens_again(raw_file):
    part = open_recording(
        open_recording(raw_file, **LAYOUT, start=2), start=1, stop=7, channels=[1, 3]
    )
    expected = tetrode().traces[30_000:105_000, [1, 3]]
    check_recording(part, [expected], sampling_rate=RATE)
    assert_array_equal(open_recording(raw_file, **part.source["options"]).read(), expected)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ({"start": 5, "stop": 5}, "later stop"),
        ({"start": 31}, "from 31 s: the chosen segments run from 10 to 31 s"),
        ({"start": 12, "stop": 19}, "with pauses"),
        ({"stop": float("nan")}, "stop"),
        ({"start": True}, "start"),
    ],
)
def test_an_empty_range_is_refused(times, words):
    with pytest.raises(SpikeGPDError, match=words):
        open_recording(Counting(), **times)


def test_spikes_stimuli_and_blanks_keep_their_times(tmp_path):
    truth, events = tetrode(), pd.DataFrame({"onset": [1, 4.1, 8, 11], "dose": [1, 2, 3, 4]})
    settings = {"events": events, "blank": [(0, 1), (5, 5.5)], "baseline": (6, 9)}
    whole, part = (
        detect(truth.traces, **settings),
        detect(truth.traces, start=3, stop=10, **settings),
    )
    inside = (whole.time >= 3) & (whole.time < 10)
    assert f1(np.round(part.time * RATE), whole.sample_index[inside]) > 0.98
    assert_allclose(part.observed_time, 6.5)
    assert_allclose(part.thresholds.median(), whole.thresholds.median(), rtol=1e-6)
    again = spikegpd.load(part.save(tmp_path / "a.h5"))
    for result in (part, again, again.with_events(events), again.with_events(again.events)):
        assert result.events[["onset", "dose"]].values.tolist() == [[4.1, 2], [8, 3]]
        counts = spikegpd.binned(result, window=(0, 0.5), bin_width=0.5).sum("channel")
        assert_array_equal(
            counts[:, 0], [np.sum((part.time >= t) & (part.time < t + 0.5)) for t in (4.1, 8)]
        )


def test_settings_by_segment_still_name_the_whole_segments():
    class Later(Counting):
        def __init__(self):
            spikegpd.Recording.__init__(
                self,
                sampling_rate=RATE,
                n_channels=1,
                segment_lengths=[15_000] * 3,
                segment_starts=[0, 5, 9],
            )

        def read_raw(self, start, stop, segment):
            return white_noise(1, seed=segment)[start:stop]

    onsets, blank = [[0.1], [0.2, 0.7], [0.3]], {0: [(0, 1)], 1: [(0.5, 0.6)]}
    result = spikegpd.detect(Later(), start=5.25, onsets=onsets, blank=blank)
    assert result.events[["segment", "onset"]].values.tolist() == [["1", 0.7], ["2", 0.3]]
    assert_allclose(result.observed_time[:, 0], [0.65, 1])


def test_a_trigger_keeps_its_times():
    valve = 3000 * (np.arange(12 * 15_000) // 15_000 % 4 == 2)
    result = detect(np.c_[tetrode().traces, valve], trigger=4, start=3)
    assert_allclose(result.events.onset, [6, 10], atol=1e-3)
    assert_allclose(result.onsets, [[3, 7]], atol=1e-3)


def test_times_that_miss_the_excerpt_are_said():
    with pytest.warns(SpikeGPDWarning, match="events all begin outside"):
        detect(tetrode().traces, start=6, onsets=[1, 2])
    with pytest.raises(SpikeGPDError, match="baseline lies outside"):
        detect(tetrode().traces, start=6, baseline=(0, 5))


def test_flags_and_yaml_keys(command, raw_file, tmp_path):
    assert command("detect", raw_file, *RAW, "--start", 2, "--stop", 9.5, "-o", "a.h5")[0] == 0
    (tmp_path / "batch.yaml").write_text(
        "output: out\nrecordings:\n- {path: trial.raw, sampling_rate: 15000, n_channels: 4, "
        "dtype: int16, start: 2, stop: 9.5, sort: true, spikes: a.h5}"
    )
    assert command("run", "batch.yaml")[0] == 0
    spikes, units = spikegpd.load("a.h5"), spikegpd.load("out/trial/spikes.h5")
    assert 2 <= spikes.time.min() < 2.2 and 9.3 < spikes.time.max() < 9.5
    assert units.n_units == 4 and units.settings["spikes"] and units.segment_starts == [2]
    assert command("export", "out/trial/spikes.h5", "--to", "phy", "-o", "phy")[0] == 0
    copied = np.fromfile(next((tmp_path / "phy").glob("*.dat")), "int16").reshape(-1, 4)
    assert_array_equal(copied, tetrode().traces[30_000:142_500])
