"""Makes .venv on first use, and installs the project again whenever pyproject.toml has changed.

As a command it takes the extras to install. It must still parse under an old Python, to say so.
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
IS_NEW_ENOUGH = "import sys; sys.exit(sys.version_info < (3, 11))"


def new_enough_python() -> str:
    names = [
        os.environ.get("PYTHON") or sys.executable,
        *(f"python3.{n}" for n in (14, 13, 12, 11)),
    ]
    for python in filter(None, map(shutil.which, names)):
        if subprocess.call([python, "-c", IS_NEW_ENOUGH], stderr=subprocess.DEVNULL) == 0:
            return python
    sys.exit("spikegpd needs Python 3.11 or later. Install it, or name it in PYTHON.")


def prepare(extras: str = "") -> None:
    wanted, stamp = (
        (ROOT / "pyproject.toml").read_bytes(),
        VENV / f"installed-{extras or 'base'}.toml",
    )
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print("Installing spikegpd into .venv; this happens once.", file=sys.stderr)
    project = f"{ROOT}[{extras}]" if extras else str(ROOT)
    steps = [[PYTHON, "-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", project]]
    if not shutil.which("pip", path=str(PYTHON.parent)):
        steps.insert(0, [new_enough_python(), "-m", "venv", VENV])
    for step in steps:
        if status := subprocess.call(step, stdin=subprocess.DEVNULL, stdout=sys.stderr):
            sys.exit(status)
    stamp.write_bytes(wanted)


def become(*arguments: str) -> None:
    """Go on as the Python of .venv."""
    if os.name != "nt":
        os.execv(PYTHON, [str(PYTHON), *arguments])
    # Windows cannot replace a process. Ctrl-C reaches the child too, which must have time to save.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call([PYTHON, *arguments]))


if __name__ == "__main__":
    prepare(*sys.argv[1:])
