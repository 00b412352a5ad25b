"""A SpikeInterface sorting that is made again with all its segments and their clocks."""

from spikeinterface.core import NumpySorting, SpikeVectorSortingSegment

from spikegpd._support.types import Array


class TimedSorting(NumpySorting):  # type: ignore[misc]
    """`clone` calls the constructor with `_kwargs`, in which a NumpySorting keeps no clock."""

    def __init__(
        self, spikes: Array, sampling_frequency: float, unit_ids: Array, t_starts: list[float]
    ) -> None:
        super().__init__(spikes, sampling_frequency, unit_ids)
        # It counts segments up to the last spike, which loses the silent ones at the end.
        for segment in range(self.get_num_segments(), len(t_starts)):
            self.add_sorting_segment(SpikeVectorSortingSegment(spikes, segment, unit_ids))
        for own, start in zip(self._sorting_segments, t_starts, strict=False):
            own._t_start = start or None
        self._kwargs = {
            "spikes": spikes,
            "sampling_frequency": sampling_frequency,
            "unit_ids": unit_ids,
            "t_starts": t_starts,
        }
