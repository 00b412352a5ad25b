"""A small file of each format, made to its description, with what a reader must find in it.

Each holds the same samples. Where the format has stamps, a stretch in the middle is lost. The
compliance tests read them, and the fuzzer damages them.
"""

from made_files import data_formats, vendor_formats
from made_files.truth import MAKERS, Made

__all__ = ["MAKERS", "Made", "data_formats", "vendor_formats"]
