"""Corrections that phylib and SpikeInterface have saved."""

import json

import numpy as np
import pytest
from helpers import sort, tetrode
from numpy.testing import assert_array_equal

from spikegpd import SpikeGPDError, curate
from spikegpd.export import to_phy, to_spikeinterface_sorting


def save_in_phy(folder, clusters, groups):
    model = pytest.importorskip("phylib.io.model").load_model(folder / "params.py")
    model.save_spike_clusters(clusters.astype(np.int32))
    model.save_metadata("group", groups)
    model.close()


@pytest.fixture
def phy(units, tmp_path):
    """Units 1 and 3 are merged, 0 is split and 2 is noise. Phy gives each change a new number."""
    folder = to_phy(units, tmp_path / "phy")
    clusters = np.load(folder / "spike_clusters.npy")
    first = np.flatnonzero(clusters == 0)
    clusters[np.isin(clusters, [1, 3])] = 5
    clusters[first[:30]], clusters[first[30:]] = 6, 7
    save_in_phy(folder, clusters, {2: "noise", 5: "mua", 7: "good"})
    return folder


def test_phy_round_trip(units, phy):
    curated = curate(units, phy)
    expected = curate(units, split={0: range(30)}, merge=[[1, 3]], discard=[2])
    assert_array_equal(curated.unit, expected.unit)
    assert_array_equal(curated.templates, expected.templates)
    assert curated.quality.label == ("good", "mua", "", "", "")
    assert_array_equal(curate(curated, to_phy(curated, phy.with_name("next"))).unit, curated.unit)


def test_a_folder_of_another_result_is_refused(units, phy):
    with pytest.raises(SpikeGPDError, match="belongs to another result"):
        curate(sort(tetrode().traces), phy)
    with pytest.raises(SpikeGPDError, match="exported with other units"):
        curate(curate(units, discard=[0]), phy)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("spike_clusters.npy", lambda content: content[:-9]),
        ("spike_clusters.npy", lambda content: b""),
        ("cluster_group.tsv", lambda content: b""),
        ("cluster_group.tsv", lambda content: content.rstrip()[:-2]),
        ("cluster_group.tsv", lambda content: b"cluster_id\tgroup\n0\tgood\n1\tgood\n"),
    ],
)
def test_a_half_saved_folder_is_refused(units, phy, name, change):
    (phy / name).write_bytes(change((phy / name).read_bytes()))
    with pytest.raises(SpikeGPDError, match=f"half saved.*{name}"):
        curate(units, phy)


def test_nothing_in_a_folder_is_executed_or_unpickled(units, phy):
    (phy / "params.py").write_text("raise SystemExit")
    assert curate(units, phy).curation
    np.save(phy / "spike_clusters.npy", np.array([{}] * len(units)), allow_pickle=True)
    with pytest.raises(SpikeGPDError, match="no array of numbers"):
        curate(units, phy)


CURATION = {
    "format_version": "2",
    "unit_ids": [0, 1, 2, 3],
    "label_definitions": {"quality": {"label_options": ["good", "MUA"], "exclusive": True}},
    "manual_labels": [{"unit_id": u, "labels": {"quality": ["MUA"]}} for u in (1, 3)],
    "merges": [{"unit_ids": [1, 3]}],
    "splits": [{"unit_id": 0, "mode": "indices", "indices": [[0, 2, 4], [5, 6]]}],
    "removed": [2],
}


def test_a_curation_file_gives_the_trains_that_spikeinterface_makes(units, tmp_path):
    theirs = pytest.importorskip("spikeinterface.curation")
    model = theirs.curation_model.Curation(**CURATION)
    (tmp_path / "a.json").write_text(model.model_dump_json())
    curated = curate(units, tmp_path / "a.json")
    applied = theirs.apply_curation(to_spikeinterface_sorting(units), model)
    expected = {tuple(applied.get_unit_spike_train(u)) for u in applied.unit_ids}
    assert {tuple(curated.sample_index[curated.unit == u]) for u in curated.unit_ids} == expected
    assert curated.quality.label[1] == "MUA"


def test_version_1(units, tmp_path):
    steps = {"merge_unit_groups": [["1", "3"]], "removed_units": ["2"]}
    content = {"format_version": "1", "unit_ids": list("0123"), **steps}
    (tmp_path / "a.json").write_text(json.dumps(content), encoding="utf-16")
    assert curate(units, tmp_path / "a.json").unit_ids.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(CURATION)[:-20], "half saved"),
        (json.dumps(CURATION | {"unit_ids": [0, 1, 2, 3, 4]}), "another result"),
        (json.dumps(CURATION | {"splits": [{"unit_id": 0, "indices": [[9999]]}]}), "lists others"),
        (json.dumps(CURATION | {"removed": [1]}), "contradicts itself"),
        ('{"a": 1}', "no SpikeInterface curation"),
        ("", "empty"),
    ],
)
def test_a_wrong_curation_file_is_refused(units, tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(SpikeGPDError, match=message):
        curate(units, tmp_path / "a.json")
