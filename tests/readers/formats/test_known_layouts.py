"""No generic reader takes a file whose layout is known."""

import gzip
import zipfile

import numpy as np
import pytest
from compliance import check_recording
from made_files import MAKERS
from made_files.truth import FLAT, X
from numpy.testing import assert_allclose

from spikegpd import SpikeGPDError, open_recording


@pytest.mark.parametrize("name", ["mat/labchart", "text/labchart"])
def test_labchart_titles_and_comments(tmp_path, name):
    recording = open_recording(MAKERS[name](tmp_path).path, trigger="comments")
    assert recording.channel_names == ("Nerve", "Left", "B", "C")
    (event,) = recording._events(1)
    assert (event.onset, event.stimulus) == (pytest.approx(0.025), "mint")
    assert not recording._events(0)


def test_labchart_with_decimal_commas(tmp_path):
    path = MAKERS["text/labchart"](tmp_path).path
    path.write_bytes(path.read_bytes().replace(b".", b","))
    check_recording(open_recording(path), np.split(X / 2, 2), sampling_rate=20_000)


def test_real_axon_text(data):
    path = data / "formats/atf/18702001-step.atf"
    recording, table = open_recording(path), np.loadtxt(path, skiprows=11)
    check_recording(recording, np.split(table[:, 1:], 3, axis=1), sampling_rate=20_000)
    assert recording.channel_names == ("IN 0", "IN 1")
    assert_allclose(recording.segment_starts, [0, 1, 2])


def test_real_files_are_known_whatever_their_name(data, tmp_path):
    igor = pytest.importorskip("igor2.binarywave")
    wave = data / "formats/unsupported/B95_Ch0_IDRest_107.ibw"
    (tmp_path / "a.dat").write_bytes(wave.read_bytes())
    expected = igor.load(str(wave))["wave"]["wData"][:, None]
    check_recording(open_recording(tmp_path / "a.dat"), [expected], sampling_rate=4000)
    (tmp_path / "a.dat").write_bytes((data / "formats/winwcp/File_winwcp_1.wcp").read_bytes())
    assert "WinWCP" in open_recording(tmp_path / "a.dat").description
    (tmp_path / "a.dat").write_bytes(
        (data / "formats/unsupported/File_AlphaOmega_1.map").read_bytes()
    )
    with pytest.raises(SpikeGPDError, match="Alpha Omega .map file. Convert"):
        open_recording(tmp_path / "a.dat", **FLAT)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.dat", b"TDSm" + X.tobytes(), "TDMS"),
        ("a.bin", b"DAT2\0\0\0\0" + X.tobytes(), "HEKA"),
        ("a.adicht", X.tobytes(), "LabChart"),
        ("a.dat.gz", gzip.compress(b"CEDFILE" + X.tobytes()), "CED Signal"),
        ("a.rhd.gz", gzip.compress(b"\x02\x27\x91\xc6" + X.tobytes()), "Decompress"),
        ("a.xyz", np.random.default_rng(0).bytes(50_000), "compressed or encrypted"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_flat_gets_no_advice_to_give_a_layout(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(SpikeGPDError, match=said) as caught:
        open_recording(tmp_path / name)
    assert "--dtype" not in str(caught.value)


def test_the_format_overrides_a_signature(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.dat", "w") as archive:
        archive.writestr("a", X.tobytes())
    layout = FLAT | {"n_channels": 1}
    with pytest.raises(SpikeGPDError, match="zip archive"):
        open_recording(tmp_path / "a.dat", **layout)
    assert open_recording(tmp_path / "a.dat", format="binary", **layout).n_samples() > X.size


def test_a_geometry_list_is_indexed_by_channel(tmp_path):
    group = {"channels": [2, 0, 3, 1], "geometry": [[0, 0], [0, 1], [0, 2], [0, 3]]}
    (tmp_path / "p.prb").write_text(f"channel_groups = {{0: {group}}}")
    recording = open_recording(X, sampling_rate=3e4, probe=tmp_path / "p.prb")
    assert recording.positions[:, 1].tolist() == [0, 1, 2, 3]
