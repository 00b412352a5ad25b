import errno
import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, tetrode
from numpy.testing import assert_allclose, assert_array_equal

import spikegpd
from spikegpd import SpikeGPDError, SpikeGPDWarning
from spikegpd.export import to_nwb
from spikegpd.export._nwb import check_metadata

pynwb = pytest.importorskip("pynwb")
pytestmark = pytest.mark.filterwarnings("error::spikegpd.SpikeGPDWarning")

FULL = {
    "session_description": "Odour trials",
    "session_start_time": "2001-02-01T14:30:00-08:00",
    "experimenter": "Doe, Jane",
    "subject_id": 7,
    "species": "Schistocerca americana",
    "sex": "U",
    "age": "P21D",
}


def test_it_is_valid_and_exact(result, trains, tmp_path):
    path = to_nwb(result, tmp_path / "a.nwb", **FULL)
    assert not pynwb.validate(path=path)
    with pynwb.NWBHDF5IO(path) as io:
        file = io.read()
        segments = file.intervals["segments"].to_dataframe().sort_index()
        assert (segments.sampling_rate == result.sampling_rate).all()
        starts = segments.start_time.to_numpy()
        time = result.sample_index / result.sampling_rate + starts[result.segment]
        if result.segment_starts.any():
            assert_array_equal(time, result.time)
        else:
            assert_allclose(starts[1:], segments.stop_time.to_numpy()[:-1])
        trains = trains if np.any(trains) else []
        assert len(file.units or ()) == len(trains)
        for k, own in enumerate(trains):
            assert file.units.resolution == 1 / result.sampling_rate
            assert_array_equal(file.units["spike_times"][k], np.sort(time[own]))
            first, last = np.reshape(file.units["obs_intervals"][k], (-1, 2)).T
            assert ((first <= time[own, None]) & (time[own, None] < last)).any(axis=1).all()
        inspector = pytest.importorskip("nwbinspector")
        found = inspector.inspect_nwbfile_object(file, importance_threshold="CRITICAL")
        assert not [(m.check_function_name, m.message) for m in found]


def test_masks_are_not_observed(results, tmp_path):
    result = results["detected"]
    with pynwb.NWBHDF5IO(to_nwb(result, tmp_path / "a.nwb", **FULL)) as io:
        seconds = [np.diff(rows).sum() for rows in io.read().units["obs_intervals"][:]]
    assert_allclose(seconds, result.observed_time[0])
    assert seconds[1] <= 11 and seconds[3] == 0


def test_only_volts_become_a_mean_waveform(results, tmp_path):
    result = results["segments"]
    with pynwb.NWBHDF5IO(to_nwb(result, tmp_path / "a.nwb", **FULL)) as io:
        units = io.read().units
        assert_array_equal(units["template"][:], result.local_templates)
        assert_array_equal(units["snr"][:], result.quality.snr)
        peak = result.templates[0, :, result.quality.channel[0]]
        assert_allclose(units["waveform_mean"][0], peak * 1e-6, rtol=1e-6)
    with pynwb.NWBHDF5IO(to_nwb(results["one unit"], tmp_path / "b.nwb", **FULL)) as io:
        assert "waveform_mean" not in io.read().units.colnames


def test_keywords_then_the_recording_then_placeholders(results, tmp_path):
    recorded = {"session_start_time": "2010-01-02T03:04:05", "species": "Mus musculus", "sex": "M"}
    result = replace(results["one unit"], source={"metadata": recorded})
    with pytest.warns(SpikeGPDWarning, match="session_description and the time zone") as caught:
        path = to_nwb(result, tmp_path / "a.nwb", sex="F", species=None)
    assert sum(w.category is SpikeGPDWarning for w in caught) == 1
    with pynwb.NWBHDF5IO(path) as io:
        file = io.read()
        assert (file.subject.sex, file.subject.species) == ("F", "Mus musculus")
        assert file.session_start_time.year == 2010


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("session_start_time", "yesterday"),
        ("session_start_time", "2001-02-01T14:30:00"),
        ("session_start_time", "2999-02-01T14:30:00Z"),
        ("sex", "male"),
        ("age", "3 weeks"),
        ("specie", "Mus musculus"),
    ],
)
def test_bad_metadata_is_named(key, value):
    with pytest.raises(SpikeGPDError, match=key):
        check_metadata({key: value})


def test_without_pynwb(monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(SpikeGPDError, match=r"\[nwb\]"):
        check_metadata({})


def test_a_full_disk_leaves_nothing(results, tmp_path, monkeypatch):
    def fill(path, data):
        path.write_text("part")
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(SpikeGPDError, match="Free some space"):
        to_nwb(results["one unit"], tmp_path / "a.nwb", **FULL)
    assert not list(tmp_path.iterdir())


def test_trials_and_the_clock_and_identifier_of_an_nwb_input(tmp_path):
    start = datetime(2020, 1, 2, 3, 4, 5, tzinfo=UTC)
    source = pynwb.NWBFile("A session", "the input", start)
    device = source.create_device("rig")
    group = source.create_electrode_group("tetrode", "wires", "lobe", device)
    for _ in range(4):
        source.add_electrode(group=group, location="lobe")
    wires = source.create_electrode_table_region([0, 1, 2, 3], "all")
    series = {"rate": RATE, "starting_time": 100.0, "conversion": 1e-6}
    source.add_acquisition(pynwb.ecephys.ElectricalSeries("raw", tetrode().traces, wires, **series))
    with pynwb.NWBHDF5IO(tmp_path / "in.nwb", "w") as io:
        io.write(source)
    events = {"onset": [2, 7], "duration": [1, 0.5], "stimulus": ["mint", "citral"]}
    result = spikegpd.sort(tmp_path / "in.nwb").with_events(events)
    result = spikegpd.curate(result, discard=[1], labels={2: "good"})
    assert not pynwb.validate(path=to_nwb(result, tmp_path / "out.nwb"))
    with pynwb.NWBHDF5IO(tmp_path / "out.nwb") as io:
        file = io.read()
        assert file.identifier != "the input"
        assert file.session_start_time == file.timestamps_reference_time == start
        trials = file.trials.to_dataframe()[["start_time", "stop_time", "stimulus"]]
        assert trials.to_numpy().tolist() == [[102, 103, "mint"], [107, 107.5, "citral"]]
        units = file.units.to_dataframe()
        assert list(units.index) == list(result.unit_ids) and units.label[2] == "good"
        assert_allclose(units.spike_times[2], 100 + result.sample_index[result.unit == 2] / RATE)
