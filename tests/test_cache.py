"""Whatever befalls numba's cache costs time, and nothing else."""

import subprocess
import sys

import pytest
from rich.progress import Progress

from spikegpd._support.jit import compiled
from spikegpd._support.progress import COMPILING, reporting

LOOP = """
import numpy as np
from spikegpd._support import simd
from spikegpd._support.jit import Rehearsal, compiled, inlined, rehearse

@inlined
def add(row, x):
    simd.store(row, 0, simd.minimum(simd.fma(simd.splat(x), simd.splat(2), simd.splat(0)), simd.splat(99)))

@compiled
def twice(x):
    row = np.empty(simd.LANES, np.float32)
    add(row, x)
    return int(row[-1])

def once():
    twice(1)

def main():
    if getattr(before, "rehearsed", False):
        rehearse([Rehearsal(once, twice)], 2)
    print(twice(21), len(twice.stats.cache_hits))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def after(lines=""):
        (tmp_path / "before.py").write_text(lines)
        if not (tmp_path / "loop.py").exists():
            (tmp_path / "loop.py").write_text("import before\n" + LOOP)
        line = [
            sys.executable,
            "-B",
            "-c",
            f"import sys; sys.path.append({str(tmp_path)!r}); import loop; loop.main()",
        ]
        return subprocess.run(line, stdout=subprocess.PIPE, text=True, check=True).stdout.split()

    return after


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbi", 40), ("*.nbc", 900)])
def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path, pattern, kept):
    assert run() == ["42", "0"]
    (file,) = (tmp_path / "cache").rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    assert run() == ["42", "0"]
    assert run() == ["42", "1"]


NEWER = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))\n"
#: Most take away a private part of numba that is leant on, so that numba itself still works.
CHANGES = {
    "a newer version": NEWER,
    "another cache": """
from numba.core import caching
class Other:
    def __init__(self, function): self.cache_path, self.inner = "", caching.FunctionCache(function)
    def load_overload(self, *key): return self.inner.load_overload(*key)
    def save_overload(self, *entry): self.inner.save_overload(*entry)
from numba.core import dispatcher
dispatcher.FunctionCache = Other
rehearsed = True
""",
    "another library": "from numba.core import codegen; del codegen.JITCodeLibrary",
    "other passes": """
import llvmlite.binding, numba
del llvmlite.binding.create_new_module_pass_manager
""",
    "a processor without AVX": """
import os
os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
""",
}


@pytest.mark.parametrize("change", CHANGES)
def test_another_numba_or_processor_still_compiles_and_caches(run, change):
    assert run(CHANGES[change]) == ["42", "0"]
    assert run(CHANGES[change]) == ["42", "1"]


def test_another_process_fills_the_cache(run):
    assert run("rehearsed = True") == ["42", "1"]


def test_a_process_that_fails_costs_only_time(run):
    crash = "import os, sys; rehearsed = '--rehearse' not in sys.argv or os._exit(9)"
    assert run(crash) == ["42", "0"]


def test_the_bar_says_when_it_compiles(monkeypatch):
    labels = []
    monkeypatch.setattr(Progress, "update", lambda *_, description: labels.append(description))
    with reporting(True, "Detecting"):
        compiled(eval("lambda x: max(x, 1)"))(2)  # with no file, it has no cache
    assert labels == [COMPILING, "Detecting"]
