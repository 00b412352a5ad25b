"""Columns of numbers in text or CSV, plain or gzipped."""

from spikegpd.readers._csv._adapter import open

__all__ = ["open"]
