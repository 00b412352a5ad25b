"""Files, by family of format. `_table.py` lists the adapters, which load when a file needs them."""

from spikegpd.readers.formats._table import FORMATS, open_file
from spikegpd.readers.formats.binary import SAMPLE, guess, layout_advice, stated_layout

__all__ = ["FORMATS", "SAMPLE", "guess", "layout_advice", "open_file", "stated_layout"]
