from pathlib import Path

import pytest
import yaml

from spikegpd import SpikeGPDError
from spikegpd.batch._plan import read_batch
from spikegpd.batch._schema import json_schema

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "path", ["données [1]/*.raw", r"données [1]\*.raw", "'~/données [1]/[ab].raw'"]
)
def test_a_file_as_people_save_it(batch, monkeypatch, encoding, path):
    monkeypatch.setenv("HOME", str(batch.parent))
    folder = (batch.parent / "data").rename(batch.parent / "données [1]")
    text = (
        batch.read_text()
        .replace("data/*.raw", path)
        .replace("15000", "1.5e4")
        .replace("\n", "\t\r\n")
    )
    batch.write_bytes(
        (text + "stimuli: [no, 1.10]\r\ntrials: 010\r\nheader_bytes: 010").encode(encoding)
    )
    jobs = read_batch(batch).jobs
    assert [job.paths for job in jobs] == [(folder / "a.raw",), (folder / "b.raw",)]
    expected = {
        "sampling_rate": 15_000,
        "stimuli": ["no", "1.10"],
        "trials": ["010"],
        "header_bytes": 10,
    }
    assert expected.items() <= jobs[0].settings.items()


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{f'*a{i - 1}, ' * 8}x]\n" for i in range(1, 9)
)


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        (
            "sampling_rate",
            "sample_rate",
            "line 4: There is no setting 'sample_rate'. The nearest is 'sampling_rate'",
        ),
        ("export", "exports", "line 7: .* nearest is 'export'"),
        ("[csv]", "[csv, xls]", "line 7: export cannot be 'xls'"),
        ("int16", "int17", "line 6: dtype cannot be"),
        ("int16", "int16\n    dtype: uint16", "line 7: dtype is given twice, first on line 6"),
        ("*.raw", "*.bin", "line 3: Nothing matches"),
        ("data/*.raw", "*.raw", "line 3: .*quotes"),
        ("data/*.raw", r'"data\new.raw"', "line 3: .*single quotes"),
        ("data/*.raw", r'"data\d.raw"', "line 3: .*single quotes"),
        ("    dtype", "\tdtype", "line 6: .*spaces"),
        ("output: results\n", "", "output is missing"),
        ("export: [csv]", "band:", "line 7: band has no value"),
        ("export: [csv]", "window: 1", "line 3: refit_interval is longer"),
        ("export: [csv]", "probe: p.json", "line 7: There is no file"),
        ("export: [csv]", "nwb:\n  specis: x", "line 8: .*'species'"),
        ("export: [csv]", "sort: maybe\nradius: -1", "line 7: sort cannot.*\n.*line 8: radius"),
        ("results", "!!python/object/apply:os.getcwd []", "line 1: The tag"),
        ("results", "&a [*a]", "Aliases expand"),
        ("results", "[" * 5000, "nest over"),
        ("export: [csv]", BOMB, "Aliases expand"),
    ],
    ids=range(20),
)
def test_a_mistake_is_reported_with_its_line(batch, old, new, text):
    batch.write_text(batch.read_text().replace(old, new))
    with pytest.raises(SpikeGPDError, match=text):
        read_batch(batch)


def test_shared_values_overrides_and_namesakes(batch):
    (batch.parent / "other").mkdir()
    (batch.parent / "other/A.raw").write_bytes(b"")
    batch.write_text("""
output: out
polarity: negative
recordings:
  - &first {path: data/a.raw, band: none}
  - {<<: *first, path: other/A.raw, polarity: positive}
  - {path: [data/b.raw, data/a.raw], stack: segments, name: ../up}
  - data/b.raw
  - data/b.raw
""")
    jobs = read_batch(batch).jobs
    assert [job.folder.name for job in jobs] == ["data_a", "other_A", "_up", "b", "b-2"]
    assert [job.settings["polarity"] for job in jobs[:2]] == ["negative", "positive"]
    assert jobs[1].settings["band"] is None
    assert [path.name for path in jobs[2].paths] == ["b.raw", "a.raw"]


def test_the_schema_takes_the_examples():
    validator = pytest.importorskip("jsonschema").Draft202012Validator(json_schema())
    for path in CONFIGS.glob("*.yaml"):
        content = yaml.safe_load(path.read_text().replace("1.5e4", "15000"))
        validator.validate(content)
        assert not validator.is_valid(content | {"bnad": 3})
