"""The two-sided law of the paper's Section 5.2."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError
from spikegpd.stats._gegpd import GEGPD
from spikegpd.stats._law import Law


@dataclass(frozen=True)
class TwoSidedGEGPD(Law):
    """One G-E-GPD law on each side of `mode`, weighted so that the density is continuous there.

    Parameters
    ----------
    left, right : GEGPD
        The laws of the distance below the mode and above it.
    mode : float
        Where they meet, in the sample's unit.
    """

    left: GEGPD
    right: GEGPD
    mode: float = 0.0

    def __post_init__(self) -> None:
        if not math.isfinite(self.mode):
            raise SpikeGPDError(f"mode is {self.mode}, and must be finite.")

    @cached_property
    def _log_weights(self) -> tuple[float, float]:
        left, right = -self.left.logpdf(0.0), -self.right.logpdf(0.0)
        total = np.logaddexp(left + self.left.logsf(0.0), right + self.right.logsf(0.0))
        return float(left - total), float(right - total)

    @property
    def weights(self) -> tuple[float, float]:
        """The factors on the left and the right density, which the paper calls alpha."""
        return math.exp(self._log_weights[0]), math.exp(self._log_weights[1])

    def _logpdf(self, x: Array) -> Array:
        (a, b), y = self._log_weights, x - self.mode
        joined: Array = np.where(y < 0, a + self.left.logpdf(-y), b + self.right.logpdf(y))
        return joined

    def _log_outward(self, x: Array) -> Array:
        """The logarithm of the probability beyond x, away from the mode."""
        (a, b), y = self._log_weights, x - self.mode
        joined: Array = np.where(y < 0, a + self.left.logsf(-y), b + self.right.logsf(y))
        return joined

    def _cdf(self, x: Array) -> Array:
        outward = self._log_outward(x)
        return np.where(x < self.mode, np.exp(outward), -np.expm1(outward))

    def _logsf(self, x: Array) -> Array:
        outward = self._log_outward(x)
        return np.where(x < self.mode, np.log1p(-np.exp(outward)), outward)

    def _quantile(self, below: Array, above: Array) -> Array:
        a, b = self.weights
        left, right = self.left.isf(below / a), self.right.isf(above / b)
        joined: Array = np.where(below < a * self.left.sf(0.0), self.mode - left, self.mode + right)
        return joined
