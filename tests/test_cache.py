"""Whatever befalls numba's cache costs time, and nothing else."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest
from rich.progress import Progress

import spikegpd
from spikegpd._support.jit import compiled
from spikegpd._support.progress import COMPILING, WHY_IT_WAITS, reporting

FILES = {
    "factors.py": "FACTOR = 2",
    "parts.py": """
from factors import FACTOR
from spikegpd._support import simd
from spikegpd._support.jit import inlined

@inlined
def scale(row, x):
    simd.store(row, 0, simd.minimum(simd.splat(x) * simd.splat(FACTOR), simd.splat(99)))
""",
    "loop.py": """
import before
import numpy as np
from numba.core import event
from parts import scale
from spikegpd._support.jit import WarmUp, compiled, precompile

@compiled
def twice(row, x):
    scale(row, x)
    return int(row[-1])

def once():
    return twice(np.empty(8, np.float32), 21)

def main():
    if getattr(before, "precompiled", False):
        precompile([WarmUp(once, twice)], 2)
    with event.install_recorder("numba:compile") as compiles:
        print(once(), "compiled" if compiles.buffer else "loaded")
""",
}


@pytest.fixture
def run(tmp_path):
    """Runs a small loop in a new process, after some lines of code."""
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def after(lines=""):
        (tmp_path / "before.py").write_text(lines)
        code = f"import sys; sys.path.append({str(tmp_path)!r}); import loop; loop.main()"
        done = subprocess.run(
            [sys.executable, "-B", "-c", code], capture_output=True, text=True, env=environment
        )
        assert done.returncode == 0, done.stderr
        return (done.stderr + done.stdout).strip()

    return after


DAMAGE = {
    "an index cut short": ("*.nbi", lambda content: content[:40]),
    "machine code zeroed": ("*.nbc", lambda content: content[:300] + bytes(900) + content[1200:]),
    "checksums emptied": ("checksums", lambda content: b""),
}


def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path):
    assert run() == "42 compiled"
    for name, (pattern, damaged) in DAMAGE.items():
        (file,) = (tmp_path / "cache").rglob(pattern)
        file.write_bytes(damaged(file.read_bytes()))
        assert run() == "42 compiled", name
    assert run() == "42 loaded"


def test_an_upgrade_never_runs_stale_code(run, tmp_path):
    """numba itself watches only the time and size of the loop's own file."""
    assert run() == "42 compiled"
    for name, old, new, expected in [("factors.py", "2", "3", 63), ("parts.py", "99", "50", 50)]:
        file, before = tmp_path / name, (tmp_path / name).stat()
        file.write_text(FILES[name].replace(old, new))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert run() == f"{expected} compiled"
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1


FAULTS = {
    "no folder can be written": """
import pathlib
def refuse(*arguments, **options): raise PermissionError
pathlib.Path.mkdir = refuse
""",
    "a full disk": """
import os
def refuse(*arguments): raise OSError(28, "No space left on device")
os.replace = refuse
""",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_cache_that_cannot_be_written_is_no_error(run, tmp_path, fault):
    assert run(FAULTS[fault]) == "42 compiled"
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_processor_without_avx_compiles_and_caches(run):
    generic = "import os; os.environ.update(NUMBA_CPU_NAME='generic', NUMBA_CPU_FEATURES='')"
    assert [run(generic), run(generic)] == ["42 compiled", "42 loaded"]


def test_another_process_fills_the_cache_and_a_line_says_why_it_waits(run):
    assert run("precompiled = True") == f"{WHY_IT_WAITS}\n42 loaded"
    assert run("precompiled = True") == "42 loaded"


def test_a_process_that_fails_costs_only_time(run):
    crash = "import os, sys; precompiled = '--precompile' not in sys.argv or os._exit(9)"
    assert run(crash).endswith("42 compiled")


def test_the_bar_says_when_it_compiles(monkeypatch):
    labels = []
    monkeypatch.setattr(Progress, "update", lambda *_, description: labels.append(description))
    with reporting(True, "Detecting"):
        compiled(eval("lambda x: max(x, 1)"))(2)  # with no file, it has no cache
    assert labels == [COMPILING, "Detecting"]


def test_only_the_documented_parts_of_numba_are_imported():
    documented = {"numba", "numba.types", "numba.core.cgutils", "numba.core.event", "llvmlite.ir"}
    imported = set()
    for file in Path(spikegpd.__file__).parent.rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(text)) if "numba" in text else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                home = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {home + alias.name for alias in node.names}
    ours = {name for name in imported if name.startswith(("numba", "llvmlite"))}
    assert {name for name in ours if not name.startswith("numba.extending.")} == documented
