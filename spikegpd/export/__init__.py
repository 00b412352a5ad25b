"""Results in the formats of other tools."""

from spikegpd.export._csv import to_csv
from spikegpd.export._neo import to_neo
from spikegpd.export._nwb import to_nwb
from spikegpd.export._phy import to_phy
from spikegpd.export._spikeinterface import to_spikeinterface_peaks, to_spikeinterface_sorting

__all__ = [
    "to_csv",
    "to_neo",
    "to_nwb",
    "to_phy",
    "to_spikeinterface_peaks",
    "to_spikeinterface_sorting",
]
