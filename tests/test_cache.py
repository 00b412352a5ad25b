"""Whatever befalls numba's cache costs time, and nothing else."""

import subprocess
import sys

import pytest

LOOP = """
from spikegpd._jit import compiled

@compiled
def twice(x):
    return 2 * x

print(twice(21), len(twice.stats.cache_hits))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def after(lines=""):
        (tmp_path / "before.py").write_text(lines)
        if not (tmp_path / "loop.py").exists():
            (tmp_path / "loop.py").write_text("import before\n" + LOOP)
        line = [sys.executable, "-B", tmp_path / "loop.py"]
        return subprocess.run(line, stdout=subprocess.PIPE, text=True, check=True).stdout.split()

    return after


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbi", 40), ("*.nbc", 900)])
def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path, pattern, kept):
    assert run() == ["42", "0"]
    (file,) = (tmp_path / "cache").rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    assert run() == ["42", "0"]
    assert run() == ["42", "1"]
