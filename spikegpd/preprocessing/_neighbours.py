"""Which channels are neighbours."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikegpd._support.types import Float64s, Int64s
from spikegpd.errors import SpikeGPDError, some, warn
from spikegpd.preprocessing._parameters import PREPROCESSING
from spikegpd.readers import Recording, channel_indices
from spikegpd.settings import DetectionSettings, flag

#: Distances are worked out for this many channels at a time, as a large array's would fill the memory.
ROWS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Layout:
    """Channels are neighbours when they share a group and lie within the radius."""

    #: The number of each channel's group
    groups: Int64s
    #: Channels x 2, in µm
    positions: Float64s | None
    #: In µm
    radius: float
    #: Whether groups or positions were given. If not, the detector learns which channels share spikes.
    mapped: bool
    #: What it has learnt, as `Spikes.channel_links`: two channels, and the second's delay in seconds
    links: Float64s | None = None

    def linked(self, links: Float64s) -> "Layout":
        """The layout in which each chain of links is a group."""
        groups = np.arange(len(self.groups))
        one, other = links[:, :2].astype(int).T  # each link is listed both ways
        while (groups[one] != groups[other]).any():
            np.minimum.at(groups, one, groups[other])
            groups = groups[groups]
        return replace(self, groups=numbered(tuple(groups)), links=links)

    def distances(self, members: Int64s) -> Float64s:
        """Members x members of one group, in radii. Without positions, a link is half a radius."""
        if self.positions is not None:
            return self._apart(members, members)
        distances = np.zeros((len(members), len(members)))
        if self.links is not None and len(members) > PREPROCESSING.max_nearest_channels:
            links = self.links[np.isin(self.links[:, :2], members).all(axis=1), :2]
            distances += 2 - 2 * np.eye(len(members))
            distances[tuple(members.searchsorted(links).T)] = 0.5
        return distances

    def radii_from(self, channels: Int64s) -> Float64s:
        """Some channels x all: their distances in radii, which are infinite between groups."""
        radii = self._apart(channels, np.arange(len(self.groups)))
        return np.where(self.groups[channels, None] == self.groups, radii, np.inf)

    def _apart(self, rows: Int64s, others: Int64s) -> Float64s:
        assert self.positions is not None
        x, y = (column[rows, None] - column[others] for column in self.positions.T)
        return np.asarray(np.sqrt(x * x + y * y) / (self.radius * (1 + 1e-9)))

    @cached_property
    def neighbours(self) -> list[Int64s]:
        """For each channel, itself and then its neighbours, nearest first."""
        found = {}
        for group in np.unique(self.groups):
            members = np.flatnonzero(self.groups == group)
            for rows in np.array_split(members, -(-len(members) // ROWS_AT_ONCE)):
                if self.positions is None:
                    distances = self.distances(members)[members.searchsorted(rows)]
                else:
                    distances = self._apart(rows, members)
                distances -= rows[:, None] == members
                for c, row in zip(rows.tolist(), distances, strict=True):
                    (near,) = (row <= 1).nonzero()
                    found[c] = members[near[row[near].argsort(kind="stable")]]
        return [found[c] for c in range(len(self.groups))]

    @cached_property
    def nearest(self) -> Int64s:
        """The first few of each channel's `neighbours` as one table, padded with -1."""
        width = min(max(map(len, self.neighbours)), PREPROCESSING.max_nearest_channels)
        table = np.full((len(self.groups), width), -1)
        for row, channels in zip(table, self.neighbours, strict=True):
            row[: len(channels)] = channels[:width]
        return table


def layout_of(recording: Recording, settings: DetectionSettings) -> Layout:
    """The user's groups and positions, or else the recording's, or else the rule for few channels."""
    n, positions = recording.n_channels, recording.positions
    if settings.positions is not None:
        positions = np.array(settings.positions, np.float64).reshape(-1, 2)
        if len(positions) != n:
            raise SpikeGPDError(
                f"There are {len(positions)} positions for {n} channels. Give one x,y for each "
                "channel in use."
            )
    if settings.groups is not None:
        groups = _named_groups(recording, settings.groups)
    elif recording.channel_groups is not None:
        groups = numbered(recording.channel_groups)
    elif positions is not None:
        groups = np.zeros(n, np.int64)
    else:
        units = numbered(recording.channel_units)
        few = np.bincount(units)[units] <= PREPROCESSING.max_implied_group_channels
        groups = numbered(tuple(np.where(few, units, n + np.arange(n))))
        return Layout(groups, None, settings.radius, mapped=False)
    return Layout(groups, positions, settings.radius, mapped=True)


def numbered(labels: tuple[object, ...]) -> Int64s:
    """A number for each label, counted from 0 in order of first appearance."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.int64)


def _named_groups(recording: Recording, named: list[list[str]]) -> Int64s:
    members = channel_indices(recording.channel_names, [name for group in named for name in group])
    groups = np.full(recording.n_channels, -1, np.int64)
    groups[members] = np.repeat(np.arange(len(named)), [len(group) for group in named])
    alone = groups < 0
    groups[alone] = len(named) + np.arange(alone.sum())
    return groups


def warn_of_mixed_units(recording: Recording, record: list[str]) -> None:
    """Electrodes share a unit, so a channel in another is most likely a stimulus."""
    units = recording.channel_units
    usual = min(set(units), key=lambda u: (u not in ("uV", "mV"), -units.count(u), units.index(u)))
    if odd := [
        f"{n} ({u})" for n, u in zip(recording.channel_names, units, strict=True) if u != usual
    ]:
        warn(
            f"Channel {some(odd)} is not in {usual} as the others are. If it is a stimulus, its "
            f"events are no spikes: leave it out with {flag('channels')}.",
            record,
        )
