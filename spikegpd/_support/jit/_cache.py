"""numba's cache on disk, made quicker to load, and proof against damage and stale code."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.extending import is_jitted

NEWEST_TRIED = (0, 68)


def adapt_cache(loop: Any) -> None:
    cache = loop._cache
    cache.save_overload = partial(_save, cache.save_overload)
    cache.load_overload = partial(_load, cache, cache.load_overload)
    # numba watches only the loop's own file, and would run stale code from the others.
    index = cache._cache_file
    index._source_stamp = (index._source_stamp, _stamps(loop.py_func, {}))


def awaits_cache(loop: Any) -> bool:
    """Whether a loop is yet to be compiled, and has a cache that another process could fill."""
    try:
        return not loop.overloads and not loop._cache._cache_file._load_index()
    except Exception:
        return False


def _stamps(function: Callable[..., Any], seen: dict[str, float]) -> dict[str, float]:
    """The constants that `function` can reach, and the time of change of each file of code."""
    module = function.__module__
    if module not in seen:
        seen[module] = _changed_at(function.__code__.co_filename)
        for name, value in list(function.__globals__.items()):
            if isinstance(value, int | float):
                seen[f"{module}:{name}"] = value
            elif is_jitted(value):
                _stamps(value.py_func, seen)
            elif isinstance(value, ModuleType) and value.__name__.startswith("spikegpd."):
                seen[value.__name__] = _changed_at(str(value.__file__))
    return seen


@cache
def _changed_at(file: str) -> int:
    return Path(file).stat().st_mtime_ns if Path(file).is_file() else 0


def _load(cache: Any, usual: Callable[..., Any], *key: Any) -> Any:
    """Load cached code without the compiler's own registries, whose import takes most of a second."""
    try:
        if numba.version_info.short <= NEWEST_TRIED:
            with suppress(ImportError, AttributeError, TypeError):
                from numba.core.runtime import rtsys

                rtsys.initialize(key[1])
                return cache._load_overload(*key)
        return usual(*key)
    except Exception:  # a damaged cache, which may raise anything, is emptied and compiled afresh
        with suppress(Exception):
            cache.flush()
        return None


def _save(usual: Callable[..., None], *arguments: object) -> None:
    with suppress(Exception):  # a full disk costs the next start some time, and nothing else
        usual(*arguments)
