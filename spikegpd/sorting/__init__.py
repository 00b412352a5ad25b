"""From the detector's spikes to units: waveforms, clusters, templates, matching and quality."""

from spikegpd.sorting._sort import sort

__all__ = ["sort"]
