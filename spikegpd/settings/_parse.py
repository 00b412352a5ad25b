"""Checking settings, and describing them in messages and help."""

import difflib
from collections.abc import Iterable, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

from pydantic import (
    ValidationError,
)

from spikegpd.errors import SpikeGPDError
from spikegpd.settings._values import Settings, not_boolean

Model = TypeVar("Model", bound=Settings)


class Description(NamedTuple):
    """What a flag or the reference page needs to know of a setting."""

    help: str
    default: Any
    switch: bool
    several: bool


def describe(model: type[Settings], name: str) -> Description:
    field = model.model_fields[name]
    kinds = _kinds(field.annotation)
    text = " ".join((field.description or "").split())
    words = [str(kind) for kind in kinds if isinstance(kind, str | int)]
    if len(words) > 1:
        text += f" One of: {', '.join(words)}."
    if field.default not in (None, []) and field.default is not False and not field.is_required():
        shown = (
            f"{field.default:g}" if isinstance(field.default, float) else str(field.default).lower()
        )
        text += f" Default: {shown}."
    return Description(text, field.default, bool in kinds, list in kinds or tuple in kinds)


def _kinds(annotation: Any) -> list[Any]:
    """The outermost types, and the literal words, that an annotation allows."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kinds(arguments[0])
    if origin in (Union, UnionType, Literal):
        return [kind for argument in arguments for kind in _kinds(argument)]
    return [origin or annotation]


def flag(key: str) -> str:
    """A setting as messages name it, for users of the command and of Python alike."""
    return f"--{key.replace('_', '-')} ({key}= in Python)"


def nearest(word: str, choices: Iterable[str]) -> str:
    """A hint that names the choice most like `word`."""
    match = difflib.get_close_matches(word, list(choices), n=1, cutoff=0)
    return f" The nearest is {match[0]!r}." if match else ""


def refuse_mask(name: str, values: Iterable[Any]) -> None:
    """Raise if `values` holds a boolean or a boolean mask where positions or numbers are meant.

    This is for arguments that are not settings, and so are not checked by a model.
    """
    try:
        for value in values:
            not_boolean(value)
    except ValueError as error:
        raise SpikeGPDError(f"{name} cannot be {value!r:.60}. {error}.") from None


def parse(model: type[Model], values: Mapping[str, Any]) -> Model:
    """`values` as a validated `model`. Raises one error that lists all the mistakes."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        raise SpikeGPDError(" ".join(problems(model, error).values())) from None


def problems(model: type[Settings], error: ValidationError) -> dict[str, str]:
    """An error message for each invalid key. A conflict between settings has the key ""."""
    found: dict[str, str] = {}
    for item in error.errors():
        key = str(item["loc"][0]) if item["loc"] else ""
        message = item["msg"].removeprefix("Value error, ")
        if item["type"] == "extra_forbidden":
            text = f"There is no setting {key!r}.{nearest(key, model.model_fields)}"
        elif item["type"] == "missing" and len(item["loc"]) == 1:
            text = f"{key} is missing. Add it."
        elif item["type"] in ("missing", "too_long"):
            text = f"{key} cannot be {item['input']!r:.60}: it takes pairs of numbers, as in 1,2."
        elif key:
            text = f"{key} cannot be {item['input']!r:.60}: {message[0].lower()}{message[1:]}."
        else:
            text = f"{message}."
        found.setdefault(key, text)
    return found


def split(values: Mapping[str, Any], *models: type[Settings]) -> list[dict[str, Any]]:
    """Split keywords into one dict for each of `models`. An unknown keyword raises an error."""
    known = [key for model in models for key in model.model_fields]
    for key in values:
        if key not in known:
            raise SpikeGPDError(f"There is no setting {key!r}.{nearest(key, known)}")
    return [{k: v for k, v in values.items() if k in model.model_fields} for model in models]
