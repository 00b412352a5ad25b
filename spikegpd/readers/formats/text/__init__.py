"""Columns of numbers in text or CSV, plain or gzipped."""

from spikegpd.readers.formats.text._adapter import open

__all__ = ["open"]
