"""The one definition of each setting. Keywords, flags, YAML keys and their page follow from it."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from spikegpd.settings._values import (
    MAX_CHANNELS,
    Accepts,
    Columns,
    FileName,
    Interval,
    Intervals,
    Labels,
    Name,
    Names,
    Number,
    Numbers,
    Pair,
    Positive,
    Real,
    Settings,
    Times,
    as_band,
    as_dtype,
    as_indexes,
    as_lists,
    as_mains,
    as_path,
    as_period,
    as_switch,
)

#: The settings that may name a file
FILE_SETTINGS = ("probe", "thresholds", "units", "events", "spikes")


class ReaderSettings(Settings):
    """How to read a recording."""

    sampling_rate: Annotated[float, Field(gt=0, le=1e7)] | None = None
    """Samples a second, for a file that does not say."""
    n_channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] | None = None
    """Interleaved channels in a flat binary file."""
    dtype: Annotated[str, BeforeValidator(as_dtype), Accepts("DTypeLike")] | None = None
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
    probe: Annotated[str, BeforeValidator(as_path), Accepts("PathLike")] | None = None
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
    """The stimuli of a locust archive in the order of recording. Any others follow, with a
    warning."""
    trigger: Name | None = None
    """A channel, TTL line or event channel that marks the stimuli, and is not searched for spikes.
    NAME:3 is bit 3 of a digital word."""
    min_pulse_duration: Positive | None = None
    """Seconds: the trigger's shorter pulses are dropped as glitches. Default: all are kept."""
    start: Real | None = None
    """Read from this time on, in seconds on the recording's clock. Other settings' times still count
    from the whole segment's start."""
    stop: Real | None = None
    """Read up to this time, in seconds on the recording's clock."""


class DetectionSettings(Settings):
    """How to find spikes."""

    band: Annotated[
        tuple[Positive, Positive] | Literal["auto", "usual"] | None, BeforeValidator(as_band)
    ] = "auto"
    """Pass band in Hz, or none for no filter. usual is 200 to 3000 Hz, and auto takes another if that
    is clearly better. Both are wider for sorting."""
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
    mains: Annotated[Literal["auto", 50, 60, "off"], BeforeValidator(as_mains)] = "auto"
    """Subtract interference that is locked to the mains, where there is any."""
    shared_noise: Annotated[Literal["auto", "off"], BeforeValidator(as_switch)] = "auto"
    """Subtract noise that many wires share, such as that of muscles, while it lasts."""
    stimulus_artifacts: Annotated[Literal["auto", "off"], BeforeValidator(as_switch)] = "auto"
    """Subtract what repeats exactly at the onsets and offsets of the stimuli, if any are given."""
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
    segment. Other columns are kept. Python also takes a DataFrame."""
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


class VerdictSettings(Settings):
    """How to judge units."""

    refractory_period: Annotated[Positive, AfterValidator(as_period)] | None = None
    """Seconds within which no neuron fires twice, such as 0.0015. Default: each unit shows its own."""


class SortingSettings(VerdictSettings):
    """How to sort."""

    units: Annotated[Any, FileName, Accepts("Spikes | PathLike | None")] = None
    """Find the units of this earlier result again, under their numbers. A batch also takes the
    name of an earlier recording in it."""
    new_units: bool = False
    """With units, give newcomers the next numbers. Default: their spikes get -1, with a warning."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Chooses the parts of a long recording from which units are learnt."""
    spikes: Annotated[Any, FileName, Accepts("Any")] = None
    """Sort the spikes of this result of detect, in place of detecting again. Python also takes a
    pair of samples and channels, or a table of them."""


class SelectionSettings(Settings):
    """Which part of a result to keep."""

    units: Annotated[Numbers, Field(min_length=1)] | None = None
    channels: Names | None = None
    segments: Labels | None = None
    start: Real | None = None
    stop: Real | None = None


class ResponseSettings(Settings):
    """When to look for a response."""

    window: Pair = (0.0, 1.0)
    """The response: start,stop in seconds from the onset."""
    baseline: Pair = (-2.0, 0.0)
    """Likewise, the time to compare it with."""
    by: Columns = Field(default=["stimulus"])
    """Columns of the events. The trials that agree in them are tested together."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, (start, stop) in (("window", self.window), ("baseline", self.baseline)):
            if not 1e-4 <= stop - start <= 1e5:
                raise ValueError(f"{name} runs from a start to a later stop, in seconds")
        if max(self.window[0], self.baseline[0]) < min(self.window[1], self.baseline[1]):
            raise ValueError("window and baseline overlap; end the baseline before the window")
        return self


class BinSettings(Settings):
    """How to count spikes around the onsets."""

    window: Pair
    bin_width: Annotated[float, Field(ge=1e-5)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (1 - 1e-7) * self.bin_width <= self.window[1] - self.window[0] <= 1e5:
            raise ValueError(
                "window runs from a start to a stop at least bin_width later, in seconds"
            )
        return self


class CurationSettings(Settings):
    """How to correct a sorting."""

    merge: Annotated[list[Numbers], BeforeValidator(as_lists)] = Field([])
    """Lists of units, each of which becomes one unit with its lowest number."""
    split: dict[Number, Annotated[Any, BeforeValidator(as_indexes)]] = Field({})
    """For a unit, the indexes among its own spikes of those that get a new number."""
    discard: Numbers = Field([])
    """Units whose spikes get no unit."""
    labels: dict[Number, Annotated[str, Field(max_length=200)]] = Field({})
    """For a unit, a word such as good."""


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
