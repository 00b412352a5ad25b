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

from spikegpd._support.jit._cache import awaits_cache
from spikegpd._support.progress import say_compiling

#: More would wait for the longest loop, and each takes some hundred MB.
MOST_PROCESSES = 4
POLL_SECONDS = 0.02
_PROGRAM = "import gc; gc.disable(); from spikegpd._support.jit._rehearsal import serve; serve()"
_tried: set[Callable[[], None]] = set()


class Rehearsal(NamedTuple):
    #: A function of a module, which calls some loops on a little data
    run: Callable[[], None]
    #: The last of them
    loop: Callable[..., Any]


def rehearse(rehearsals: Iterable[Rehearsal], processes: int) -> None:
    """Run those whose loops are not cached yet. The longest should come first."""
    due = [run for run, loop in rehearsals if run not in _tried and awaits_cache(loop)]
    _tried.update(due)
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # and no application
    if not due or not is_python or sys.argv[1:2] == ["--rehearse"]:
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
            line = [sys.executable, "-P", "-c", _PROGRAM, "--rehearse", claims, *names]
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
    """Take each rehearsal on the command line that no other process has taken."""
    claims, *names = sys.argv[2:]
    threading.Thread(target=_end_with_caller, args=[claims], daemon=True).start()
    for number, name in enumerate(names):
        with suppress(FileExistsError):
            Path(claims, str(number)).mkdir()
            module, function = name.split(":")
            getattr(importlib.import_module(module), function)()
    os._exit(0)  # taking numba apart would add a second


def _end_with_caller(claims: str) -> None:
    """Standard input closes when the caller dies, however it was killed."""
    os.read(0, 1)
    shutil.rmtree(claims, ignore_errors=True)
    os._exit(1)
