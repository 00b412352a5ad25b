"""Recordings of any format behind one small interface. Knows nothing of spikes."""

from spikegpd.readers._open import open_recording
from spikegpd.readers._recording import Recording

__all__ = ["Recording", "open_recording"]
