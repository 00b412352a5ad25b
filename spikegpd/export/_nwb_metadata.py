"""The session metadata of an NWB file: from the user, from the recording, or a placeholder."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any
from uuid import uuid4

from spikegpd.errors import SpikeGPDError
from spikegpd.settings import NwbSettings, flag, parse

SUBJECT = ("subject_id", "species", "sex", "age")
PLACEHOLDERS: dict[str, Any] = {
    "session_description": "No description was given.",
    "session_start_time": datetime(1970, 1, 1, tzinfo=UTC),
}
_NUMBER = r"\d+(?:\.\d+)?"
_DAYS, _HOURS = ("".join(f"(?:{_NUMBER}{u})?" for u in units) for units in ("YMWD", "HMS"))
_DURATION = rf"P(?=[\dT]){_DAYS}(?:T(?=\d){_HOURS})?"
_AGE = re.compile(rf"{_DURATION}(?:/(?:{_DURATION})?)?|/{_DURATION}")


def checked(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The validated metadata that the user gave, with `session_start_time` as a datetime."""
    texts = {k: v.isoformat() if isinstance(v, date) else v for k, v in metadata.items()}
    values = {k: v for k, v in parse(NwbSettings, texts).model_dump().items() if v}
    if text := values.get("session_start_time"):
        start = values["session_start_time"] = _moment(text)
        if start is None or start.tzinfo is None:
            raise SpikeGPDError(
                f"session_start_time cannot be {text!r}. Give a time in ISO 8601 with its time "
                "zone, such as 2001-02-01T14:30:00-08:00."
            )
        if start > datetime.now(UTC):
            raise SpikeGPDError(f"session_start_time {text} is in the future. Correct it.")
    # XX and XO are NWB's sexes for C. elegans.
    if values.get("sex", "U") not in ("M", "F", "U", "O", "XX", "XO"):
        raise SpikeGPDError(
            f"sex cannot be {values['sex']!r}. Give M, F, U for unknown, or O for other."
        )
    if "age" in values and not _AGE.fullmatch(values["age"]):
        raise SpikeGPDError(
            f"age cannot be {values['age']!r}. Give an ISO 8601 duration, such as P21D for 21 days."
        )
    return values


def complete(given: Mapping[str, Any], recorded: Mapping[str, Any]) -> tuple[dict[str, Any], str]:
    """The file's full metadata, and the text of a warning if placeholders were needed, or ""."""
    values = {key: recorded[key] for key in NwbSettings.model_fields if recorded.get(key)}
    if start := _moment(values.pop("session_start_time", "")):
        values["session_start_time"] = start
    # An input file's identifier is never reused, as each NWB file's must be unique.
    values = values | {"identifier": str(uuid4())} | checked(given)
    invented = {key: key for key in PLACEHOLDERS if key not in values}
    values = PLACEHOLDERS | values
    if values["session_start_time"].tzinfo is None:
        values["session_start_time"] = values["session_start_time"].replace(tzinfo=UTC)
        invented["session_start_time"] = "the time zone of session_start_time (UTC)"
    if not invented:
        return values, ""
    warning = (
        f"The NWB file has placeholders for {' and '.join(invented.values())}. "
        f"Give {' and '.join(map(flag, invented))}."
    )
    if absent := [key for key in SUBJECT if key not in values]:
        warning += f" Archives also ask for {', '.join(absent)}."
    return values, warning


def _moment(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None
