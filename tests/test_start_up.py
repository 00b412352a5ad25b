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
