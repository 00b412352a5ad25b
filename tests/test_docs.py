"""The manual's examples run as they stand. Blocks marked `py` need a cluster, and are only compiled."""

import gzip
import json
import re
import runpy
import shlex
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import STIMULI, tetrode

from spikegpd import GEGPD

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
#: These wait for a rig, a cluster or the network, or have tests of their own.
NOT_RUN = re.compile(r"\b(demo|view)\b|^live(?!.*--idle-timeout)|--scheduler")


def expanded(word):
    return sorted(Path().glob(word)) if "?" in word else [word]


@pytest.fixture
def lab(command):
    """A folder with the files that the manual speaks of."""
    traces = tetrode(6).traces
    Path("data").mkdir()
    for name in ("trial.raw", "data/day.raw"):
        traces.tofile(name)
    for n, trace in enumerate(traces.T, 1):
        Path(f"Locust_{n}.dat.gz").write_bytes(gzip.compress(trace.astype("<f8").tobytes(), 1))
    with h5py.File("locust20010214_part1.hdf5", "w") as file:
        file.attrs["LabBook"] = "notes"
        for k, stimulus in enumerate(STIMULI):
            for trial, part in enumerate(np.split(np.roll(traces, 999 * k, axis=0), 2), 1):
                for name, trace in zip(["02", "03", "05", "07"], part.T, strict=True):
                    file[f"{stimulus}/trial_0{trial}/ch{name}"] = trace
            file[stimulus].attrs["log_file_content"] = "trial length: 3 sec\ndelay to odor: 1 sec"
    np.save("valve.npy", np.c_[traces, 3000 * (np.arange(len(traces)) // 7500 % 6 == 4)])
    Path("tetrode.prb").write_text("channel_groups = {0: {'channels': [0, 1, 2, 3]}}")
    np.savetxt("losses.csv", GEGPD(2, 1, 5, 0.5).rvs(1000, 0), header="claims", comments="")


@pytest.mark.filterwarnings("ignore::spikegpd.SpikeGPDWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run_and_links_lead_somewhere(page, lab, command):
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if language in ("py", "python"):
            code = compile(block, page.name, "exec")
            if language == "python":
                exec(code, names)
        elif language == "csv":
            Path("odours.csv").write_text(block)
        elif language == "yaml":
            Path("batch.yaml").write_text(block)
        for line in re.findall(
            r"(?m)^(?:spikegpd|scripts/run|python scripts/run.py) (.*)", block * (language == "sh")
        ):
            if not NOT_RUN.search(line):
                words = [
                    name for word in shlex.split(line, comments=True) for name in expanded(word)
                ]
                status, _, err = command(*words)
                assert status == 0, f"{line}\n{err}"
    if page.name == "study.md":
        assert_the_study_found_its_truth()
    if page.name == "stages.md":
        assert_the_recipes_found_their_truth(names)


def assert_the_recipes_found_their_truth(names):
    (loose, _), (tight, degrees) = sorted(names["locking"].values())
    # A Gaussian jitter of 0.1 cycles gives a vector strength of 0.82.
    assert loose < 0.2 and tight == pytest.approx(0.82, abs=0.06) and abs(degrees - 180) < 10
    counts = sorted(names["sorting"].count_num_spikes_per_unit().values())
    np.testing.assert_allclose(counts[-2:], 200, rtol=0.1)


def assert_the_study_found_its_truth():
    trials = pd.read_csv("trials.csv")
    assert len(trials) == 3 * 2 * 21 and Path("dose-response.png").exists()
    means = trials.pivot_table("spikes", "treatment", "concentration").loc[["saline", "drug"]]
    np.testing.assert_allclose(means, [[17, 29, 41], [11, 17, 23]], rtol=0.2)


def test_generated_files_are_current(monkeypatch):
    def wording(name, text):
        """pydantic's versions lay a schema out differently, so only its keys and texts count."""
        if not name.endswith("schema.json"):
            return text
        schema = json.loads(text)
        models = (schema, *schema["$defs"].values())
        return [
            {key: value["description"] for key, value in m["properties"].items()} for m in models
        ]

    monkeypatch.syspath_prepend(ROOT / "scripts/docs")
    generated = runpy.run_path(str(ROOT / "scripts/docs/write_reference.py"))["generated"]()
    for name, content in generated.items():
        saved = (ROOT / name).read_text(encoding="utf-8")
        assert wording(name, saved) == wording(name, content), "run scripts/docs/write_reference.py"
