"""HDF5 files: the locust archive, NWB, Multi Channel Systems, MEArec, Kwik, or any dataset."""

from spikegpd.readers.formats.hdf5._adapter import open

__all__ = ["open"]
