"""Lazy imports, which keep start-up and help quick, and a lazily computed property."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cached_property
from importlib import import_module
from typing import Any, TypeVar

from spikegpd._support.imports import naming_broken_packages

Value = TypeVar("Value")


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, which imports each name from its module in `homes` on first use.

    A name that equals its module's name gives the module itself.
    """

    @naming_broken_packages()
    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return find


def unlocked_property(compute: Callable[[Any], Value]) -> cached_property[Value]:
    """A `cached_property` without a lock, so that threads do not wait for each other.

    In Python 3.11, `cached_property` has one lock for all the instances of a class.
    """
    cached = cached_property(compute)
    vars(cached)["lock"] = nullcontext()
    return cached
