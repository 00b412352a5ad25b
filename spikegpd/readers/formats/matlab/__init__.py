"""MATLAB files of versions 5 and 7.3."""

from spikegpd.readers.formats.matlab._adapter import is_matlab_73, open

__all__ = ["is_matlab_73", "open"]
