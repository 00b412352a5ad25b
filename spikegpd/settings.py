"""The one definition of each setting. Keywords, flags, YAML keys and their page follow from it."""

import difflib
import os
from collections.abc import Iterable, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from spikegpd.errors import SpikeGPDError

MAX_CHANNELS = 32_768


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


def _number_or_name(value: Any) -> Any:
    return value if isinstance(value, str) or not hasattr(value, "__index__") else str(int(value))


def _band(value: Any) -> Any:
    parts = None if value is None else listed(value)
    if parts is not None and len(parts) == 1 and isinstance(parts[0], str):
        word = parts[0].lower()
        return None if word in ("none", "off") else word
    return parts


def _mains(value: Any) -> Any:
    """YAML reads off as False, and a flag gives numbers as text."""
    words = {"false": "off", "none": "off", "true": "auto", "50": 50, "60": 60}
    return words.get(str(value).lower(), value)


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _dtype(value: Any) -> Any:
    if isinstance(value, str):
        return value
    import numpy as np

    return np.dtype(value).str


def _intervals(value: Any) -> Any:
    """Take one bare start and stop as a list of one interval."""
    if isinstance(value, Mapping):
        return value
    items = one_or_many(value)
    return [items] if items and all(len(listed(item)) == 1 for item in items) else items


