"""A compiled function that Python calls. Whatever befalls its cache costs only time."""

import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from spikegpd._support.jit._cache import discard, folder_of, is_intact, jit_cached_in, seal
from spikegpd._support.progress import say_compiling

_OPENING = threading.Lock()
#: The loops by their numba dispatcher
_loops: dict[Any, "Loop"] = {}


class Loop:
    """Compiles `function` on its first call, or loads it from a cache that proves intact."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = options
        self._dispatcher: Any = None
        #: The thread in which numba has just compiled code that has no checksum yet
        self.compiled_in: int | None = None

    def __call__(self, *arguments: Any) -> Any:
        dispatcher = self._dispatcher or self._open()
        try:
            return dispatcher(*arguments)
        except OSError:  # only the cache touches files, so the loop has not run yet
            if tuple(map(numba.typeof, arguments)) not in dispatcher.signatures:
                self._dispatcher = numba.njit(self._function, **self._options)
            return self._dispatcher(*arguments)
        finally:
            if self.compiled_in and self.compiled_in == threading.get_ident() and self._folder:
                self.compiled_in = None
                seal(self._folder)

    @cached_property
    def _folder(self) -> Path | None:
        return folder_of(self._function)

    def needs_compiling(self) -> bool:
        """Whether the loop has neither run in this process nor been cached."""
        return self._dispatcher is None and not (self._folder and is_intact(self._folder))

    def _open(self) -> Any:
        with _OPENING:
            if self._dispatcher is None:
                dispatcher = self._cached() or numba.njit(self._function, **self._options)
                _loops[dispatcher], self._dispatcher = self, dispatcher
            return self._dispatcher

    def _cached(self) -> Any:
        if self._folder is None:
            return None
        if not is_intact(self._folder):
            discard(self._folder)
        try:
            return jit_cached_in(self._folder, self._function, self._options)
        except RuntimeError:  # numba caches no function without a source file
            return None


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, start: Any) -> None:
        if start.data["dispatcher"] in _loops:
            say_compiling(True)

    def on_end(self, end: Any) -> None:
        if loop := _loops.get(end.data["dispatcher"]):
            loop.compiled_in = threading.get_ident()
            say_compiling(False)


event.register("numba:compile", _CompileListener())
