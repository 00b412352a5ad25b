"""The types of settings, and the forms in which people give them."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
)

MAX_CHANNELS = 32_768
#: The lowest sampling rate, in Hz, at which spikes can be detected
MIN_RATE = 5000.0
MAX_REFRACTORY_PERIOD_S = 0.04


def one_or_many(value: Any) -> Any:
    """Take one value or any sequence as a list."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def listed(value: Any) -> Any:
    """As `one_or_many`, and take "a,b" as two values."""
    return [
        part.strip() if isinstance(part, str) else part
        for item in one_or_many(value)
        for part in (item.split(",") if isinstance(item, str) else [item])
    ]


def as_columns(value: Any) -> Any:
    """A list of column names without repeats. A lone string is split at commas; a list is not."""
    names = listed(value) if isinstance(value, str) else one_or_many(value)
    return [name for k, name in enumerate(names) if name not in names[:k]]


def not_boolean(value: Any) -> Any:
    """Reject booleans and boolean arrays, which Python would otherwise take for 0 and 1."""
    if isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b":
        raise ValueError(
            "It takes no mask, and no True or False. Give the values that the mask stands for, "
            "such as numpy.flatnonzero(mask) for positions"
        )
    return value


def number_or_name(value: Any) -> Any:
    not_boolean(value)
    return value if isinstance(value, str) or not hasattr(value, "__index__") else str(int(value))


def as_band(value: Any) -> Any:
    parts = None if value is None else listed(value)
    if parts is not None and len(parts) == 1 and isinstance(parts[0], str):
        word = parts[0].lower()
        if word not in ("auto", "usual", "none", "off"):
            raise ValueError("Give two frequencies in Hz, as in 300,3000, or auto, usual or none")
        return None if word in ("none", "off") else word
    return parts


def as_mains(value: Any) -> Any:
    """Normalise the `mains` setting: YAML reads off as False, and a flag gives numbers as text."""
    return {"50": 50, "60": 60}.get(str(value), as_switch(value))


def as_switch(value: Any) -> Any:
    """Normalise a setting that is auto or off, from the words that YAML has for true and false."""
    if (word := str(value).lower()) in ("off", "false", "no", "none"):
        return "off"
    return "auto" if word in ("auto", "true", "yes", "on") else value


def as_path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def as_period(seconds: float) -> float:
    if seconds > MAX_REFRACTORY_PERIOD_S:
        raise ValueError(
            f"Give it in seconds, such as 0.0015, and at most {MAX_REFRACTORY_PERIOD_S}"
        )
    return seconds


def as_dtype(value: Any) -> Any:
    if isinstance(value, str):
        return value
    import numpy as np

    return np.dtype(value).str


def _intervals(value: Any) -> Any:
    """Take one bare start and stop as a list of one interval."""
    return value if isinstance(value, Mapping) else as_lists(value)


def as_lists(value: Any) -> Any:
    """Take one bare list as a list of lists."""
    items = one_or_many(value)
    is_bare = all(not isinstance(item, list | tuple) and len(listed(item)) == 1 for item in items)
    return [items] if items and is_bare else items


def as_indexes(value: Any) -> Any:
    """Indexes as a list, with text parsed as integers. An array may be long, and is not copied."""
    if hasattr(value, "dtype"):
        return value
    return [int(item) if isinstance(item, str) else item for item in listed(value)]


def _ordered(interval: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= interval[0] < interval[1] <= 1e9:
        raise ValueError("An interval runs from a start of 0 or more to a later stop")
    return interval


class Accepts(NamedTuple):
    """The annotation for a setting's Python keyword, where it accepts more than the stored type."""

    source: str


FileName = WithJsonSchema({"type": "string"})
OneOrMany = Accepts("Iterable[str | int] | str | int")
Positive = Annotated[float, Field(gt=0)]
Number = Annotated[int, BeforeValidator(not_boolean)]
Real = Annotated[float, BeforeValidator(not_boolean)]
Name = Annotated[str, BeforeValidator(number_or_name), Accepts("str | int")]
Names = Annotated[list[Name], BeforeValidator(listed), Field(min_length=1), OneOrMany]
Labels = Annotated[list[Name], BeforeValidator(one_or_many), Field(min_length=1), OneOrMany]
Columns = Annotated[list[Name], BeforeValidator(as_columns), Field(max_length=100)]
Pair = Annotated[tuple[Real, Real], BeforeValidator(listed), Accepts("Sequence[float]")]
Interval = Annotated[Pair, AfterValidator(_ordered)]
Intervals = Annotated[list[Interval], BeforeValidator(_intervals), Accepts("ArrayLike")]
Numbers = Annotated[list[Number], BeforeValidator(listed)]
Times = Annotated[list[Real], BeforeValidator(listed), Accepts("ArrayLike")]


class Settings(BaseModel):
    """A group of settings, which cannot change once it has been checked."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )
