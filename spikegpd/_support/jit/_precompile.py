"""Filling numba's cache in other processes, side by side.

The caller only waits, so Ctrl-C reaches it at once. What a process fails to compile is compiled
on first use, as usual.
"""

import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba

from spikegpd._support.jit._cache import cache_root
from spikegpd._support.progress import say_compiling, say_why_it_waits

#: More processes would only wait for the longest warm-up, and each takes some hundred MB.
MOST_PROCESSES = 4
POLL_SECONDS = 0.02
_PROGRAM = "import gc; gc.disable(); from spikegpd._support.jit._precompile import serve; serve()"
_tried: set[Callable[[], None]] = set()


class WarmUp(NamedTuple):
    """A way to make some loops compile."""

    #: A module-level function that calls some loops on a little data
    run: Callable[[], None]
    #: The last of those loops, whose cache shows whether the warm-up is needed
    loop: Any


def precompile(warm_ups: Iterable[WarmUp], processes: int) -> None:
    """Run the warm-ups whose loops are not cached yet. The longest should come first."""
    due = [run for run, loop in warm_ups if run not in _tried and loop.needs_compiling()]
    _tried.update(due)
    # In a frozen application, sys.executable is the application itself.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not due or sys.argv[1:2] == ["--precompile"]:
        return
    say_why_it_waits()
    if not is_python or cache_root() is None:
        return
    names = [f"{run.__module__}:{run.__name__}" for run in due]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path)]),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
    }
    quiet: dict[str, Any] = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    children = []
    with suppress(OSError), tempfile.TemporaryDirectory() as claims:
        say_compiling(True)
        try:
            line = [sys.executable, "-P", "-c", _PROGRAM, "--precompile", claims, *names]
            for _ in range(min(processes, len(due), MOST_PROCESSES)):
                children.append(
                    subprocess.Popen(line, env=environment, stdin=subprocess.PIPE, **quiet)
                )
            while any(child.poll() is None for child in children):
                time.sleep(POLL_SECONDS)  # on Windows, Ctrl-C does not end a wait
        finally:
            say_compiling(False)
            for child in children:
                child.kill()
                child.communicate()


def serve() -> None:
    """Take each warm-up on the command line that no other process has taken."""
    claims, *names = sys.argv[2:]
    threading.Thread(target=_end_with_caller, args=[claims], daemon=True).start()
    for number, name in enumerate(names):
        with suppress(FileExistsError):
            Path(claims, str(number)).mkdir()
            module, function = name.split(":")
            getattr(importlib.import_module(module), function)()
    os._exit(0)  # a normal exit would spend a second on unloading numba


def _end_with_caller(claims: str) -> None:
    """Standard input closes when the caller dies, however it was killed."""
    os.read(0, 1)
    shutil.rmtree(claims, ignore_errors=True)
    os._exit(1)
