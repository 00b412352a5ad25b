"""Which channels are neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spikegpd._types import Array
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers import Recording, channel_indices
from spikegpd.settings import DetectionSettings, flag

MAX_IMPLIED_GROUP = 4
MAX_NEAREST = 8
ZONE_CHANNELS = 4


@dataclass(frozen=True, eq=False)
class Layout:
    """Channels are neighbours when they share a group and lie within the radius."""

    groups: Array
    positions: Array | None
    radius: float

    @cached_property
    def sites(self) -> Array:
        """Rows of x and y in radii, and the group."""
        places = np.zeros((len(self.groups), 2)) if self.positions is None else self.positions
        return np.column_stack([places / (self.radius * (1 + 1e-9)), self.groups])

    @cached_property
    def neighbours(self) -> list[Array]:
        """For each channel, itself and then its neighbours, nearest first."""
        found = []
        for c, site in enumerate(self.sites):
            members = np.flatnonzero(self.groups == self.groups[c])
            distance = np.hypot(*(self.sites[members, :2] - site[:2]).T) - (members == c)
            order = np.argsort(distance, kind="stable")
            found.append(members[order[distance[order] <= 1]])
        return found

    @cached_property
    def zones(self) -> Array:
        """For each channel: its zone, a run of channels along the probe, and its neighbours' range."""
        along = self.sites[:, int(np.argmax(np.ptp(self.sites[:, :2], axis=0)))]
        zone = np.argsort(np.lexsort((along, self.groups))) // ZONE_CHANNELS
        return np.array([(zone[n[0]], zone[n].min(), zone[n].max()) for n in self.neighbours])

    @cached_property
    def nearest(self) -> Array:
        """Up to MAX_NEAREST of `neighbours` as one table, padded with -1."""
        table = np.full((len(self.groups), min(max(map(len, self.neighbours)), MAX_NEAREST)), -1)
        for row, channels in zip(table, self.neighbours, strict=True):
            row[: len(channels)] = channels[:MAX_NEAREST]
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
        few = np.bincount(units)[units] <= MAX_IMPLIED_GROUP
        groups = numbered(tuple(np.where(few, units, n + np.arange(n))))
        if groups.max() > 0:
            logger.info(
                f"The {n} channels are treated as {groups.max() + 1} independent groups, so a spike "
                f"on several counts once in each. Group them with {flag('groups')} or "
                f"{flag('positions')}, or drop some with {flag('channels')}."
            )
    return Layout(groups, positions, settings.radius)


def numbered(labels: tuple[object, ...]) -> Array:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.int64)


def _named_groups(recording: Recording, named: list[list[str]]) -> Array:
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
