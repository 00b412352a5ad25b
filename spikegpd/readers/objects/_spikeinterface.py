"""A SpikeInterface recording, read through its own methods. The library is not imported here."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import warn
from spikegpd.readers._checks import native
from spikegpd.readers._recording import Recording
from spikegpd.readers.probes import MICROMETRES, in_plane


class SpikeInterfaceRecording(Recording):
    """Traces are asked for a range at a time, so a chain of preprocessing stays lazy."""

    def __init__(self, source: Any) -> None:
        self._source, self._ids = source, list(source.get_channel_ids())
        self._dtype = source.get_dtype()
        segments = range(source.get_num_segments())
        gains, offsets, units = _scale(source)
        groups = source.get_property("group")
        super().__init__(
            sampling_rate=float(source.get_sampling_frequency()),
            n_channels=len(self._ids),
            segment_lengths=[source.get_num_samples(s) for s in segments],
            channel_names=[str(name) for name in self._ids],
            channel_units=units,
            gains=gains,
            offsets=0.0 if offsets is None else offsets,
            segment_starts=[source.get_start_time(s) for s in segments],
            positions=_positions(source),
            # One group is SpikeInterface's default, and says nothing of the electrodes.
            channel_groups=None if groups is None or len(set(groups)) < 2 else list(groups),
        )
        self.description = f"SpikeInterface {type(source).__name__}"
        for s in segments:
            if self.n_samples(s) and source.has_time_vector(s):
                span = source.get_end_time(s) - self.segment_starts[s]
                if abs(lag := span - (self.n_samples(s) - 1) / self.sampling_rate) > 1e-3:
                    warn(
                        f"The time vector of segment {s} departs from the sampling rate by "
                        f"{lag:.3g} s. Spike times assume even sampling: look up sample_index "
                        "in the recording's get_times() for its own clock.",
                        self.warnings,
                    )

    def read_raw(self, start: int, stop: int, segment: int) -> Array:
        return self._traces(start, stop, segment, None)

    def _read_columns(self, start: int, stop: int, segment: int, columns: Sequence[int]) -> Array:
        if list(columns) == list(range(self.n_channels)):
            return self._traces(start, stop, segment, None)
        return self._traces(start, stop, segment, [self._ids[column] for column in columns])

    def _traces(self, start: int, stop: int, segment: int, ids: list[Any] | None) -> Array:
        traces = self._source.get_traces(
            segment_index=segment, start_frame=start, end_frame=stop, channel_ids=ids
        )
        return native(np.asarray(traces, self._dtype))


def _scale(source: Any) -> tuple[Any, Any, str | list[str]]:
    """Gains, offsets and units."""
    get = source.get_property
    if (gains := get("gain_to_uV")) is not None:
        return gains, get("offset_to_uV"), "uV"
    if (gains := get("gain_to_physical_unit")) is not None and get("physical_unit") is not None:
        return gains, get("offset_to_physical_unit"), list(get("physical_unit"))
    return 1.0, None, "a.u."


def _positions(source: Any) -> Array | None:
    if source.has_probe():
        probe = source.get_probes()[0]
        places = source.get_channel_locations(axes="xyz"[: probe.ndim])
        places = places * MICROMETRES[probe.si_units]
    else:
        places = source.get_property("location")
    if places is None or not np.isfinite(places).all():
        return None
    return in_plane(np.asarray(places, np.float64))
