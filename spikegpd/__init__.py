"""Spike detection that sets its own thresholds. Start with `detect`, `sort` and `open_recording`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spikegpd._version import __version__
from spikegpd.errors import SpikeGPDError, SpikeGPDWarning

if TYPE_CHECKING:
    from spikegpd.batch import run_batch
    from spikegpd.detection import StreamingDetector, detect
    from spikegpd.readers import Recording, open_recording
    from spikegpd.results import Sorting, Spikes, load
    from spikegpd.sorting import sort
    from spikegpd.stats import GEGPD, fit

__all__ = [
    "GEGPD",
    "Recording",
    "Sorting",
    "SpikeGPDError",
    "SpikeGPDWarning",
    "Spikes",
    "StreamingDetector",
    "__version__",
    "detect",
    "fit",
    "load",
    "open_recording",
    "run_batch",
    "sort",
]

# Each name loads its package on first use, so that importing spikegpd stays quick.
_HOMES = {
    "GEGPD": "stats",
    "Recording": "readers",
    "Sorting": "results",
    "run_batch": "batch",
    "sort": "sorting",
    "Spikes": "results",
    "StreamingDetector": "detection",
    "detect": "detection",
    "fit": "stats",
    "load": "results",
    "open_recording": "readers",
}
_PACKAGES = ("stats", "results", "batch", "export", "report", "simulator")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"spikegpd.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"spikegpd.{name}")
    raise AttributeError(f"module 'spikegpd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
