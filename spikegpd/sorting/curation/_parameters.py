"""The tuned parameters for making the templates of curated units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CurationParameters:
    #: This many of a unit's spikes are read, which leaves a tenth of the noise in their mean.
    n_spikes_read: int = 100
    #: A part with this share of one of the sorter's units keeps that unit's templates.
    whole_unit_share: float = 0.9
    #: A template of discarded spikes is kept if it is this far from every unit's.
    min_separation_sd: float = 4.0


CURATING = CurationParameters()
