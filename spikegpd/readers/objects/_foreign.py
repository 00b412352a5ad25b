"""Other libraries' recordings, recognised by class name so that no library is imported."""

from typing import Any

from spikegpd.errors import SpikeGPDError
from spikegpd.readers._checks import agree, refuse_others
from spikegpd.readers._recording import Recording
from spikegpd.settings import ReaderSettings

_NEO = {"neo.AnalogSignal", "neo.AnalogSignalProxy", "neo.Segment", "neo.Block"}


def _classes(item: object) -> set[str]:
    return {f"{c.__module__.partition('.')[0]}.{c.__name__}" for c in type(item).__mro__}


def is_foreign(item: object) -> bool:
    """Whether this is an object of neo or of SpikeInterface."""
    return any(name.startswith(("neo.", "spikeinterface.")) for name in _classes(item))


def is_neo_list(item: object) -> bool:
    """Whether this is a list such as a segment's `analogsignals`."""
    return "neo.ObjectList" in _classes(item)


def open_foreign(item: Any, settings: ReaderSettings) -> Recording:
    """Wrap an object for which `is_foreign` holds."""
    kind, classes = type(item).__name__, _classes(item)
    if classes & _NEO:
        from spikegpd.readers.objects._neo import open_neo

        refuse_others(settings, ("stream",), f"a neo {kind}")
        return agree(open_neo(item, settings.stream), settings, f"The neo {kind}")
    if "spikeinterface.BaseRecording" in classes:
        from spikegpd.readers.objects._spikeinterface import SpikeInterfaceRecording

        refuse_others(settings, (), "a SpikeInterface recording")
        return agree(SpikeInterfaceRecording(item), settings, "The SpikeInterface recording")
    raise SpikeGPDError(
        f"This {kind} is not an evenly sampled recording. Give a neo AnalogSignal, Segment or "
        "Block, or a SpikeInterface recording."
    )
