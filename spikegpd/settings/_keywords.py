"""Settings as the keywords of a function, which scripts/docs/write_reference.py spells out."""

import inspect
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from spikegpd._support.imports import naming_broken_packages
from spikegpd.errors import SpikeGPDError
from spikegpd.settings._parse import nearest
from spikegpd.settings._values import Settings

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_GIVEN: ContextVar[Mapping[str, Any]] = ContextVar("keywords")


def checks_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Answer a misspelt keyword as a misspelt flag or YAML key is answered, with the nearest one."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for key in keywords:
            if key not in known:
                raise SpikeGPDError(f"There is no setting {key!r}.{nearest(key, known)}")
        token = _GIVEN.set(keywords)
        try:
            with naming_broken_packages():
                return function(*arguments, **keywords)
        finally:
            _GIVEN.reset(token)

    return checked


def keywords_of(model: type[Settings], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's `arguments` that belong to one group of settings."""
    return {key: arguments[key] for key in model.model_fields}


def given_keywords(model: type[Settings]) -> dict[str, Any]:
    """The same, but only those that the caller gave. One that equals its default counts too."""
    return {key: value for key, value in _GIVEN.get().items() if key in model.model_fields}
