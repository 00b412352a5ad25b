"""Heavy-tailed laws, their fits and the tail estimators, after Debbabi, Kratz and Mboup (2017)."""

from spikegpd.stats._estimators import TailEstimate, gpd_ml, gpd_pwm, hill, mean_excess, qq
from spikegpd.stats._fit import Method, fit, fit_ggpd, fit_two_sided
from spikegpd.stats._gegpd import GEGPD
from spikegpd.stats._ggpd import GGPD
from spikegpd.stats._result import Fit
from spikegpd.stats._sample import ordered
from spikegpd.stats._two_sided import TwoSidedGEGPD

__all__ = [
    "GEGPD",
    "GGPD",
    "Fit",
    "TailEstimate",
    "TwoSidedGEGPD",
    "fit",
    "fit_ggpd",
    "fit_two_sided",
    "gpd_ml",
    "gpd_pwm",
    "hill",
    "mean_excess",
    "qq",
]
