"""A package that fails while it is imported is named, and the file is not blamed."""

import importlib
import importlib.machinery
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import detect, tetrode
from made_files import MAKERS

import spikegpd
from spikegpd import SpikeGPDError, open_recording
from spikegpd._support.imports import optional
from spikegpd.readers._checks import decoding, reading

NUMPY_TOO_NEW = "raise AttributeError('np.complex_ was removed')"
FAULTS = {
    "AttributeError": NUMPY_TOO_NEW,
    "OSError": "raise OSError('libfake.so: cannot open shared object file')",
    "FileNotFoundError": "open('no such table')",
    "PermissionError": "raise PermissionError('its own folder')",
    "ValueError": "raise ValueError('buffer size changed')",
    "ImportError": "from os import gone",
    "ModuleNotFoundError": "import its_own_dependency",
    "SyntaxError": "print 'old'",
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts version 0.1 of a package first on the path. Keywords are its submodules."""
    site, names = tmp_path / "site", []
    site.mkdir()
    monkeypatch.syspath_prepend(site)

    def loaded(name):
        return [module for module in sys.modules if module.partition(".")[0] == name]

    def run(name, code, distribution=None, **parts):
        (site / name).mkdir()
        for part, text in {"__init__": code, **parts}.items():
            (site / name / f"{part}.py").write_text(text)
        record = site / f"{distribution or name}-0.1.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Name: {distribution or name}\nVersion: 0.1\n")
        (record / "top_level.txt").write_text(name)
        for module in loaded(name):
            monkeypatch.delitem(sys.modules, module)
        names.append(name)
        importlib.invalidate_caches()
        return site

    yield run
    for name in names:
        for module in loaded(name):
            del sys.modules[module]


def naming(package, cause="AttributeError"):
    whole = (
        rf"^The package {package} \(version 0\.1\) is installed, but cannot be imported "
        rf"\({cause}: .+\)\. Run: .+ -m pip install --upgrade {package}$"
    )
    return pytest.raises(SpikeGPDError, match=whole)


@pytest.mark.parametrize("cause", FAULTS)
def test_any_fault_names_the_package_its_version_and_the_remedy(install, cause):
    install("fake", FAULTS[cause], distribution="pyfake")
    with naming("pyfake", cause):
        optional("fake", "extra")
    with naming("pyfake", cause), decoding(Path("a"), "Fake"), reading(Path("a")):
        import fake  # noqa: F401


def test_the_innermost_package_is_named(install):
    install("outer", "import inner")
    install("inner", NUMPY_TOO_NEW)
    with naming("inner"):
        optional("outer", "extra")


def test_a_compiled_part_that_does_not_load(install):
    site = install("fake", "def read(): import fake.fast")
    (site / f"fake/fast{importlib.machinery.EXTENSION_SUFFIXES[0]}").touch()
    with naming("fake", "ImportError"), decoding(Path("a"), "Fake"):
        optional("fake", "extra").read()


def test_a_part_that_an_old_version_lacks(install):
    install("fake", "")
    with naming("fake", "ModuleNotFoundError"):
        optional("fake.core", "extra")


def test_a_library_that_rewords_the_fault(install):
    install("fake", FAULTS["ImportError"])
    install("parser", "def read():\n try: import fake\n except ImportError: raise ValueError('no')")
    with naming("fake", "ImportError"), decoding(Path("a"), "Fake"):
        optional("parser", "extra").read()


@pytest.mark.parametrize(
    "body",
    [
        "int('x')",
        "eval('1 / 0')",
        "exec('not python')",
        "try: import fake\n except AttributeError: slowly()",
    ],
)
def test_a_damaged_file_is_still_blamed(install, body):
    install("fake", NUMPY_TOO_NEW)
    install("parser", f"def slowly(): int('x')\ndef read():\n {body}")
    with pytest.raises(SpikeGPDError, match="file is whole"), decoding(Path("a"), "Fake"):
        optional("parser", "extra").read()


def test_an_absent_package_is_to_be_installed(monkeypatch, tmp_path):
    with pytest.raises(SpikeGPDError, match=r'This needs absent.core.*"spikegpd\[extra\]"'):
        optional("absent.core", "extra")
    monkeypatch.setitem(sys.modules, "pyedflib", None)
    (tmp_path / "a.edf").write_bytes(bytes(2000))
    with pytest.raises(SpikeGPDError, match="not installed. Install pyedflib"):
        open_recording(tmp_path / "a.edf", format="edf")


def test_igor_deep_inside_neo(install, command):
    install("igor2", "", binarywave=NUMPY_TOO_NEW, packed=NUMPY_TOO_NEW)
    Path("a.ibw").write_bytes(bytes(2000))
    with naming("igor2"):
        open_recording("a.ibw", format="igor")
    status, _, said = command("info", "a.ibw", "--format", "igor")
    assert (status, said.count("\n")) == (1, 1)
    assert "--upgrade igor2" in said


@pytest.mark.parametrize(
    ("package", "cause", "name"),
    [("soundfile", "OSError", "a.flac"), ("pyedflib", "ImportError", "a.edf")],
)
def test_a_missing_shared_library(install, tmp_path, package, cause, name):
    install(package, FAULTS[cause])
    (tmp_path / name).write_bytes(b"fLaC" * (package == "soundfile") + bytes(2000))
    with naming(package, cause):
        open_recording(tmp_path / name)


def test_positions_and_probe_files(install, tmp_path):
    made = MAKERS["spikeglx"](tmp_path)
    (tmp_path / "probe.json").write_text("{}")
    install("probeinterface", FAULTS["ValueError"])
    with naming("probeinterface", "ValueError"):
        open_recording(made.path)
    with naming("probeinterface", "ValueError"):
        open_recording(tetrode().traces, sampling_rate=1, probe=tmp_path / "probe.json")


def test_core_packages_that_load_late(install):
    spikes = detect(tetrode().traces, onsets=[2])
    for package, job in [
        ("xarray", spikegpd.binned),
        ("neo", spikegpd.export.to_neo),
        ("pandas", spikegpd.responses),
    ]:
        install(package, NUMPY_TOO_NEW)
        with naming(package):
            job(spikes)


@pytest.mark.parametrize("package", ["cyclopts", "pydantic"])
def test_a_package_that_the_command_itself_needs(install, package):
    path = [str(install(package, FAULTS["OSError"])), *sys.path]
    done = subprocess.run(
        [sys.executable, "-m", "spikegpd", "info", "a.raw"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
        capture_output=True,
        text=True,
    )
    assert done.stderr.startswith(f"Error: The package {package} (version 0.1)")


def test_a_core_package_that_loads_with_a_name(install):
    path = [str(install("numba", NUMPY_TOO_NEW)), *sys.path]
    done = subprocess.run(
        [sys.executable, "-c", "from spikegpd import detect"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
        capture_output=True,
        text=True,
    )
    assert "The package numba (version 0.1)" in done.stderr.splitlines()[-1]
