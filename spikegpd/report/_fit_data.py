"""What a plot of a fit shows, in the report and in the viewer alike."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.results import HISTOGRAM_BIN

if TYPE_CHECKING:
    from spikegpd.stats import GEGPD


class PeakCurves(NamedTuple):
    """Peaks per bin of height: as counted, as the law expects, and as its Gaussian part expects."""

    edges: Array  # signed, in the channel's unit
    counts: Array
    law: Array  # NaN beyond the heights to which the law was fitted
    noise: Array

    @property
    def middles(self) -> Array:
        return np.asarray(0.5 * (self.edges[1:] + self.edges[:-1]))


def gaussian_beyond(model: "GEGPD", distance: Array) -> Array:
    from scipy.special import ndtr

    return np.asarray(model.gamma1 * ndtr((model.mu - distance) / model.sigma))


def peak_curves(counts: Array, noise: float, sign: int, model: "GEGPD") -> PeakCurves:
    """The curves for one side's histogram `counts`, where `sign` is -1 below the mode and 1 above.

    The law is scaled to the number of peaks in the range of heights to which it was fitted.
    """
    from spikegpd.calibration import CALIBRATION

    fitted_sd = CALIBRATION.lowest_sd, CALIBRATION.highest_fitted_sd
    first, last = (round(height / HISTOGRAM_BIN) for height in fitted_sd)
    edges = np.arange(first, 2 * last + 1) * HISTOGRAM_BIN * noise
    law = -np.diff(model.sf(edges))
    law[last - first :] = np.nan
    factor = counts[first:last].sum() / np.nansum(law)
    core = -np.diff(gaussian_beyond(model, edges))
    return PeakCurves(sign * edges, counts[first : 2 * last], factor * law, factor * core)
