"""The two-component law of the paper's Appendix A."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # scipy.special loads on first use, so detection never pays for it

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.stats._formulas import LOG_ROOT_2PI
from spikegpd.stats._law import Law

MAX_SIGMAS = 30


@dataclass(frozen=True)
class GGPD(Law):
    """A Gaussian up to `u` and a generalised Pareto tail, with equal weights and a C1 density.

    Parameters
    ----------
    mu, sigma : float
        Mean and standard deviation of the Gaussian, in the sample's unit.
    u : float
        Where the tail starts, within 30 sigma of mu.
    """

    mu: float
    sigma: float
    u: float

    def __post_init__(self) -> None:
        if not (0 < self.sigma < math.inf and abs(self.u - self.mu) <= MAX_SIGMAS * self.sigma):
            raise SpikeGPDError(
                f"sigma must be positive, and u within {MAX_SIGMAS} sigma of a finite mu."
            )

    @property
    def _a(self) -> float:
        return (self.u - self.mu) / self.sigma

    @property
    def _weight(self) -> float:
        return 1 / (1 + float(scipy.special.ndtr(self._a)))

    @property
    def beta(self) -> float:
        """The scale of the tail."""
        return self.sigma * math.exp(0.5 * self._a**2 + LOG_ROOT_2PI)

    @property
    def xi(self) -> float:
        """The tail index."""
        return self._a * self.beta / self.sigma - 1

    def _log_tail(self, x: Array) -> Array:
        y = (x - self.u) / self.beta
        log_tail: Array = -np.log1p(np.maximum(self.xi * y, -1)) / self.xi if self.xi else -y
        return log_tail

    def _logpdf(self, x: Array) -> Array:
        z, beyond = (x - self.mu) / self.sigma, self._log_tail(x)
        body = -0.5 * z * z - LOG_ROOT_2PI - math.log(self.sigma)
        tail = np.where(beyond == -np.inf, beyond, (1 + self.xi) * beyond - math.log(self.beta))
        return np.where(x > self.u, tail, body) + math.log(self._weight)

    def _cdf(self, x: Array) -> Array:
        body = self._weight * scipy.special.ndtr((x - self.mu) / self.sigma)
        return np.where(x > self.u, 1 - self._weight * np.exp(self._log_tail(x)), body)

    def _logsf(self, x: Array) -> Array:
        body = np.log1p(-self._weight * np.exp(scipy.special.log_ndtr((x - self.mu) / self.sigma)))
        return np.where(x > self.u, math.log(self._weight) + self._log_tail(x), body)

    def _quantile(self, below: Array, above: Array) -> Array:
        tail = self.u - self.beta * scipy.special.boxcox(above / self._weight, -self.xi)
        body = self.mu + self.sigma * scipy.special.ndtri(below / self._weight)
        x: Array = np.where(above < self._weight, tail, body)
        return x
