import csv
import errno
import io
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import assert_same, detect, tetrode

import spikegpd
from spikegpd import SpikeGPDError


@pytest.fixture(scope="module")
def spikes():
    traces = tetrode().traces.astype(float)
    traces[5000:6000, 1] = np.nan
    result = detect(
        [traces, traces[:40_000]], stack="segments", onsets=[[1.5], []], positions=np.eye(4, 2)
    )
    return replace(result, channel_names=("=1+1", 'µ, "b"', "-c", "d"), warnings=("doubt",))


def test_a_result_comes_back_whole(spikes, tmp_path):
    assert_same(spikegpd.load(spikes.save(tmp_path / "new" / "spikes.h5")), spikes)
    with h5py.File(tmp_path / "new/spikes.h5") as file:
        assert file.attrs["format_version"] == 3
        assert file.attrs["spikegpd_version"] == spikegpd.__version__
        np.testing.assert_array_equal(file["spikes/time"], spikes.time)


def test_the_table_has_exact_times_and_inert_names(spikes, tmp_path):
    with spikes.save(tmp_path / "spikes.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["time_s"]) for row in rows] == spikes.time.tolist()
    assert {row["channel"] for row in rows} == {"'=1+1", 'µ, "b"', "'-c", "d"}


def test_nothing_is_replaced_unasked(spikes, tmp_path):
    target = tmp_path / "spikes.h5"
    target.write_text("mine")
    with pytest.raises(SpikeGPDError, match="--overwrite"):
        spikes.save(target)
    with pytest.raises(SpikeGPDError, match="input"):
        replace(spikes, source={"paths": [str(target)]}).save(target, overwrite=True)
    assert target.read_text() == "mine"
    assert len(spikegpd.load(spikes.save(target, overwrite=True))) == len(spikes)


@pytest.mark.parametrize("room", [0, 3000, 30_000])
def test_a_full_disk_leaves_the_old_result(spikes, tmp_path, monkeypatch, room):
    class Small(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > room:
                raise OSError(errno.ENOSPC, "full")
            return super().write(data)

    target = spikes.save(tmp_path / "spikes.h5")
    monkeypatch.setattr(Path, "open", lambda path, mode, **_: Small(path, mode))
    with pytest.raises(SpikeGPDError, match="No space left"):
        spikes.save(target, overwrite=True)
    assert list(tmp_path.iterdir()) == [target]
    assert_same(spikegpd.load(target), spikes)


def test_what_is_no_result_is_refused(spikes, tmp_path):
    path = spikes.save(tmp_path / "spikes.h5")
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:5000])
    h5py.File(tmp_path / "other.h5", "w").close()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    for name, text in [
        ("cut", "damaged"),
        ("other", "not a spikegpd"),
        ("spikes", "Upgrade"),
        ("x", "no file"),
    ]:
        with pytest.raises(SpikeGPDError, match=text):
            spikegpd.load(tmp_path / f"{name}.h5")
