"""Heavy-tailed laws, their fits and the tail estimators."""

from spikegpd.stats._gegpd import GEGPD

__all__ = ["GEGPD"]
