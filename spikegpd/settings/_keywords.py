"""Settings as a function's keywords. scripts/docs/write_reference.py writes the signatures."""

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
    """Decorate a function so that an unknown keyword raises an error naming the nearest valid one.

    Misspelt flags and YAML keys get the same message. The keywords are also recorded for
    `given_keywords`.
    """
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
    """The entries of a function's `arguments` that are fields of `model`."""
    return {key: arguments[key] for key in model.model_fields}


def given_keywords(model: type[Settings]) -> dict[str, Any]:
    """The fields of `model` that the caller passed explicitly, even if equal to their default.

    Call it within a function that has the decorator `checks_keywords`.
    """
    return {key: value for key, value in _GIVEN.get().items() if key in model.model_fields}
