"""What every live source offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.settings import ReaderSettings, flag

#: No call of `read` waits longer, so that a request to stop is seen soon.
PATIENCE_SECONDS = 0.05


class Chunk(NamedTuple):
    start: int
    samples: Array


class LiveSource(ABC):
    """A source of live samples. Its rate, names and unit are known once `read` returns a chunk."""

    sampling_rate: float
    channel_names: tuple[str, ...]
    unit = "a.u."
    description: str
    paths: tuple[str, ...] = ()
    ended = False

    def __init__(self, settings: ReaderSettings, taken: tuple[str, ...]) -> None:
        common = ("sampling_rate", "n_channels", "channels", "gain", "signal_unit", "probe")
        for key in sorted(settings.model_fields_set - {*common, *taken}):
            raise SpikeGPDError(f"{flag(key)} does not apply to this live source. Leave it out.")
        self.warnings: list[str] = []

    @abstractmethod
    def read(self) -> Chunk | None:
        """The next samples x channels, or None if there are none yet."""

    @abstractmethod
    def close(self) -> None: ...

    def chosen(self, settings: ReaderSettings) -> list[str] | None:
        """The channels to search, in place of `settings.channels`. None stands for all."""
        return settings.channels

    def backlog(self) -> float:
        """Seconds of signal that are known to be waiting."""
        return 0.0
