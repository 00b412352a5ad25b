"""Spike detection that sets its own thresholds. Start with `detect`, `sort` and `open_recording`."""

from typing import TYPE_CHECKING

from spikegpd._support.lazy import lazy_names
from spikegpd._version import __version__
from spikegpd.errors import SpikeGPDError, SpikeGPDWarning

if TYPE_CHECKING:
    from spikegpd import batch, export, report, results, simulator, stats
    from spikegpd.analysis import binned, responses
    from spikegpd.batch import run_batch
    from spikegpd.detection import StreamingDetector, detect, preprocess, waveforms
    from spikegpd.readers import Recording, open_recording
    from spikegpd.results import Sorting, Spikes, load
    from spikegpd.sorting import StreamingSorter, compare, curate, sort, suggest_merges
    from spikegpd.stats import GEGPD, fit

__all__ = [
    "GEGPD",
    "Recording",
    "Sorting",
    "SpikeGPDError",
    "SpikeGPDWarning",
    "Spikes",
    "StreamingDetector",
    "StreamingSorter",
    "__version__",
    "binned",
    "compare",
    "curate",
    "detect",
    "fit",
    "load",
    "open_recording",
    "preprocess",
    "responses",
    "run_batch",
    "sort",
    "suggest_merges",
    "waveforms",
]

# Each name loads its package on first use, so that importing spikegpd stays quick.
_HOMES = {
    "GEGPD": "stats",
    "Recording": "readers",
    "Sorting": "results",
    "binned": "analysis",
    "responses": "analysis",
    "run_batch": "batch",
    "sort": "sorting",
    "curate": "sorting",
    "compare": "sorting",
    "suggest_merges": "sorting",
    "Spikes": "results",
    "StreamingDetector": "detection",
    "StreamingSorter": "sorting",
    "detect": "detection",
    "preprocess": "detection",
    "waveforms": "detection",
    "fit": "stats",
    "load": "results",
    "open_recording": "readers",
}
_PACKAGES = ("stats", "results", "batch", "export", "report", "simulator")


if not TYPE_CHECKING:  # else mypy would take any misspelt name
    __getattr__ = lazy_names(__name__, _HOMES | {name: name for name in _PACKAGES})


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
