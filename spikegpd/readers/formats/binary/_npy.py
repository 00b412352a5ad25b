"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

import math
from pathlib import Path
from tokenize import TokenError

from numpy.lib import format as npy

from spikegpd.errors import SpikeGPDError
from spikegpd.readers._checks import array_layout, needed_rate
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._bytes import PlainBytes
from spikegpd.readers.formats.binary._flat import FlatRecording
from spikegpd.settings import ReaderSettings, flag


def open(path: Path, settings: ReaderSettings) -> Recording:
    """Open a 1-D or 2-D array, in C or Fortran order."""
    with path.open("rb") as stream:
        try:
            major, _ = npy.read_magic(stream)
            read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(stream)
        except (ValueError, SyntaxError, TokenError):
            raise SpikeGPDError(
                f"{path} has no sound .npy header. Save it again with numpy.save, or name its "
                f"real format with {flag('format')}."
            ) from None
        offset = stream.tell()
    length, n_channels, channels_first = array_layout(shape, dtype, settings, str(path))
    content = PlainBytes(path)
    needed = offset + math.prod(shape) * dtype.itemsize
    if content.size < needed:
        raise SpikeGPDError(
            f"{path} is truncated: it has {content.size:,} bytes, and its header calls for "
            f"{needed:,}. Copy or save it again."
        )
    recording = FlatRecording(
        content,
        sampling_rate=needed_rate(settings, str(path)),
        length=length,
        n_channels=n_channels,
        dtype=dtype,
        offset=offset,
        interleaved=fortran == channels_first,
    )
    recording.description = f"NumPy file, {dtype}"
    return recording
