"""The fit and the threshold of each side of each channel."""

from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Bools, Float64s, UInt8s
from spikegpd.calibration._parameters import CALIBRATION
from spikegpd.results import THRESHOLD_RULES

#: What set a threshold, as an index into `results.THRESHOLD_RULES`
NONE, FIT, CAP, FIXED, MAD, BORROWED, AT_FLOOR = (
    THRESHOLD_RULES.index(name)
    for name in ("none", "fit", "cap", "fixed", "mad", "borrowed", "floor")
)


class Fits(NamedTuple):
    """Each array is channels x sides, in SDs of the local noise."""

    #: x 4: the free parameters mu, sigma, u1 and u2 - u1
    free: Float64s
    #: The channel's own count in a bin at the top of the Gaussian core. NaN before any fit.
    top_count: Float64s
    #: x 4: the same law as mu, sigma, u2 and xi
    law: Float64s
    #: The RMS of Pearson's residuals
    misfit: Float64s
    #: Whether the latest fit failed, so that these figures are from an earlier one
    failed: Bools
    threshold: Float64s
    rule: UInt8s

    def copy(self) -> "Fits":
        return Fits._make([array.copy() for array in self])

    @classmethod
    def unfitted(cls, n_channels: int) -> "Fits":
        shape = n_channels, 2
        return cls(
            free=np.tile(CALIBRATION.prior_mean, (*shape, 1)),
            top_count=np.full(shape, np.nan),
            law=np.full((*shape, 4), np.nan),
            misfit=np.full(shape, np.nan),
            failed=np.zeros(shape, bool),
            threshold=np.full(shape, CALIBRATION.unfitted_threshold_sd),
            rule=np.full(shape, CAP, np.uint8),
        )
