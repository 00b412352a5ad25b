"""The base class of the laws: SciPy's distribution methods, from four functions on 1-D arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikegpd._support.types import Array


class Law(ABC):
    """A continuous law on the real line. Each method takes a number or an array of any shape."""

    @abstractmethod
    def _logpdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _logsf(self, x: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, below: Array, above: Array) -> Array:
        """The x with cdf `below` and survival function `above`.

        The two sum to 1. Both are given because only the smaller is free of rounding error.
        """

    def pdf(self, x: ArrayLike) -> Any:
        """The density.

        Parameters
        ----------
        x : float or array
            Values in the sample's unit.

        Returns
        -------
        float or array
            In the shape of `x`.
        """
        return np.exp(self.logpdf(x))

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density.

        Parameters
        ----------
        x : float or array
            Values in the sample's unit.

        Returns
        -------
        float or array
            In the shape of `x`.
        """
        return _each(self._logpdf, x)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a value up to x.

        Parameters
        ----------
        x : float or array
            Values in the sample's unit.

        Returns
        -------
        float or array
            In the shape of `x`.
        """
        return _each(self._cdf, x)

    def sf(self, x: ArrayLike) -> Any:
        """The probability of a value beyond x, accurate where 1 - cdf is not.

        Parameters
        ----------
        x : float or array
            Values in the sample's unit.

        Returns
        -------
        float or array
            In the shape of `x`.
        """
        return np.exp(self.logsf(x))

    def logsf(self, x: ArrayLike) -> Any:
        """The logarithm of `sf`.

        Parameters
        ----------
        x : float or array
            Values in the sample's unit.

        Returns
        -------
        float or array
            In the shape of `x`.
        """
        return _each(self._logsf, x)

    def ppf(self, q: ArrayLike) -> Any:
        """The inverse of `cdf`, and NaN outside 0 to 1.

        Parameters
        ----------
        q : float or array
            Probabilities from 0 to 1.

        Returns
        -------
        float or array
            Values, in the shape of `q`.
        """
        return _each(lambda p: self._quantile(p, 1 - p), _probability(q))

    def isf(self, q: ArrayLike) -> Any:
        """The inverse of `sf`, and NaN outside 0 to 1.

        Parameters
        ----------
        q : float or array
            Probabilities from 0 to 1.

        Returns
        -------
        float or array
            Values, in the shape of `q`.
        """
        return _each(lambda p: self._quantile(1 - p, p), _probability(q))

    def median(self) -> float:
        """The value with half of the probability on each side.

        Returns
        -------
        float
            In the sample's unit.
        """
        return float(self.ppf(0.5))

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: np.random.Generator | int | None = None,
    ) -> Any:
        """Draw random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape. Default: one value.
        random_state : Generator or int, optional
            A generator, or a seed.

        Returns
        -------
        float or array
            The values.
        """
        uniform = np.random.default_rng(random_state).random(size)
        return self.ppf(np.maximum(uniform, 2.0**-54))


def _probability(q: ArrayLike) -> Array:
    p = np.asarray(q, np.float64)
    return np.where((p >= 0) & (p <= 1), p, np.nan)


def _each(function: Callable[[Array], Array], values: ArrayLike) -> Any:
    x = np.asarray(values, np.float64)
    # np.where evaluates every piece of a law at every x, also where the piece is not valid.
    with np.errstate(all="ignore"):
        return function(x.ravel()).reshape(x.shape)[()]
