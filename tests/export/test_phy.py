import ast
import json
import logging
from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import RATE, tetrode
from numpy.testing import assert_array_equal

import spikegpd
from spikegpd import SpikeGPDError
from spikegpd.export import to_phy
from spikegpd.export._phy import is_curated

LAYOUT = {"sampling_rate": RATE, "n_channels": 4, "dtype": "int16"}


def load(folder):
    return pytest.importorskip("phylib.io.model").load_model(folder / "params.py")


def samples(result):
    return result.sample_index + np.r_[0, np.cumsum(result.segment_lengths)][result.segment]


def test_phylib_opens_it(result, trains, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "spikegpd"):
        folder = to_phy(result, tmp_path / "phy")
    if len(result) < 2:
        assert folder is None and not list(tmp_path.iterdir())
        assert "Phy needs two spikes" in caplog.text
        return
    model = load(folder)
    assert model.sample_rate == result.sampling_rate and model.traces is None
    assert_array_equal(model.spike_samples, samples(result))
    assert model.sparse_templates.data.shape[2] == len(result.channel_names)
    for k, own in enumerate(trains):
        assert_array_equal(model.spike_clusters == k, own)
    for k in model.cluster_ids:
        assert k in model.metadata["group"]
        assert np.abs(model.get_template(k).template).max() > 0
    model.close()
    assert not is_curated(folder)
    segments = json.loads((folder / "spikegpd.json").read_text())["segments"]
    assert segments[-1]["first_sample"] == result.segment_lengths[:-1].sum()


def test_spikeinterface_reads_every_unit(result, trains, tmp_path):
    extractors = pytest.importorskip("spikeinterface.extractors")
    if folder := to_phy(result, tmp_path / "phy"):
        sorting = extractors.read_phy(folder, exclude_cluster_groups="noise")
        assert list(sorting.unit_ids) == list(range(len(trains)))
        for k, own in enumerate(trains):
            assert_array_equal(sorting.get_unit_spike_train(k), samples(result)[own])


@pytest.mark.parametrize("name", ["segments", "detected"])
def test_templates_peak_in_the_middle(results, name, tmp_path):
    template = np.load(to_phy(results[name], tmp_path / "phy") / "templates.npy")[0]
    assert abs(np.abs(template).max(axis=1).argmax() - len(template) // 2) <= 1


@pytest.mark.parametrize("places", [None, [[0, 0], [0, 25]] * 2, [[5, 5]] * 4])
def test_positions_are_distinct(results, places, tmp_path):
    result = replace(
        results["segments"],
        positions=places and np.array(places, float),
        channel_groups=np.array([0, 0, 1, 1]),
    )
    found = np.load(to_phy(result, tmp_path / "phy") / "channel_positions.npy")
    assert len(np.unique(found, axis=0)) == 4
    assert found[2:, 0].min() > found[:2, 0].max() + 100


def test_phy_shows_the_raw_traces(tmp_path):
    traces = tetrode().traces[:60_000]
    paths = [tmp_path / 'it\'s\n"µ".dat', tmp_path / "b.dat"]
    for path, part in zip(paths, np.split(traces, 2), strict=True):
        path.write_bytes(b"head" + part.tobytes())
    result = spikegpd.detect(paths, stack="segments", channels=[3, 1], header_bytes=4, **LAYOUT)
    folder = to_phy(result, tmp_path / "phy")
    for statement in ast.parse((folder / "params.py").read_text()).body:
        ast.literal_eval(statement.value)
    columns = [int(name) for name in result.channel_names]
    assert_array_equal(load(folder).traces[29_000:31_000], traces[29_000:31_000, columns])
    paths[1].unlink()
    assert load(to_phy(result, tmp_path / "moved")).traces is None


@pytest.mark.parametrize(("name", "planar"), [("a.i16", False), ("a.dat", True)])
def test_raw_data_that_phy_would_misread_is_copied(name, planar, tmp_path):
    traces = tetrode().traces[:30_000]
    (traces.T if planar else traces).tofile(tmp_path / name)
    result = spikegpd.detect(tmp_path / name, format="binary", channels_first=planar, **LAYOUT)
    folder = to_phy(result, tmp_path / "phy")
    assert_array_equal(load(folder).traces[:], traces)
    assert not is_curated(folder)


@pytest.mark.parametrize("find", [spikegpd.detect, spikegpd.sort])
def test_traces_features_and_amplitudes_from_hdf5_segments(find, tmp_path):
    truth, paths = tetrode(), [tmp_path / "a.h5", tmp_path / "b.h5"]
    for path, part in zip(paths, np.split(truth.traces, 2), strict=True):
        with h5py.File(path, "w") as file:
            file["data"] = part
    result = find(paths, stack="segments", sampling_rate=RATE)
    model = load(to_phy(result, tmp_path / "phy"))
    assert_array_equal(model.traces[:], truth.traces)
    features = model.get_features(np.arange(len(result)), np.arange(4))[:, :, 0]
    neuron = truth.unit[np.abs(samples(result)[:, None] - truth.sample_index).argmin(axis=1)]
    centres = np.array([np.median(features[neuron == k], axis=0) for k in range(4)])
    nearest = np.linalg.norm(features[:, None] - centres, axis=2).argmin(axis=1)
    assert np.mean(nearest == neuron) > 0.85
    peaks = np.abs(model.sparse_templates.data).max(axis=(1, 2))[model.spike_templates]
    assert np.median(model.amplitudes * peaks / np.abs(result.amplitude)) == pytest.approx(1, 0.15)


@pytest.mark.parametrize("name", ["spike_clusters.npy", "notes.txt", "spikegpd.json"])
def test_curation_is_never_replaced(results, name, tmp_path):
    result = results["segments"]
    folder = to_phy(result, tmp_path / "phy")
    (folder / ".phy").mkdir()
    (folder / "phy.log").write_text("looked")
    with pytest.raises(SpikeGPDError, match="already exists"):
        to_phy(result, folder)
    to_phy(result, folder, overwrite=True)
    (folder / name).write_text("work")
    with pytest.raises(SpikeGPDError, match="never replaced"):
        to_phy(result, folder, overwrite=True)
    assert (folder / name).read_text() == "work"


def test_a_folder_of_other_files_counts_as_curated(tmp_path):
    assert not is_curated(tmp_path) and not is_curated(tmp_path / "absent")
    (tmp_path / "params.py").touch()
    assert is_curated(tmp_path)


def test_a_formula_stays_text(results, tmp_path):
    result = replace(results["detected"], channel_names=("=1+1", "b", "c", "d"))
    assert "\t'=1+1\t" in (to_phy(result, tmp_path / "phy") / "cluster_spikegpd.tsv").read_text()
