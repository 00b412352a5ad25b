"""Where each loop's machine code is kept, so that stale or damaged code is never run.

numba watches only the file that defines a loop, and misses a change in what the loop calls. So each
loop has a cache folder of its own, whose name holds a hash of all the code that it reaches.
"""

import inspect
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from xxhash import xxh3_64_hexdigest

from spikegpd._version import __version__

PACKAGE = Path(__file__).parents[2]
#: The file in a loop's folder that lists the checksums of the others
CHECKSUMS = "checksums"
#: The functions that are compiled as parts of loops
inner_functions: set[Callable[..., Any]] = set()
_CONFIG_LOCK = threading.Lock()


@cache
def cache_root() -> Path | None:
    """The first folder that can be written: NUMBA_CACHE_DIR, the package's own, or the user's."""
    installation = f"{PACKAGE} {sys.implementation.cache_tag}"
    name = f"spikegpd-{_hash(installation)[:8]}"
    users = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for parent in filter(None, (numba.config.CACHE_DIR, PACKAGE / "__pycache__", users)):
        with suppress(OSError, RuntimeError):
            root = Path(parent).expanduser().absolute() / name
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    return None


def folder_of(function: Callable[..., Any]) -> Path | None:
    """The cache folder for this version of a loop, or None if nothing can be written."""
    if (root := cache_root()) is None:
        return None
    reached = {"numba": numba.__version__, "decorators": _source(f"{__package__}._decorators")}
    _note_module(function.__module__, reached)
    name = _hash(f"{function.__module__}.{function.__qualname__}")[:8]
    return root / f"{name}-{_hash(repr(sorted(reached.items())))}"


def _note_module(name: str, reached: dict[str, str]) -> None:
    """Add to `reached` all that a module's loops could use: its source, constants and imports."""
    if name in reached or name not in sys.modules:
        return
    reached[name] = _source(name)
    for key, value in list(vars(sys.modules[name]).items()):
        if isinstance(value, np.ndarray):
            reached[f"{name}:{key}"] = _hash(value.tobytes())
        elif isinstance(value, int | float | tuple | np.dtype | np.generic):
            reached[f"{name}:{key}"] = repr(value)
        elif inspect.isclass(value):  # the order of a named tuple's fields
            reached[f"{name}:{key}"] = repr(getattr(value, "_fields", ()))
        elif inspect.isfunction(value) and value in inner_functions:
            _note_module(value.__module__, reached)
        elif inspect.ismodule(value) and value.__name__.startswith("spikegpd."):
            _note_module(value.__name__, reached)


@cache
def _source(module: str) -> str:
    try:
        return _hash(Path(sys.modules[module].__file__ or "").read_bytes())
    except (OSError, AttributeError):  # frozen into an application, or typed at a prompt
        return __version__


def _hash(content: str | bytes) -> str:
    return xxh3_64_hexdigest(os.fsencode(content))


def _checksums(folder: Path) -> str:
    return " ".join(_hash(file.read_bytes()) for file in sorted(folder.rglob("*.nb[ic]")))


def seal(folder: Path) -> None:
    """Record the checksums of what was just compiled, and delete the loop's other versions."""
    with suppress(OSError):
        (folder / CHECKSUMS).write_text(_checksums(folder))
        for other in folder.parent.glob(f"{folder.name.partition('-')[0]}-*"):
            if other != folder:
                discard(other)


def is_intact(folder: Path) -> bool:
    """Whether a loop's folder holds compiled code, just as it was written."""
    try:
        return (folder / CHECKSUMS).read_bytes() == (_checksums(folder) or "none").encode()
    except OSError:
        return False


def discard(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def jit_cached_in(folder: Path, function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.njit` with its cache in `folder`. numba reads CACHE_DIR as it decorates."""
    with _CONFIG_LOCK:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(function, cache=True, **options)
        finally:
            numba.config.CACHE_DIR = usual
