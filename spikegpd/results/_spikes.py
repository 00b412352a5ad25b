"""What detection returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import IO, TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from spikegpd._support.files import atomic_write
from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.types import Array, PathLike
from spikegpd._version import __version__
from spikegpd.readers import Cuts, Event
from spikegpd.results._event_table import in_excerpt, is_about_events, read_events
from spikegpd.results._events import (
    Details,
    EventColumns,
    Labels,
    as_columns,
    as_fields,
    events_within,
    with_trigger_notes,
)
from spikegpd.results._file import check_suffix, write_fields
from spikegpd.results._mains import Mains
from spikegpd.results._mapped import gathered
from spikegpd.results._masks import Masks
from spikegpd.results._shared_noise import SharedNoise
from spikegpd.results._stimulus_artifacts import ArtifactShapes, StimulusArtifacts
from spikegpd.results._table import as_text, named, of_trials, write_columns
from spikegpd.results._thresholds import Thresholds
from spikegpd.settings import SelectionSettings, parse

if TYPE_CHECKING:
    import pandas as pd

PER_SPIKE = (
    "sample_index",
    "channel",
    "segment",
    "amplitude",
    "waveforms",
    "unit",
    "probability",
    "rival",
    "features",
    "_evidence",
)
#: The fields that say what was taken out of the signal
CLEANING_TABLES = ("masks", "mains", "shared_noise", "stimulus_artifacts", "artifact_shapes")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spikes:
    """Spikes in order of segment and time, with all that is needed to judge them.

    Attributes
    ----------
    sample_index : array
        The sample of each spike's peak, counted from the start of its segment.
    channel : array
        Indexes `channel_names`: the channel on which the spike stands highest over the noise.
    segment : array
        Indexes `segment_names`.
    amplitude : array
        The signed, filtered value at the peak, in its channel's unit.
    waveforms : array | None
        On request, spikes x samples x nearby channels, from 1 ms before the peak to 2 ms after.
    waveform_channels : array | None
        Row c lists the channels of the waveforms of spikes on channel c, padded with -1.
    thresholds : Thresholds
        Each window's noise, fits and thresholds.
    masks : Masks
        The stretches that were not searched.
    mains : Mains
        The interference from the mains that was subtracted.
    shared_noise : SharedNoise
        The noise of many wires that was subtracted.
    stimulus_artifacts : StimulusArtifacts
        The onsets and offsets at which an artifact was subtracted.
    artifact_shapes : ArtifactShapes
        The waveforms of those artifacts.
    sampling_rate : float
        Samples a second.
    channel_names : tuple[str, ...]
        The name of each channel.
    channel_units : tuple[str, ...]
        Such as "uV"; "a.u." is an unknown unit.
    channel_groups : array
        The number of each channel's group, such as its tetrode.
    channel_links : array | None
        Where the groups were learnt and not given: rows of two channels that share spikes, and the
        seconds by which a spike comes later on the second.
    positions : array | None
        Channels x 2 in µm, where known.
    segment_names : tuple[str, ...]
        The name of each segment.
    segment_stimuli : tuple[str, ...]
        The stimulus of each segment, or "".
    segment_starts : array
        In seconds on the recording's clock.
    segment_lengths : array
        In samples.
    onsets : tuple[tuple[float, ...], ...]
        For each segment, the stimulus times in seconds from its first sample. `events` has their
        names, and counts from the start of the whole segment even if `start` has cut it.
    _onset_labels : tuple
        Their durations and names, for `events`.
    _onset_details : dict
        The further columns of their table.
    settings : dict[str, Any]
        The settings that were used. "band_origin" is "given", "inherited", "kept" or "chosen", and
        "band_reason" says why in words.
    source : dict[str, Any]
        The files that were read, and how. Under "trigger": what the trigger gave, and how well its
        clock was aligned.
    warnings : tuple[str, ...]
        What to know before trusting the result.
    version : str
        The version of spikegpd that made this result.
    """

    sample_index: Array
    channel: Array
    segment: Array
    amplitude: Array
    waveforms: Array | None = None
    waveform_channels: Array | None = None
    thresholds: Thresholds
    masks: Masks
    mains: Mains = field(default_factory=Mains._empty)
    shared_noise: SharedNoise = field(default_factory=SharedNoise._empty)
    stimulus_artifacts: StimulusArtifacts = field(default_factory=StimulusArtifacts._empty)
    artifact_shapes: ArtifactShapes = field(default_factory=ArtifactShapes._empty)

    sampling_rate: float
    channel_names: tuple[str, ...]
    channel_units: tuple[str, ...]
    channel_groups: Array
    channel_links: Array | None = None
    positions: Array | None = None
    segment_names: tuple[str, ...]
    segment_stimuli: tuple[str, ...]
    segment_starts: Array
    segment_lengths: Array
    onsets: tuple[tuple[float, ...], ...]
    _onset_labels: Labels = ()
    _onset_details: Details = field(default_factory=dict)

    settings: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    version: str = __version__

    @property
    def time(self) -> Array:
        """Seconds on the recording's clock."""
        time: Array = self.sample_index / self.sampling_rate + self.segment_starts[self.segment]
        return time

    @property
    def observed_time(self) -> Array:
        """Segments x channels: the seconds that were searched, by which to divide a count."""
        samples = np.repeat(self.segment_lengths[:, None], len(self.channel_names), axis=1)
        masks = self.masks
        np.subtract.at(samples, (masks.segment, masks.channel), masks.stop - masks.start)
        searched = np.zeros(samples.shape, bool)
        np.logical_or.at(
            searched, self.thresholds.segment, np.isfinite(self.thresholds.value).any(axis=2)
        )
        seconds: Array = searched * samples / self.sampling_rate
        return seconds

    @property
    def left_out(self) -> tuple[str, ...]:
        """The channels that had no usable signal."""
        unusable = ~np.isfinite(self.thresholds.value).any(axis=(0, 2)) & (len(self.thresholds) > 0)
        return tuple(self.channel_names[c] for c in np.flatnonzero(unusable))

    @property
    def events(self) -> "pd.DataFrame":
        """The stimuli: `segment`, `onset`, `duration`, `stimulus` and their table's other columns."""
        with naming_broken_packages():
            import pandas as pd

        return pd.DataFrame(self._event_table())

    def with_events(self, events: "pd.DataFrame | PathLike | None") -> Self:
        """The same spikes with other stimuli. Nothing is detected or sorted again.

        What was subtracted at the old ones stays subtracted, and nothing is at the new ones. A unit
        that is locked to them like an artifact stops being a single unit.

        Parameters
        ----------
        events : DataFrame, path or None
            A table, or a CSV or TSV file, with the column onset and optionally duration, stimulus
            and segment. Other columns are kept. None removes them all.

        Returns
        -------
        Spikes
            A new result of the same kind.
        """
        said = [text for text in self.warnings if not is_about_events(text)]
        found: list[list[Event]] = [[] for _ in self.segment_names]
        if events is not None:
            whole = Cuts.whole(
                self.segment_names, self.segment_stimuli, self.segment_lengths.tolist()
            )
            found = read_events(events, self._cuts or whole, self.sampling_rate, said)
            found = in_excerpt(found, self._cuts, self.sampling_rate, said)
        source = with_trigger_notes(self.source, None)
        fields = self._of_selected_time(as_fields(found))
        return replace(self, **fields, source=source, warnings=tuple(said))._rejudged(self)

    def select(
        self,
        *,
        units: Iterable[int] | int | None = None,
        channels: Iterable[str | int] | str | int | None = None,
        segments: Iterable[str | int] | str | int | None = None,
        start: float | None = None,
        stop: float | None = None,
    ) -> Self:
        """A part of the result, in which units, channels, segments and samples keep their numbers.

        What is left out counts as masked, so `observed_time` and all rates follow. The stimuli are
        those that begin within it. A unit keeps the verdict that it had in the whole.

        Parameters
        ----------
        units : list of int, optional
            Their numbers; -1 is the spikes in no unit. The other units are retired.
        channels : list of str or int, optional
            By name. Numbers mean the names that end in them, or else positions from 0. A unit
            belongs to the channel on which it peaks.
        segments : list of str or int, optional
            By name or by position from 0.
        start, stop : float, optional
            Seconds on the recording's clock, as `time`. A spike at `stop` is left out.

        Returns
        -------
        Spikes
            A new result of the same kind.
        """
        asked = {"units": units, "channels": channels, "segments": segments}
        settings = parse(SelectionSettings, asked | {"start": start, "stop": stop})
        # Looked up by name, as that module needs this class and its subclass.
        part: Self = resolve_name("spikegpd.results._selection:selected")(self, settings)
        return part

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each spike, with the columns of the CSV file.

        Returns
        -------
        pandas.DataFrame
            `trial` is a row of `events`, or else -1: the latest onset of the spike's segment, or
            the first if none precedes it. `stimulus`, `time_from_onset` and the events' other
            columns are that row's. `next_trial`, `next_stimulus` and `time_from_next_onset`, which
            is negative, are those of the onset that follows the spike.
        """
        with naming_broken_packages():
            import pandas as pd

        return pd.DataFrame(self._table(str))

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write everything to an HDF5 file, or the spikes alone if `path` ends in .csv.

        Parameters
        ----------
        path : path
            A name that ends in .h5, .hdf5 or .csv.
        overwrite : bool
            Replace an output that exists. An input is never replaced.

        Returns
        -------
        Path
            The file that was written.
        """
        check_suffix(path)
        with atomic_write(path, overwrite=overwrite, inputs=input_paths(self)) as scratch:
            if scratch.suffix.lower() == ".csv":
                write_table(self._consistent(), scratch)
            else:
                with scratch.open("w+b", buffering=0) as stream:
                    write_result(self._consistent(), stream)
        return Path(path).expanduser()

    def __post_init__(self) -> None:
        self.thresholds._belong_to(self.channel_names, self.settings)

    def _consistent(self) -> Self:
        """What to save or export: the result, curated if its `unit` has been edited."""
        return self

    def _has_units_of(self, other: "Spikes") -> bool:
        return type(other) is Spikes

    def _rejudged(self, earlier: "Spikes") -> Self:
        return self

    def _recounted(self) -> Self:
        return self

    @property
    def _cuts(self) -> Cuts | None:
        """Where the segments lie in the whole ones, if the recording was cut by `start` or `stop`."""
        return Cuts.from_json(self.source["cuts"]) if "cuts" in self.source else None

    def _skipped_seconds(self) -> Array:
        """For each segment, the seconds of the whole segment that lie before its first sample."""
        firsts = (
            [cut.first for cut in cuts.kept] if (cuts := self._cuts) else 0 * self.segment_lengths
        )
        return np.asarray(np.divide(firsts, self.sampling_rate))

    def _selected_spans(self) -> Array:
        """Segments x 2: the first sample that `select` has kept, and the one after the last."""
        return self.masks._selected_spans(self.segment_lengths, len(self.channel_names))

    def _selected_channels(self) -> Array:
        """All channels but those that `select` has left out."""
        return self.masks._selected_channels(self.segment_lengths, len(self.channel_names))

    def _of_selected_time(self, events: dict[str, Any]) -> dict[str, Any]:
        """Event fields without the onsets in any time that `select` has left out."""
        return events_within(
            events, self._selected_spans(), self.segment_lengths, self.sampling_rate
        )

    def _event_table(self) -> dict[str, Array]:
        """The columns of `events`, whose onsets count from the start of the whole segment."""
        segment, onset, duration, stimulus, details = self._event_columns()
        if self._cuts:
            onset = (onset + self._skipped_seconds()[segment]).round(9)
        names = np.array(self.segment_names, object)[segment]
        return {
            "segment": names,
            "onset": onset,
            "duration": duration,
            "stimulus": stimulus,
        } | details

    def _event_columns(self) -> EventColumns:
        return as_columns(
            self.onsets, self._onset_labels, self._onset_details, self.segment_stimuli
        )

    def _table(self, text: Callable[[str], str]) -> dict[str, Array]:
        """The columns of `to_dataframe` and the CSV file. `text` converts each name in them."""
        events, seconds = self._event_columns(), self.sample_index / self.sampling_rate
        trial, following = events.trials_around(self.segment, seconds)
        stimuli = [*self.segment_stimuli, *events.stimulus]
        stimulus = np.where(trial < 0, self.segment, len(self.segment_stimuli) + trial)
        return self._columns(text) | {
            "stimulus": named(stimuli, stimulus, text),
            "trial": trial,
            "time_from_onset": seconds - of_trials(events.onset, trial, text),
            "next_stimulus": of_trials(events.stimulus, following, text),
            "next_trial": following,
            "time_from_next_onset": seconds - of_trials(events.onset, following, text),
            **{name: of_trials(values, trial, text) for name, values in events.details.items()},
        }

    def _columns(self, text: Callable[[str], str]) -> dict[str, Array]:
        return {
            "time_s": self.time,
            "sample_index": self.sample_index,
            "segment": named(self.segment_names, self.segment, text),
            "channel": named(self.channel_names, self.channel, text),
            "amplitude": self.amplitude,
            "amplitude_unit": named(self.channel_units, self.channel, text),
        }

    def __len__(self) -> int:
        return len(self.sample_index)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self._facts())}>"

    def _facts(self) -> list[str]:
        spans = self._selected_spans()
        seconds = np.diff(spans).sum() / self.sampling_rate
        n_segments = int((np.diff(spans)[:, 0] >= np.minimum(self.segment_lengths, 1)).sum())
        facts = [
            f"{counted(len(self), 'spike')} on {counted(len(self.channel_names), 'channel')}",
            f"{seconds:.4g} s in {counted(n_segments, 'segment')}",
        ]
        return facts + [counted(len(self.warnings), "warning")] * bool(self.warnings)


def write_table(result: Spikes, path: Path) -> None:
    write_columns(path, result._table(as_text))


def write_result(result: Spikes, stream: IO[bytes]) -> None:
    values = {column.name: getattr(result, column.name) for column in fields(result)}
    write_fields(values | {"time": result.time}, stream)


def of_spikes(result: "Result", rows: Array) -> "Result":
    """The result with only the spikes at `rows`, which must be ascending."""
    columns = {name: getattr(result, name, None) for name in PER_SPIKE}
    kept: dict[str, Any] = {n: gathered(c, rows) for n, c in columns.items() if c is not None}
    return replace(result, **kept)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def input_paths(result: Spikes) -> list[str]:
    return list(result.source.get("paths", []))


Result = TypeVar("Result", bound=Spikes)
