import csv
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from spikegpd import SpikeGPDError
from spikegpd.export import to_csv


@pytest.fixture
def saved(results, tmp_path):
    return results["segments"].save(tmp_path / "units.h5")


def test_csv_is_exact(result, tmp_path):
    result = replace(result, channel_names=tuple(f"={name}" for name in result.channel_names))
    with to_csv(result, tmp_path / "a.txt").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["time_s"]) for row in rows] == result.time.tolist()
    assert [int(row["sample_index"]) for row in rows] == result.sample_index.tolist()
    assert all(row["channel"].startswith("'=") for row in rows)


def test_the_recording_is_never_replaced(results, raw_file):
    result = replace(results["segments"], source={"paths": [str(raw_file)]})
    with pytest.raises(SpikeGPDError, match="input"):
        to_csv(result, raw_file, overwrite=True)


@pytest.mark.parametrize(
    ("flags", "written"),
    [
        ("--to csv", "units.csv"),
        ("--format phy", "units_phy/params.py"),
        ("-o a.csv", "a.csv"),
        ("-o curate", "curate/params.py"),
        ("--to nwb --subject-id 7", "units.nwb"),
    ],
)
def test_format_and_output_follow_from_each_other(command, saved, flags, written):
    if "nwb" in flags:
        pytest.importorskip("pynwb")
    status, out, _ = command("export", saved, *flags.split())
    assert not status and "Saved" in out and Path(written).is_file()
    assert command("export", saved, *flags.split())[0]
    assert not command("export", saved, *flags.split(), "--overwrite")[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "which format"),
        ("--to csv -o units.h5 --overwrite", "input"),
        ("--to phy -o . --overwrite", "input"),
        ("--to csv -o a.nwb", "not a name"),
        ("--to csv --sex F", "Only NWB"),
    ],
)
def test_mistakes(command, saved, flags, message):
    before = saved.read_bytes()
    status, _, messages = command("export", saved, *flags.split())
    assert status and message in " ".join(messages.split())
    assert saved.read_bytes() == before


def test_importing_loads_no_optional_library():
    code = "import sys, spikegpd.export; assert not {'pynwb', 'spikeinterface'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_manual_runs(tmp_path, monkeypatch):
    for module in ("pynwb", "spikeinterface"):
        pytest.importorskip(module)
    text = (Path(__file__).parents[2] / "docs/exports.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})


@pytest.mark.parametrize("kind", ["csv", "nwb"])
def test_the_default_output_never_replaces_the_result(command, saved, kind):
    misnamed = saved.rename(saved.with_suffix(f".{kind}"))
    before = misnamed.read_bytes()
    status, _, error = command("export", misnamed, "--to", kind, "--overwrite")
    assert status and "input" in error
    assert misnamed.read_bytes() == before


@pytest.mark.parametrize("words", ["export . --to csv", "export . --to phy", "report ."])
def test_the_current_folder_is_refused_as_a_result(command, words):
    status, _, error = command(*words.split())
    assert status and ".h5 file of a result" in error
