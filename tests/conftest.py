import os
import pkgutil
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("SPIKEGPD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set SPIKEGPD_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs spikegpd in an empty folder, and returns its status, output and messages."""
    from spikegpd.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def raw_file(tmp_path):
    """A simulated tetrode as a flat binary file."""
    from helpers import tetrode

    tetrode().traces.tofile(tmp_path / "trial.raw")
    return tmp_path / "trial.raw"


@pytest.fixture
def impatient_dask():
    """Dask tries to reach a scheduler that has gone for 5 s, and not for 30."""
    with pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "5s"}):
        yield


@pytest.fixture
def set_parameter(monkeypatch):
    """Sets a field of the sorter's frozen parameters, such as "model.MODEL.min_spikes"."""

    def run(name, value):
        owner, field = name.rsplit(".", 1)
        fields = vars(pkgutil.resolve_name(f"spikegpd.sorting.{owner}"))
        assert field in fields
        monkeypatch.setitem(fields, field, value)

    return run


@pytest.fixture
def needs(monkeypatch, set_parameter):
    """Asserts that a check holds, and that it fails with one name of the sorter set to another value."""

    def run(check, name, off):
        assert check(), "wrong with every rule on"
        if name.split(".")[-2].isupper():
            set_parameter(name, off)
        else:
            monkeypatch.setattr(f"spikegpd.sorting.{name}", off)
        assert not check(), f"right without {name}, so this does not test it"

    return run
