"""Names that load their module on first use, so that imports and help stay quick; and such values."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cached_property
from importlib import import_module
from typing import Any, TypeVar

from spikegpd._support.imports import naming_broken_packages

Value = TypeVar("Value")


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, given the module of each name. A name may be its own module."""

    @naming_broken_packages()
    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return find


def unlocked_property(compute: Callable[[Any], Value]) -> cached_property[Value]:
    """A `cached_property` for threads. Python 3.11's has one lock for all of a class's instances."""
    cached = cached_property(compute)
    vars(cached)["lock"] = nullcontext()
    return cached
