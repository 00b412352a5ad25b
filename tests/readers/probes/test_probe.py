import json
import logging

import numpy as np
import probeinterface
import pytest
from compliance import check_recording, samples
from helpers import detect, tetrode

from spikegpd import SpikeGPDError, SpikeGPDWarning, open_recording
from spikegpd.readers.probes import _literals

PRB = """\
# Two shanks, pitch in µm
pitch = 2 * 10
def shank(first, x=0):
    channels = [c for c in range(first, first + 3) if c not in (4,)]
    return dict(channels=channels, geometry={c: (x, pitch * (c - first)) for c in channels})
channel_groups = {}
for i, first in enumerate([3, 0]):
    channel_groups[i] = shank(first, x=200 * i)
"""


@pytest.fixture
def prb(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "a.prb").write_bytes(text.encode(encoding))
        return tmp_path / "a.prb"

    return write


def opened(probe, n=6, **settings):
    return open_recording(samples(500, n), sampling_rate=15_000, probe=probe, **settings)


def json_probe(path, wiring, unit="um"):
    probe = probeinterface.Probe(si_units=unit)
    probe.set_contacts([[0, 0], [0, 1], [5, 0], [5, 1]], shank_ids=list("aabb"))
    if wiring:
        probe.set_device_channel_indices(wiring)
    probeinterface.write_probeinterface(path, probe)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_prb_file_complies(tmp_path, monkeypatch, prb, caplog, encoding):
    monkeypatch.chdir(tmp_path)
    path, x = prb(PRB.replace("\n", "\r\n"), encoding), samples(500, 6)
    np.save("a.npy", x)
    with caplog.at_level(logging.INFO, "spikegpd"):
        recording = open_recording("a.npy", sampling_rate=15_000, probe="a.prb")
    assert "does not wire: 4." in caplog.text
    assert recording.channel_names == ("0", "1", "2", "3", "5")
    assert recording.channel_groups == ("1", "1", "1", "0", "0")
    assert recording.positions.tolist() == [[200, 0], [200, 20], [200, 40], [0, 0], [0, 40]]
    assert recording.source["options"]["probe"] == str(path)
    check_recording(recording, [x[:, [0, 1, 2, 3, 5]]], sampling_rate=15_000)


def test_the_probe_applies_before_selection_and_to_stacks(prb):
    x, path = samples(500, 6), prb(PRB)
    settings = {"sampling_rate": 15_000, "probe": path}
    assert opened(path, channels=[5, 0]).positions.tolist() == [[0, 40], [200, 0]]
    turns = open_recording([x, x], stack="segments", channels=[5, 0], **settings)
    assert turns.positions.tolist() == [[0, 40], [200, 0]]
    assert open_recording([x[:, :3], x[:, 3:]], stack="channels", **settings).n_channels == 5
    with pytest.raises(SpikeGPDError, match="does not wire the channels 4"):
        opened(path, channels=[4])


def test_an_open_recording_is_left_as_it_is(prb):
    whole = open_recording(samples(500, 6), sampling_rate=15_000)
    assert open_recording(whole, probe=prb(PRB)).source["options"]["probe"]
    assert whole.positions is None


def test_groups_without_geometry_reach_the_detector(prb):
    x = np.hstack([tetrode().traces[:60_000], -tetrode().traces[:60_000]])
    path = prb("channel_groups = {g: {'channels': range(4 * g, 4 * g + 4)} for g in (0, 1)}")
    assert len(detect(x, probe=path).time) == 2 * len(detect(x[:, :4]).time) > 0


def test_json(tmp_path):
    recording = opened(json_probe(tmp_path / "a.json", [3, -1, 0, 1], "mm"), 4)
    assert recording.positions.tolist() == [[5000, 0], [5000, 1000], [0, 0]]
    assert recording.channel_groups == ("b", "b", "a")
    check_recording(recording, [samples(500)[:, [0, 1, 3]]], sampling_rate=15_000)


def test_json_faults(tmp_path):
    path = json_probe(tmp_path / "a.json", None)
    with pytest.warns(SpikeGPDWarning, match="not wired"):
        opened(path, 4)
    with pytest.raises(SpikeGPDError, match="4 contacts for 6 channels"):
        opened(path)
    for text in ("{", "[]", json.dumps({"probes": [{}]})):
        path.write_text(text)
        with pytest.raises(SpikeGPDError, match="as probeinterface JSON"):
            opened(path)
    for other, text in [(tmp_path, "not a file"), (tmp_path / "b.prb", "does not exist")]:
        with pytest.raises(SpikeGPDError, match=text):
            opened(other)


@pytest.mark.parametrize(
    ("group", "text"),
    [
        ("{'channels': range(8)}", "up to number 7, but the recording has 6"),
        ("{'channels': range(1, 7)}", "count from 1"),
        ("{'channels': [1, 1]}", "more than once"),
        ("{'channels': []}", "wires no channel"),
        ("{'channels': ['a']}", "not whole numbers"),
        ("{'channels': [0, 1], 'geometry': {0: (0, 0)}}", "lacks the channels 1"),
        ("{'channels': [0], 'geometry': {0: 5}}", "not x, y"),
        ("{'channels': missing}", "line 1: 'missing' is not defined"),
        ("{'channels': np.arange(3) * 2}", "arithmetic is not supported"),
        ("{'channels': [", "line 1"),
        ("{}", "no list of channels"),
    ],
)
def test_prb_faults(prb, group, text):
    with pytest.raises(SpikeGPDError, match=text):
        opened(prb(f"channel_groups = {{0: {group}}}"))


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "import os\nos.mkdir('made')",
        "x = ().__class__",
        "while True: pass",
        "x = 9 ** 9 ** 9",
        "x = [0] * 10 ** 12",
        "x = list(range(10 ** 12))",
        "x = [0 for a in range(999) for b in range(999)]",
        "def f(): return f()\nf()",
    ],
)
def test_a_prb_file_is_not_run(prb, tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_literals, "MAX_STEPS", 10_000)
    with pytest.raises(SpikeGPDError, match=r"line \d: .* never run"):
        opened(prb(text))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x = range(2) + range(5, 7)", [0, 1, 5, 6]),
        ("import numpy as np\nx = [np.int64(3), np.float64(0.5)]", [3, 0.5]),
        ("x = dict(zip('ab', reversed(range(2))))", {"a": 1, "b": 0}),
        ("x = [1]\nx += [2, 3]\nx.append(max(x) % 2)\nx.remove(2)\nx = x[::-1]", [1, 3, 1]),
        ("x = 0\nfor i in range(9):\n if i > 3 and x: break\n x += i", 6),
    ],
)
def test_the_python_of_prb_files(text, value):
    assert _literals.variables(text)["x"] == value


@pytest.mark.filterwarnings("ignore:.*not wired")
@pytest.mark.parametrize(
    ("name", "n", "n_groups", "last"),
    [
        ("32chan1shankbuzsaki.prb", 32, 1, [0, 0]),
        ("adrien.prb", 24, 3, [20, 70]),
        ("kampff_32.prb", 32, 1, [0, -25]),
        ("A1x32-Poly3-10mm-50-177.json", 32, 1, None),
    ],
)
def test_real_probes(data, name, n, n_groups, last):
    path = data / "formats/probes" / name
    last = last or json.loads(path.read_text())["probes"][0]["contact_positions"][-1]
    recording = opened(path, n)
    assert (recording.n_channels, len(set(recording.channel_groups))) == (n, n_groups)
    assert recording.positions[-1].tolist() == last
    assert len(detect(np.tile(tetrode().traces[:30_000], n // 4), probe=path).time)
