"""Runs the main jobs with each dependency at the lowest version that pyproject.toml allows.

The core goes first, alone, and then every extra, in an environment that is thrown away.
It needs Python 3.11, for which those versions have wheels, and real recordings in SPIKEGPD_DATA.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from importlib.metadata import distributions
from pathlib import Path
from xml.etree import ElementTree

sys.path.append(str(Path(__file__).resolve().parents[1] / "scripts"))
from _venv import PYTHON, ROOT, VENV

CORE_TESTS = [
    "analysis/test_conditions.py",
    "analysis/test_responses.py",
    "cli",
    "readers/probes",
    "readers/test_other_clocks.py",
    "report",
    "results/test_damage.py",
    "results/test_file.py",
    "sorting/curation/test_curate.py",
    "workflows/test_locust_demo.py",
]
EXTRA_TESTS = [
    "batch",
    "cluster",
    "export",
    "readers/formats/test_known_layouts.py",
    "readers/objects",
    "readers/test_every_format.py",
    "results/test_event_details.py",
    "sorting/curation/test_other_tools.py",
    "test_broken_dependencies.py",
    "test_kills.py",
    "viewer/test_parts.py",
    "viewer/test_server.py",
    "workflows/test_live.py",
]
LEFT_OUT = [
    # It needs Chromium.
    "test_the_page_in_a_browser",
    # These check our files with parts of a newer SpikeInterface, which spikegpd never calls.
    "test_a_curation_file_gives_the_trains_that_spikeinterface_makes",
    "test_spikeinterface_reads_every_unit",
    # These are slow, and reach no other library.
    "test_an_hour_of_384_channels_stays_small",
    "test_damaged_files_open_or_get_a_message",
    "test_with_no_response_no_more_is_flagged_than_promised",
]
CORE_TOOLS = ["hypothesis", "pytest"]
EXTRA_TOOLS = ["jsonschema", "nwbinspector", "phylib"]


def bounds(requirements: list[str]) -> dict[str, str]:
    found = {}
    for requirement in requirements:
        if not (match := re.fullmatch(r"([\w.-]+)>=([\d.]+)(,[^;]*)?", requirement)):
            sys.exit(f"Write {requirement} as NAME>=VERSION in pyproject.toml.")
        found[match[1]] = match[2]
    return found


def run(home: Path, *arguments: str | Path) -> None:
    """Run a module away from the checkout, so that the installed spikegpd is the one in use."""
    python = home / PYTHON.relative_to(VENV)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    if status := subprocess.call([python, "-m", *arguments], cwd=home, env=environment):
        sys.exit(status)


def install(home: Path, lowest: dict[str, str], others: list[str]) -> None:
    pins = [f"{name}=={version}" for name, version in lowest.items()]
    run(home, "pip", "install", "-q", "--disable-pip-version-check", *pins, *others)
    site = [str(next(home.rglob("site-packages")))]
    for name, bound in lowest.items():
        version = next(iter(distributions(name=name, path=site))).version
        print(f"  {name} {version}", flush=True)
        if not re.fullmatch(rf"{re.escape(bound)}(\.0)*", version):
            sys.exit(f"{name} is at {version}, and its bound is {bound}.")


def check(home: Path, tests: list[str]) -> None:
    log = home / "tests.xml"
    options = ["-q", "--disable-warnings", "-p", "no:cacheprovider", f"--junitxml={log}"]
    options += [f"--basetemp={home / 'scratch'}", "-k", f"not ({' or '.join(LEFT_OUT)})"]
    run(home, "pytest", *options, *(ROOT / "tests" / name for name in tests))
    if ElementTree.parse(log).find(".//skipped") is not None:
        sys.exit("A test was skipped, so its job is untested.")


def main() -> None:
    data = os.environ.get("SPIKEGPD_DATA")
    if not data or not Path(data).is_dir():
        sys.exit("Set SPIKEGPD_DATA to the folder of real recordings.")
    os.environ["SPIKEGPD_DATA"] = str(Path(data).resolve())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    core = bounds(project["dependencies"])
    everything = dict(core)
    for extra, requirements in project["optional-dependencies"].items():
        if extra not in ("all", "dev"):
            everything |= bounds(requirements)
    with tempfile.TemporaryDirectory(prefix="spikegpd-lowest-") as folder:
        home = Path(folder)
        venv.create(home, with_pip=True, symlinks=os.name != "nt")
        print("The core alone:", flush=True)
        install(home, core, [str(ROOT), *CORE_TOOLS])
        check(home, CORE_TESTS)
        print("With every extra:", flush=True)
        install(home, everything, EXTRA_TOOLS)
        check(home, EXTRA_TESTS)
    print("The main jobs run at the lowest versions.")


if __name__ == "__main__":
    main()
