import os
import subprocess
import sys


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_import_and_help_load_nothing_heavy():
    code = (
        "import sys, spikegpd.cli as c; c.main([]); c.main(['detect', '-h']); print(*sys.modules)"
    )
    assert not {"numpy", "numba", "scipy", "h5py", "neo", "matplotlib", "pandas"} & set(
        python(code).split()
    )


def test_an_unwritable_cache_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    code = """
import numba.core.caching as caching, numpy as np
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
from spikegpd._support.medians import column_medians
print(column_medians(np.array([[1.0], [5.0], [2.0]])))
"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path / "file")).strip() == "[2.]"
