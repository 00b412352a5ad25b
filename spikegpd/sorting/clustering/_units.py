"""From the snippets of one part of a probe, or of a whole tetrode, to its units."""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Floats, Ints
from spikegpd.sorting.clustering._features import time_courses
from spikegpd.sorting.clustering._merge import merge
from spikegpd.sorting.clustering._snippets import Snippets
from spikegpd.sorting.clustering._split import split
from spikegpd.sorting.clustering._templates import templates_of
from spikegpd.sorting.model import Frame, Place, Template, Tissue, translation


class Unit(NamedTuple):
    templates: list[Template]
    #: For each snippet, its time and the unit of the previous pass that matched it, or -1
    times: Floats
    origins: Ints
    #: The number of spikes that the snippets stand for
    n_spikes: float

    @property
    def origin(self) -> int:
        return int(np.median(self.origins))

    @property
    def moved_share(self) -> float:
        return float(np.mean(self.origins != self.origin))


@dataclass(frozen=True)
class Clusterer:
    frame: Frame
    tissue: Tissue | None
    sampled_s: float
    duration_s: float
    #: A cluster with under this share of its set of snippets is left out.
    min_share: float

    def __call__(self, sets: list[Snippets]) -> list[Unit]:
        """Split and merge the sets into units. All templates have unit 0, to be numbered later."""
        sets = [self._at_rest(snippets) for snippets in sets]
        courses = time_courses(sets)
        # Each set's memory is released once it is split.
        parts = (split(sets.pop(0), courses, self.min_share) for _ in range(len(sets)))
        units = []
        for cluster in merge(itertools.chain.from_iterable(parts), len(self.frame.channels)):
            templates = templates_of(cluster, 0, self.frame, self.sampled_s, self.duration_s)
            own = cluster.snippets
            units.append(Unit(templates, own.times, own.origins, own.counts.sum()))
        return units

    def _at_rest(self, snippets: Snippets) -> Snippets:
        """The snippets as they would be if the tissue had not moved."""
        waveforms = snippets.waveforms.astype(np.float32)
        if self.tissue is None:
            return replace(snippets, waveforms=waveforms)
        depth_um = self.frame.centre_um(snippets.channels, waveforms.mean(axis=0))[1]
        place = Place(self.tissue, depth_um)
        if self.tissue.moves:
            back = -place.displacement_um(snippets.times)
            waveforms = translation(self.frame, snippets.channels)(waveforms, back)
        return replace(snippets, waveforms=waveforms, place=place)
