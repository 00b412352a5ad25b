import re

import h5py
import numpy as np
import pytest
from helpers import RAW, detect, locust_trial, tetrode

import spikegpd
from spikegpd.results import recording_of


def test_flags_are_the_keywords(command, raw_file):
    flags = [
        "--band",
        "300",
        "3000",
        "--channels",
        "0,1",
        "3",
        "--groups",
        "0,1",
        "--polarity",
        "negative",
    ]
    status, out, _ = command("detect", raw_file, *RAW, *flags, "-o", "spikes.h5")
    expected = detect(
        tetrode().traces, band=(300, 3000), channels=[0, 1, 3], groups=[[0, 1]], polarity="negative"
    )
    assert status == 0
    assert f"{len(expected)} spikes" in out
    np.testing.assert_array_equal(spikegpd.load("spikes.h5").sample_index, expected.sample_index)
    assert f"{len(expected)} spikes" in command("info", "spikes.h5")[1]


def test_info_describes_a_recording(command, raw_file):
    out = command("info", raw_file, *RAW)[1]
    assert "15000 Hz" in out
    assert re.search(r"0 +180000 +12 +0", out)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["missing.raw", *RAW], "missing.raw"),
        (["trial.raw"], "--sampling-rate"),
        (["trial.raw", *RAW[:3], "7", *RAW[4:]], "7"),
        (["trial.raw", *RAW, "-o", "taken.h5"], "--overwrite"),
        (["trial.raw", *RAW, "-o", "trial.raw", "--overwrite"], "input"),
        (["trial.raw", *RAW, "-o", "spikes.xls"], ".csv"),
        (["trial.raw", *RAW, "-o", "trial.raw/spikes.h5"], "not a writable folder"),
        (["trial.raw", "trial.raw", *RAW], "--stack"),
        (["trial.raw", *RAW, "--window", "long"], "window cannot be 'long'"),
        (["trial.raw", "--bnad", "3"], "--band"),
    ],
)
def test_a_mistake_gets_one_message(command, raw_file, arguments, text):
    (raw_file.parent / "taken.h5").write_text("mine")
    status, out, err = command("detect", *arguments)
    assert status != 0
    assert out == ""
    assert err.count("\n") == 1
    assert text in err
    assert {path.name for path in raw_file.parent.iterdir()} == {"trial.raw", "taken.h5"}


def test_the_locust_trial_as_raw_and_as_an_archive(command, data):
    with h5py.File("archive.hdf5", "w") as file:
        file.attrs["LabBook"] = "notes"
        for name, trace in zip(["09", "11", "13", "16"], locust_trial(data).T, strict=True):
            file[f"Continuous_1/trial_01/ch{name}"] = trace
    assert command("detect", data / "locust/locust_trial_01.raw", *RAW, "-o", "raw.h5")[0] == 0
    assert "15" in command("detect", "archive.hdf5", "-o", "archive.h5")[2]
    np.testing.assert_array_equal(spikegpd.load("raw.h5").time, spikegpd.load("archive.h5").time)


def test_the_four_locust_files_together(command, data):
    layout = [
        "--stack",
        "channels",
        "--sampling-rate",
        "15000",
        "--n-channels",
        "1",
        "--dtype",
        "float64",
    ]
    assert command("detect", *sorted(data.glob("locust/*.gz")), *layout, "-o", "s.h5")[0] == 0
    spikes = spikegpd.load("s.h5")
    assert 1600 < len(spikes) < 2600
    assert (spikes.amplitude > 0).mean() > 0.8


def test_demo_scores_itself_and_keeps_earlier_output(command, tmp_path):
    (tmp_path / "spikegpd-demo").mkdir()
    status, out, _ = command("demo")
    assert status == 0
    assert "simulated" in out
    assert float(re.search(r"spikegpd detect +(0\.\d+)", out)[1]) > 0.95
    assert (tmp_path / "spikegpd-demo-2/traces.png").read_bytes()[1:4] == b"PNG"
    assert not list((tmp_path / "spikegpd-demo").iterdir())
    result = spikegpd.load(tmp_path / "spikegpd-demo-2/spikes.h5")
    assert recording_of(result).n_samples(0) == result.segment_lengths[0]  # as the viewer needs


@pytest.mark.parametrize("mode", [[], ["--low-latency"]])
def test_the_first_live_status_gives_the_true_rate(command, raw_file, mode):
    _, out, err = command("live", raw_file, *RAW, "--idle-timeout", 0.2, "-o", "live.h5", *mode)
    true_rate = len(out.splitlines()) / (raw_file.stat().st_size / 8 / 15_000)
    shown = float(err.split(" Hz, thresholds")[0].split()[-1])
    assert shown == pytest.approx(true_rate, rel=0.3)
