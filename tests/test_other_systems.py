"""What Windows does differently, acted out on any system."""

import errno
import ntpath
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import tetrode

import spikegpd
from spikegpd.batch import _paths
from spikegpd.errors import SEE_MANUAL

ROOT = Path(__file__).parent.parent
LAYOUT = ["--sampling-rate", "15000", "--dtype", "int16"]


def test_a_pattern_that_the_shell_leaves_alone(command):
    for number, trace in zip((1, 2, 3, 10), tetrode().traces.T, strict=True):
        trace.tofile(f"wire[a]{number}.raw")
    options = ["--stack", "channels", "--n-channels", 1, *LAYOUT]
    assert command("detect", "wire[a]*.raw", *options, "-o", "spikes.h5")[0] == 0
    expected = spikegpd.detect(tetrode().traces, sampling_rate=15_000)
    np.testing.assert_array_equal(spikegpd.load("spikes.h5").channel, expected.channel)
    assert "other*.raw" in command("detect", "other*.raw", *options)[2]


@pytest.mark.parametrize(
    ("error", "folder", "remedy"),
    [(errno.EACCES, "a", "Close any program"), (errno.ENOENT, "a" * 200, "shorter path")],
    ids=["open elsewhere", "too long"],
)
def test_a_file_that_cannot_be_put_in_place(raw_file, monkeypatch, error, folder, remedy):
    def refuse(*_):
        raise OSError(error, os.strerror(error))

    spikes = spikegpd.detect(raw_file, sampling_rate=15_000, n_channels=4, dtype="int16")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(spikegpd.SpikeGPDError, match=remedy):
        spikes.save(raw_file.parent / folder / "spikes.csv")
    assert not list(raw_file.parent.rglob("*.csv"))


def test_a_batch_on_another_drive_than_its_output(monkeypatch):
    monkeypatch.setattr(os.path, "relpath", ntpath.relpath)
    assert _paths.seen_from(Path("D:/results"), Path("C:/lab/batch.yaml")) == "C:/lab/batch.yaml"


def test_no_folder_is_named_as_a_device(monkeypatch):
    wishes = [(name, Path(name)) for name in ("aux", "CON.1", "control")]
    monkeypatch.setattr(sys, "platform", "win32")
    assert _paths.folder_names(wishes) == ["_aux", "_CON.1", "control"]


def test_line_ends_and_ctrl_z_in_piped_samples_stay(tmp_path):
    traces = tetrode(4).traces.copy()
    traces[::97] = traces[::97] & ~0xFF | 0x1A
    traces[5000] = 0x0A0D
    line = [
        sys.executable,
        "-m",
        "spikegpd",
        "live",
        "-",
        "--n-channels",
        "4",
        *LAYOUT,
        "-o",
        "a.h5",
    ]
    subprocess.run(line, input=traces.tobytes(), cwd=tmp_path, check=True, capture_output=True)
    assert spikegpd.load(tmp_path / "a.h5").segment_lengths[0] == len(traces)


def test_help_on_a_console_without_greek_letters():
    line = [sys.executable, "-m", "spikegpd", "detect", "--help"]
    text = subprocess.check_output(line, env=os.environ | {"PYTHONIOENCODING": "ascii"}).decode()
    assert "--false-discovery-rate" in text and "\\xb5m" in text


def test_warnings_point_to_a_page_of_the_manual(command):
    traces = tetrode().traces.copy()
    np.save("sound.npy", traces)
    traces[:, 3] = 0
    np.save("flat.npy", traces)
    assert command("detect", "flat.npy", "--sampling-rate", 15_000)[2].count(SEE_MANUAL) == 1
    assert SEE_MANUAL not in command("detect", "sound.npy", "--sampling-rate", 15_000)[2]
    assert (ROOT / SEE_MANUAL.split("(")[1].rstrip(").")).is_file()
