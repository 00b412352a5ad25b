"""A run that is killed leaves nothing behind for long, and a live one is never disturbed."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from helpers import RAW

from spikegpd._support.files import STALE_SECONDS, atomic_write
from spikegpd._support.interrupts import sigterm_as_interrupt

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")
#: The command, held up within its last write to the result until its input ends
SAVING = """
import signal, sys
from spikegpd.cli import main
from spikegpd.results._file import _Forgiving

def held_up(self):
    print("ready", flush=True)
    sys.stdin.read()

_Forgiving.flush = held_up
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
sys.exit(main(sys.argv[1:]))
"""
COMPILING = """
import os, pathlib, time
from spikegpd._support.jit import WarmUp, compiled, precompile

@compiled
def loop():
    return 1

def slowly():
    pathlib.Path("new").write_text(str(os.getpid()))
    pathlib.Path("new").rename("pid")
    time.sleep(600)
"""


@contextmanager
def running(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def saving(raw_file):
    line = "-c", SAVING, "detect", raw_file, *RAW, "-o", raw_file.with_name("a.h5")
    with running(
        *line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert "ready\n" in process.stdout
        yield process


def write(path):
    with atomic_write(path, overwrite=True) as scratch:
        scratch.touch()


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def eventually(check):
    for _ in range(1200):
        if check():
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_while_saving(raw_file, number, status):
    with saving(raw_file) as process:
        process.send_signal(number)
        assert (process.communicate()[1], process.returncode) == ("Error: Interrupted.\n", status)
    assert names(raw_file.parent) == ["trial.raw"]


def test_a_sigterm_that_falls_into_a_finaliser_is_not_lost():
    class Brief:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt), sigterm_as_interrupt():
        Brief()
        eventually(lambda: False)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_the_next_run_sweeps_up_after_a_dead_one_and_not_a_live_one(raw_file):
    folder = raw_file.parent
    with saving(raw_file) as process:
        scratch = list(folder.glob(".partial-*"))
        for path in scratch:  # a live run may be slow
            os.utime(path, (0, 0))
        write(folder / "b.h5")
        assert scratch and all(path.exists() for path in scratch)
        process.kill()
        process.wait()
    for path in scratch:
        os.utime(path)
    write(folder / "b.h5")
    assert names(folder) == ["b.h5", "trial.raw"]


@pytest.mark.parametrize("stem", ["0123abcd", "ffff0123abcd"], ids=["no lock", "another machine"])
def test_scratch_whose_lock_tells_nothing_is_swept_once_it_is_stale(tmp_path, monkeypatch, stem):
    monkeypatch.setattr("spikegpd._support.files._machine", lambda: "0000")
    (folder := tmp_path / f".partial-{stem}").mkdir()
    (folder / "spike_times.npy").touch()
    (tmp_path / ".partial-notes.txt").touch()
    if len(stem) > 8:
        (tmp_path / f".partial-{stem}-lock").touch()
    long_ago = (time.time() - STALE_SECONDS - 9,) * 2
    for path in tmp_path.iterdir():
        os.utime(path, long_ago)
    write(tmp_path / "a.h5")
    assert folder.exists()
    os.utime(folder / "spike_times.npy", long_ago)
    write(tmp_path / "a.h5")
    assert names(tmp_path) == [".partial-notes.txt", "a.h5"]


def test_a_live_write_is_left_alone_where_there_are_no_locks(tmp_path, monkeypatch):
    def no_locks(self):
        open(self.lock_file, "w").close()  # noqa: PTH123
        raise NotImplementedError

    monkeypatch.setattr("filelock.FileLock._acquire", no_locks)
    with atomic_write(tmp_path / "a.h5") as scratch:
        scratch.touch()
        write(tmp_path / "b.h5")
    assert names(tmp_path) == ["a.h5", "b.h5"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_compiler_ends_with_the_script_that_started_it(tmp_path, monkeypatch, number):
    psutil = pytest.importorskip("psutil")
    (tmp_path / "loops.py").write_text(COMPILING)
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    script = "import sys; sys.path.append('.'); from loops import *; precompile([WarmUp(slowly, loop)], 1)"
    with running("-c", script, cwd=tmp_path) as process:
        assert eventually((tmp_path / "pid").exists)
        compiler = psutil.Process(int((tmp_path / "pid").read_text()))
        process.send_signal(number)
    assert eventually(lambda: not compiler.is_running() or compiler.status() == "zombie")
    assert not names(temporary)
