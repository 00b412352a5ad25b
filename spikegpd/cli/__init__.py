"""The spikegpd command: it parses, calls the library and prints."""

from spikegpd.cli._main import main

__all__ = ["main"]
