"""A SpikeInterface sorting that keeps all its segments and their start times when it is cloned."""

from spikeinterface.core import NumpySorting, SpikeVectorSortingSegment

from spikegpd._support.types import Array


class TimedSorting(NumpySorting):  # type: ignore[misc]
    """A NumpySorting with segment start times in `_kwargs`, from which `clone` rebuilds it."""

    def __init__(
        self, spikes: Array, sampling_frequency: float, unit_ids: Array, t_starts: list[float]
    ) -> None:
        super().__init__(spikes, sampling_frequency, unit_ids)
        # NumpySorting counts segments only up to the last spike, so add the empty ones after it.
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
