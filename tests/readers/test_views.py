import numpy as np
import pytest
from compliance import check_recording, samples

from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd.readers import Recording, open_recording


class Made(Recording):
    def __init__(self, *segments, sampling_rate=1e4, **facts):
        super().__init__(
            sampling_rate=sampling_rate,
            n_channels=segments[0].shape[1],
            segment_lengths=[len(x) for x in segments],
            **facts,
        )
        self.segments = segments

    def read_raw(self, start, stop, segment):
        return self.segments[segment][start:stop]


def rich(**facts):
    known = {
        "channel_names": ["ch02", "ch09"],
        "channel_units": ["uV", "mV"],
        "gains": [0.5, -2],
        "offsets": [1, 0],
        "segment_names": ["a/trial_01", "b, c/trial_02"],
        "segment_starts": [1.81, 30],
        "segment_stimuli": ["a", "b, c"],
        "positions": [[0, 0], [0, 20]],
        "channel_groups": ["t", "u"],
    }
    recording = Made(samples(100, 2), samples(50, 2, seed=1), **known | facts)
    recording.warnings.append("a doubt")
    recording.metadata["who"] = "locust"
    return recording


def save(folder, **arrays):
    folder.mkdir(exist_ok=True)
    for name, x in arrays.items():
        np.save(folder / name, x)
    return [folder / f"{name}.npy" for name in arrays]


def test_a_selection_keeps_what_is_known():
    view = open_recording(rich(), channels=9, stimuli="b, c")
    check_recording(view, [samples(50, 2, seed=1)[:, 1:] * -2], sampling_rate=1e4)
    assert (view.channel_names, view.channel_units) == (("ch09",), ("mV",))
    assert (view.segment_names, view.segment_starts.tolist()) == (("b, c/trial_02",), [30])
    assert (view.positions.tolist(), view.channel_groups) == ([[0, 20]], ("u",))
    assert (view.warnings, view.metadata) == (["a doubt"], {"who": "locust"})


def test_segments_by_position_or_name():
    assert open_recording(rich(), segments="1,0").segment_stimuli == ("b, c", "a")
    assert open_recording(rich(), segments=["a/trial_01"]).segment_stimuli == ("a",)


def test_an_open_recording_is_not_changed():
    recording = open_recording(samples(), sampling_rate=1e4)
    assert open_recording(recording, sampling_rate=1e4) is recording
    assert open_recording(recording, gain=2, signal_unit="uV").gains.tolist() == [2] * 4
    open_recording([recording])
    assert recording.source["options"] == {"sampling_rate": 1e4}
    assert (recording.gains.tolist(), recording.channel_units) == ([1] * 4, ("a.u.",) * 4)


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"channels": [3]}, "no channel '3'. Choose from: ch02, ch09"),
        ({"segments": [2]}, "no segment '2'.*0 to 1"),
        ({"segments": [0, "a/trial_01"]}, "named twice"),
        ({"stimuli": ["aa"]}, "no stimulus 'aa'. The nearest is 'a'"),
        ({"stimuli": ["a"], "trials": [2]}, "no trial '2'. Choose from: 1"),
        ({"sampling_rate": 2e4}, "sampled at 10000 Hz, but --sampling-rate"),
        ({"gain": 3}, "its own gain"),
        ({"signal_unit": "V"}, "is in mV and uV"),
        ({"dataset": "x"}, "--dataset .* cannot apply"),
    ],
)
def test_selection_errors(settings, text):
    with pytest.raises(SpikeGPDError, match=text):
        open_recording(rich(), **settings)


@pytest.mark.parametrize("key", ["stimuli", "trials"])
def test_stimuli_and_trials_need_labels(key):
    with pytest.raises(SpikeGPDError, match=f"--{key} .* cannot apply"):
        open_recording(samples(), sampling_rate=1e4, **{key: [1]})


def test_files_of_different_types_stack(tmp_path):
    a, b = -samples(n_channels=2), samples(n_channels=2, dtype="uint16", seed=1) + 40_000
    paths = save(tmp_path, a=a, b=b)
    with pytest.raises(SpikeGPDError, match="--stack .*channels.*segments"):
        open_recording(paths, sampling_rate=1e4)
    wide = open_recording(paths, stack="channels", sampling_rate=1e4)
    check_recording(wide, [np.hstack([a, b])], sampling_rate=1e4)
    assert wide.channel_names == ("a/0", "a/1", "b/0", "b/1")
    long = open_recording(paths, stack="segments", sampling_rate=1e4, channels=[1], gain=2)
    check_recording(long, [a[:, 1:] * 2.0, b[:, 1:] * 2.0], sampling_rate=1e4)
    assert long.segment_names == ("a", "b")


def test_repeated_stems_take_their_folder_and_unselected_files_are_not_read(tmp_path):
    x = samples(n_channels=1)
    paths = save(tmp_path / "p", x=x[:, 0]) + save(tmp_path / "q", x=x[:, 0] + 1)
    recording = open_recording(paths, stack="channels", sampling_rate=1e4, channels="q/x")
    paths[0].unlink()
    np.testing.assert_array_equal(recording.read(), x + 1)


def test_a_file_given_twice_is_doubted(tmp_path):
    with pytest.warns(SpikeGPDWarning, match="more than once"):
        open_recording(save(tmp_path, a=samples()) * 2, stack="segments", sampling_rate=1e4)


def test_stacks_keep_scales_and_what_is_known():
    parts = [rich(), rich(gains=[3, 4], offsets=[0, 7])]
    values = [[part.read(segment=s) for s in range(2)] for part in parts]
    long = open_recording(parts, stack="segments")
    check_recording(long, values[0] + values[1], sampling_rate=1e4)
    assert long.segment_starts.tolist() == [1.81, 30] * 2
    assert long.channel_groups == ("t", "u")
    wide = open_recording(parts, stack="channels")
    check_recording(wide, list(map(np.hstack, zip(*values, strict=True))), sampling_rate=1e4)
    assert wide.channel_groups == ("0/t", "0/u", "1/t", "1/u")
    for stack in (long, wide):
        assert stack.positions[:2].tolist() == [[0, 0], [0, 20]]
        assert (stack.warnings, stack.metadata) == (["a doubt"], {"who": "locust"})


@pytest.mark.parametrize(
    ("stack", "other", "text"),
    [
        ("channels", rich(sampling_rate=2e4), "sampling rate: 0 has 10000 Hz, and 1 has 20000 Hz"),
        ("channels", Made(samples(99)), "length.*99 samples"),
        ("channels", rich(segment_starts=0), "start"),
        ("segments", rich(sampling_rate=2e4), "sampling rate"),
        ("segments", Made(samples()), "channels.*--channels"),
        ("segments", rich(channel_units="V"), "units"),
        ("segments", rich(positions=np.ones((2, 2))), "positions"),
    ],
)
def test_mismatched_stacks(stack, other, text):
    with pytest.raises(SpikeGPDError, match=f"differ in .*{text}"):
        open_recording([rich(), other], stack=stack)