def _ordered(interval: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= interval[0] < interval[1] <= 1e9:
        raise ValueError("An interval runs from a start of 0 or more to a later stop")
    return interval


class Accepts(NamedTuple):
    """The type that Python callers may give, where it is wider than the one that is kept."""

    source: str


FileName = WithJsonSchema({"type": "string"})
OneOrMany = Accepts("Iterable[str | int] | str | int")
Positive = Annotated[float, Field(gt=0)]
Name = Annotated[str, BeforeValidator(_number_or_name), Accepts("str | int")]
Names = Annotated[list[Name], BeforeValidator(listed), Field(min_length=1), OneOrMany]
Labels = Annotated[list[Name], BeforeValidator(one_or_many), Field(min_length=1), OneOrMany]
Pair = Annotated[tuple[float, float], BeforeValidator(listed), Accepts("Sequence[float]")]
Interval = Annotated[Pair, AfterValidator(_ordered)]
Intervals = Annotated[list[Interval], BeforeValidator(_intervals), Accepts("ArrayLike")]
Times = Annotated[list[float], BeforeValidator(listed), Accepts("ArrayLike")]


class Settings(BaseModel):
    """A group of settings, which cannot change once it has been checked."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class ReaderSettings(Settings):
    """How to read a recording."""

    sampling_rate: Annotated[float, Field(gt=0, le=1e7)] | None = None
    """Samples a second, for a file that does not say."""
    n_channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] | None = None
    """Interleaved channels in a flat binary file."""
    dtype: Annotated[str, BeforeValidator(_dtype), Accepts("DTypeLike")] | None = None
    """Sample type of a flat binary file, such as int16, float32 or >i2."""
    header_bytes: Annotated[int, Field(ge=0)] = 0
    """Bytes to skip at the start of a flat binary file."""
    gain: float | None = None
    """Factor from a stored number to the signal's unit, for a file that does not say."""
    signal_unit: str | None = None
    """Unit of the signal after the gain, such as uV, for a file that does not say."""
    format: str | None = None
    """The file's format, where its name and content mislead."""
    stream: Name | None = None
    """The stream to read from a file that holds several. Default: the wide-band neural one."""
    dataset: str | None = None
    """The array to read from an HDF5 or MATLAB file."""
    channels_first: bool | None = None
    """Whether a stored array is channels x samples. Default: time is its longer axis."""
    probe: Annotated[str, BeforeValidator(_path), Accepts("PathLike")] | None = None
    """A probeinterface JSON or a .prb file with the channels' positions and groups."""
    stack: Literal["channels", "segments"] | None = None
    """How several files join: side by side as channels, or in turn as segments."""
    channels: Names | None = None
    """Channels to use, by name. Numbers mean the names that end in them, or else positions from 0."""
    segments: Labels | None = None
    """Segments to use, by name or by position from 0."""
    stimuli: Labels | None = None
    """Stimuli to use from a locust archive, by name."""
    trials: Names | None = None
    """Trials to use from a locust archive, by number."""
    order: Labels | None = None
    """The stimuli of a locust archive in the order of recording. Any others follow."""
    trigger: Name | None = None
    """A channel, TTL line or event channel that marks the stimuli, and is not searched for spikes.
    NAME:3 is bit 3 of a digital word."""


class DetectionSettings(Settings):
    """How to find spikes."""

    band: Annotated[tuple[Positive, Positive] | Literal["auto"] | None, BeforeValidator(_band)] = (
        "auto"
    )
    """Pass band in Hz, or none for no filter. auto is 200 to 3000 Hz, and wider for sorting."""
    window: Annotated[float, Field(ge=1, le=600)] = 20.0
    """Seconds of signal behind each fit."""
    refit_interval: Annotated[float, Field(ge=0.25, le=600)] = 2.0
    """Seconds between fits."""
    false_discovery_rate: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Share of the spikes that may be false. Default: the best trade of false and missed ones."""
    polarity: Literal["both", "negative", "positive"] = "both"
    """Which peaks count as spikes."""
    mad_factor: Annotated[float, Field(ge=2, le=1000)] | None = None
    """Use a plain threshold of this many times the window's MAD / 0.6745, in place of the fit."""
    baseline: Interval | None = None
    """Freeze the thresholds on this period, start,stop in seconds from each segment's start."""
    thresholds: Annotated[
        Any, FileName, Accepts("Spikes | Thresholds | PathLike | ArrayLike | None")
    ] = None
    """Use the thresholds of this earlier result. Python also takes channels x 2 signed values."""
    blank: Intervals | dict[Name, Intervals] | None = None
    """Intervals to skip, each start,stop in seconds from a segment's start."""
    reference: Literal["median"] | None = None
    """Give median to subtract from each channel the median of the others in its group."""
    mains: Annotated[Literal["auto", 50, 60, "off"], BeforeValidator(_mains)] = "auto"
    """Subtract interference that is locked to the mains, where there is any."""
    low_latency: bool = False
    """Return each spike within 5 ms of its peak, at a cost in accuracy and throughput."""
    waveforms: bool = False
    """Keep each spike's filtered waveform, from 1 ms before its peak to 2 ms after."""
    groups: list[Names] | None = None
    """Channels that see the same neurons, such as tetrodes: one list of names a group."""
    positions: Annotated[list[Pair], Accepts("ArrayLike")] | None = None
    """Position x,y of each channel in µm."""
    radius: Positive = 100.0
    """Distance in µm within which channels with positions are neighbours."""
    onsets: (
        Annotated[list[Times], Accepts("ArrayLike | Sequence[ArrayLike]")]
        | dict[Name, Times]
        | None
    ) = None
    """Stimulus times in seconds from a segment's start: one list a segment, or one for all.
    Python and YAML also take them by segment or by stimulus."""
    events: Annotated[Any, FileName, Accepts("Any")] = None
    """A CSV or TSV table of stimuli, with the columns onset and optionally duration, stimulus and
    segment. Python also takes a DataFrame."""
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    """Threads to use. Default: as many as the CPU affinity allows."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.band, tuple) and not 10 <= self.band[0] < self.band[1]:
            raise ValueError("band needs a low cut of 10 Hz or more, then a higher high cut")
        if self.refit_interval > self.window:
            raise ValueError("refit_interval is longer than window; shorten it")
        if self.low_latency and self.refit_interval > 10:
            raise ValueError("low_latency needs a refit_interval of at most 10 s; shorten it")
        if self.events is not None and self.onsets is not None:
            raise ValueError("events and onsets both give the stimuli; give only one")
        if self.thresholds is not None and (self.baseline or self.mad_factor):
            raise ValueError("thresholds leaves nothing for baseline or mad_factor; give only one")
        return self


class SortingSettings(Settings):
    """How to sort."""

    units: Annotated[Any, FileName, Accepts("Spikes | PathLike | None")] = None
    """Look for the units of this earlier result, in place of learning new ones."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Chooses the parts of a long recording from which units are learnt."""


class ResponseSettings(Settings):
    """When to look for a response."""

    window: Pair = (0.0, 1.0)
    """The response: start,stop in seconds from the onset."""
    baseline: Pair = (-2.0, 0.0)
    """Likewise, the time to compare it with."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, (start, stop) in (("window", self.window), ("baseline", self.baseline)):
            if not 1e-4 <= stop - start <= 1e5:
                raise ValueError(f"{name} runs from a start to a later stop, in seconds")
        if max(self.window[0], self.baseline[0]) < min(self.window[1], self.baseline[1]):
            raise ValueError("window and baseline overlap; end the baseline before the window")
        return self


class NwbSettings(Settings):
    """What an NWB file must say, where the recording does not."""

    session_description: str | None = None
    """A sentence on the session."""
    session_start_time: Annotated[str, Accepts("str | datetime")] | None = None
    """When it began, in ISO 8601 with its time zone, such as 2001-02-01T14:30:00-08:00."""
    identifier: str | None = None
    """A name for the file that is unique in the world."""
    experimenter: Labels | None = None
    """Who made the recording."""
    institution: str | None = None
    """Where it was made."""
    subject_id: Name | None = None
    """The animal's name or number."""
    species: str | None = None
    """Its Latin name, such as Schistocerca americana."""
    sex: str | None = None
    """M, F, U for unknown, or O for other."""
    age: str | None = None
    """An ISO 8601 duration, such as P21D."""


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


def parse(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Check `values`, and put any mistake into one message."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        raise SpikeGPDError(" ".join(problems(model, error).values())) from None


def problems(model: type[Settings], error: ValidationError) -> dict[str, str]:
    """One sentence for each key at fault. The key is empty where several disagree."""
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
    """Deal keywords out to the groups of settings that they belong to."""
    known = [key for model in models for key in model.model_fields]
    for key in values:
        if key not in known:
            raise SpikeGPDError(f"There is no setting {key!r}.{nearest(key, known)}")
    return [{k: v for k, v in values.items() if k in model.model_fields} for model in models]
