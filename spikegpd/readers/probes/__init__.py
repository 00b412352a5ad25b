"""Probe files, which give the channels' positions and groups."""

from spikegpd.readers.probes._probe import MICROMETRES, in_plane, read_probe, with_probe

__all__ = ["MICROMETRES", "in_plane", "read_probe", "with_probe"]
