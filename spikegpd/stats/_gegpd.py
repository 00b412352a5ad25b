"""The Gaussian-Exponential-GPD law."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # scipy.special loads on first use, so detection never pays for it

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.stats._formulas import LOG_ROOT_2PI, Constants, constants
from spikegpd.stats._law import Law


@dataclass(frozen=True)
class GEGPD(Law):
    """A Gaussian up to `u1`, an exponential up to `u2`, and a generalised Pareto tail.

    The density has a continuous slope at both junctions, which leaves four free parameters
    (Debbabi, Kratz and Mboup, 2017).

    Parameters
    ----------
    mu, sigma : float
        Mean and standard deviation of the Gaussian, in the sample's unit.
    u2 : float
        Where the tail starts. It is positive, and no lower than `u1`.
    xi : float
        The tail index, which is positive.

    Examples
    --------
    >>> import spikegpd
    >>> round(spikegpd.GEGPD(2, 1, 5, 0.5).u1, 1)
    2.6
    """

    mu: float
    sigma: float
    u2: float
    xi: float

    def __post_init__(self) -> None:
        for name in ("mu", "sigma", "u2", "xi"):
            value = float(getattr(self, name))
            if not math.isfinite(value) or (name != "mu" and value <= 0):
                need = "finite" if name == "mu" else "positive and finite"
                raise SpikeGPDError(f"{name} is {value}, and must be {need}.")
            object.__setattr__(self, name, value)
        # The tolerance admits a fit with u1 = u2 whose parameters have been rounded.
        if self.u1 > self.u2 + 1e-3 * self.sigma:
            raise SpikeGPDError(
                f"These parameters put u1 = {self.u1:.6g} above u2 = {self.u2:.6g}, and the law "
                "needs u1 <= u2. Raise u2 or xi, or lower mu or sigma."
            )

    @cached_property
    def _c(self) -> Constants:
        return constants(self.mu, self.sigma, self.u2, self.xi)

    @property
    def u1(self) -> float:
        """Where the Gaussian gives way to the exponential."""
        return self._c.u1

    @property
    def beta(self) -> float:
        """The scale of the Pareto tail."""
        return self.xi * self.u2

    @property
    def rate(self) -> float:
        """The rate of the exponential, which the paper calls lambda."""
        return self._c.rate

    @property
    def gamma1(self) -> float:
        """The weight of the Gaussian."""
        return self._c.gamma1

    def _pieces(self, x: Array, body: Array, bridge: Array, tail: Array) -> Array:
        return np.where(x > self.u2, tail, np.where(x > self.u1, bridge, body))

    def _logpdf(self, x: Array) -> Array:
        c, z = self._c, (x - self.mu) / self.sigma
        return self._pieces(
            x,
            math.log(c.gamma1 / self.sigma) - LOG_ROOT_2PI - 0.5 * z * z,
            c.log_bridge + math.log(c.rate) - c.rate * (x - c.u1),
            c.log_tail - math.log(self.beta) - (1 + 1 / self.xi) * np.log(x / self.u2),
        )

    def _cdf(self, x: Array) -> Array:
        c, tail, bridge = self._c, x > self.u2, (x > self.u1) & (x <= self.u2)
        body, p = ~(tail | bridge), np.empty_like(x)
        p[body] = c.gamma1 * scipy.special.ndtr((x[body] - self.mu) / self.sigma)
        p[bridge] = 1 - c.shelf - np.exp(c.log_bridge - c.rate * (x[bridge] - c.u1))
        p[tail] = 1 - np.exp(c.log_tail - np.log(x[tail] / self.u2) / self.xi)
        return p

    def _logsf(self, x: Array) -> Array:
        c, z = self._c, (x - self.mu) / self.sigma
        right = np.logaddexp(math.log(c.gamma1) + scipy.special.log_ndtr(-z), np.log(c.excess))
        log_shelf = c.log_tail + math.log(self.xi / (1 + self.xi))
        return self._pieces(
            x,
            np.where(z < 0, np.log1p(-c.gamma1 * scipy.special.ndtr(z)), right),
            np.logaddexp(c.log_bridge - c.rate * (x - c.u1), log_shelf),
            c.log_tail - np.log(x / self.u2) / self.xi,
        )

    def _quantile(self, below: Array, above: Array) -> Array:
        c = self._c
        z = np.where(
            below < above,
            scipy.special.ndtri(below / c.gamma1),
            -scipy.special.ndtri((above - c.excess) / c.gamma1),
        )
        bridge = c.u1 + (c.log_bridge - np.log(above - c.shelf)) / c.rate
        tail = self.u2 * np.exp(self.xi * (c.log_tail - np.log(above)))
        in_body = above > math.exp(c.log_bridge) + c.shelf
        return np.where(
            in_body, self.mu + self.sigma * z, np.where(np.log(above) > c.log_tail, bridge, tail)
        )
