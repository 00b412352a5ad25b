"""What detection returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from spikegpd._types import Array, PathLike
from spikegpd._version import __version__
from spikegpd.results._masks import Masks
from spikegpd.results._thresholds import Thresholds

PER_SPIKE = ("sample_index", "channel", "segment", "amplitude", "waveforms")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spikes:
    """Spikes in order of segment and time, with all that is needed to judge them."""

    #: The sample of each spike's peak, counted from the start of its segment
    sample_index: Array
    #: Indexes `channel_names`: the channel on which the spike stands highest over the noise
    channel: Array
    #: Indexes `segment_names`
    segment: Array
    #: The signed, filtered value at the peak, in its channel's unit
    amplitude: Array
    #: On request, spikes x samples x nearby channels, from 1 ms before the peak to 2 ms after
    waveforms: Array | None = None
    #: Row c lists the channels of the waveforms of spikes on channel c, padded with -1
    waveform_channels: Array | None = None
    thresholds: Thresholds
    masks: Masks

    sampling_rate: float
    channel_names: tuple[str, ...]
    channel_units: tuple[str, ...]
    #: The number of each channel's group, such as its tetrode
    channel_groups: Array
    positions: Array | None = None
    segment_names: tuple[str, ...]
    segment_stimuli: tuple[str, ...]
    #: In seconds
    segment_starts: Array
    #: In samples
    segment_lengths: Array
    #: For each segment, the stimulus times in seconds from its start
    onsets: tuple[tuple[float, ...], ...]

    settings: dict[str, Any] = field(default_factory=dict)
    #: The files that were read, and how
    source: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: The version of spikegpd that made this result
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

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write everything to an HDF5 file, or the spikes alone if `path` ends in .csv."""
        from spikegpd.results._file import save

        return save(self, path, overwrite=overwrite)

    def __len__(self) -> int:
        return len(self.sample_index)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self._facts())}>"

    def _facts(self) -> list[str]:
        seconds = self.segment_lengths.sum() / self.sampling_rate
        facts = [
            f"{counted(len(self), 'spike')} on {counted(len(self.channel_names), 'channel')}",
            f"{seconds:.4g} s in {counted(len(self.segment_names), 'segment')}",
        ]
        return facts + [counted(len(self.warnings), "warning")] * bool(self.warnings)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def input_paths(result: Spikes) -> list[str]:
    return list(result.source.get("paths", []))


Table = TypeVar("Table", Thresholds, Masks)


def stacked(tables: Sequence[Table]) -> Table:
    columns = (np.concatenate([getattr(t, f.name) for t in tables]) for f in fields(tables[0]))
    return type(tables[0])(*columns)


def concatenate(parts: Sequence[Spikes]) -> Spikes:
    """Join what a `StreamingDetector` returned, in order, into one result."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in PER_SPIKE
        if getattr(parts[-1], name) is not None
    }
    return replace(
        parts[-1],
        **columns,
        thresholds=stacked([p.thresholds for p in parts if len(p.thresholds) or p is parts[-1]]),
        masks=stacked([p.masks for p in parts if len(p.masks) or p is parts[-1]])._merged(),
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
    )
