"""The fit and the threshold of each side of each channel."""

import numpy as np

from spikegpd._support.types import Records
from spikegpd.calibration._parameters import CALIBRATION
from spikegpd.results import THRESHOLD_RULES

#: What set a threshold, as an index into `results.THRESHOLD_RULES`
NONE, FIT, CAP, FIXED, MAD, BORROWED, AT_FLOOR = (
    THRESHOLD_RULES.index(name)
    for name in ("none", "fit", "cap", "fixed", "mad", "borrowed", "floor")
)


#: The fit of one side of one channel, in SDs of the local noise
SIDE_FIT = np.dtype(
    [
        ("free", "f8", 4),  # the free parameters mu, sigma, u1 and u2 - u1
        ("law", "f8", 4),  # the same law as mu, sigma, u2 and xi
        # The channel's own count in a bin at the top of the Gaussian core. NaN before any fit.
        ("top_count", "f8"),
        ("misfit", "f8"),  # the RMS of Pearson's residuals
        ("threshold", "f8"),
        ("rule", "u1"),
        (
            "failed",
            "?",
        ),  # whether the latest fit failed, so that these figures are from an earlier one
    ],
    align=True,
)


def unfitted(n_channels: int) -> Records:
    """Channels x sides of SIDE_FIT, before any fit."""
    fits = np.zeros((n_channels, 2), SIDE_FIT)
    fits["law"] = fits["top_count"] = fits["misfit"] = np.nan
    fits["free"] = CALIBRATION.prior_mean
    fits["threshold"], fits["rule"] = CALIBRATION.unfitted_threshold_sd, CAP
    return fits
