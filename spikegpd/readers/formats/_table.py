"""The table of file formats, and the choice of an adapter for a file.

To add a format, write ``open(path, settings) -> Recording`` in its family (a subpackage) and give
it a row. A family is imported only when a file needs it. An adapter need not handle selection,
`gain` or `signal_unit`, nor compare the settings with what the file says: its callers do that.
"""

import re
import stat
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name

from spikegpd._support.text import decode
from spikegpd.errors import SpikeGPDError
from spikegpd.readers._checks import agree, decoding, reading, refuse_others
from spikegpd.readers._recording import Recording
from spikegpd.readers.formats._bytes import GZIP_MAGIC, HDF5_MAGIC, NPY_MAGIC
from spikegpd.readers.formats._unreadable import KINDS, refusal, refuse_unreadable
from spikegpd.readers.formats._whole import is_igor_wave
from spikegpd.readers.formats.vendor import FLAT_SUFFIXES, VENDORS, identify
from spikegpd.settings import ReaderSettings, flag

HEAD_BYTES = 4096
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")

Sniff = Callable[[Path, bytes], bool]


@dataclass(frozen=True)
class Format:
    """One row of the table."""

    name: str
    """The value of `format=`."""
    adapter: str
    """The family within this package, and its function that opens the file, as "family:function"."""
    sniff: Sniff
    """Whether a path is of this format, given its first `HEAD_BYTES` (none for a folder)."""
    settings: tuple[str, ...] = ()
    """What the adapter takes beyond the settings that every format does."""
    folders: bool = False
    """Whether the path may be a folder."""


def _suffix(*suffixes: str) -> Sniff:
    return lambda path, head: path.suffix.lower() in suffixes


def _magic(magic: bytes, offsets: tuple[int, ...] = (0,)) -> Sniff:
    return lambda path, head: any(head.startswith(magic, offset) for offset in offsets)


def _pattern(pattern: bytes) -> Sniff:
    return lambda path, head: bool(re.match(pattern, head, re.S))


def _either(*sniffs: Sniff) -> Sniff:
    return lambda path, head: any(sniff(path, head) for sniff in sniffs)


def _is_wav(path: Path, head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def _is_text(path: Path, head: bytes) -> bool:
    """Whether a file looks like text: lines with digits, and no control characters.

    Binary samples do not go on for long without a byte that is a control character.
    """
    if head.startswith(GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
        except zlib.error:
            return False
    elif (size := path.stat().st_size) > 4 * HEAD_BYTES:  # binary may follow a header of text
        with path.open("rb") as stream:
            stream.seek(size // 8 * 4)
            if _CONTROL.search(stream.read(HEAD_BYTES).replace(b"\0", b"").decode("latin-1")):
                return path.suffix.lower() in _TEXT_SUFFIXES
    text = decode(head).rstrip("\0")
    controls = len(_CONTROL.findall(text)) + text.count("\0")
    if path.suffix.lower() in _TEXT_SUFFIXES:
        return controls < len(text) / 100
    if controls:
        return False
    plain = len(text.encode("ascii", "ignore")) > 0.7 * len(text)
    return plain and bool(re.search(r"\d.*[\r\n]|^[\d.eE+-]+[,; \t][\d.eE+\-,; \t]+$", text))


#: The first row that matches wins, so a format built on HDF5 goes above "hdf5".
FORMATS = (
    Format(
        "npy", "binary:open_npy", _either(_magic(NPY_MAGIC), _suffix(".npy")), ("channels_first",)
    ),
    Format("wav", "binary:open_wav", _either(_is_wav, _suffix(".wav"))),
    Format(
        "mat",
        "matlab:open",
        _either(_magic(b"MATLAB 5.0"), _magic(b"MATLAB 7.3"), _suffix(".mat")),
        ("dataset", "channels_first", "stream"),
    ),
    Format(
        "sound",
        "binary:open_sound",
        _pattern(rb"fLaC[\0\x80]|FORM....AIF[FC]|riff\x2e\x91|caff\0\x01"),
    ),
    Format("mda", "binary:open_mda", _suffix(".mda"), ("channels_first",)),
    Format("neo", "vendor:open", lambda path, head: bool(identify(path, head)), ("stream",), True),
    Format(
        "hdf5",
        "hdf5:open",
        _either(_magic(HDF5_MAGIC, (0, 512, 1024, 2048)), _suffix(".h5", ".hdf5", ".nwb", ".kwd")),
        ("dataset", "channels_first", "stream"),
    ),
    Format(
        "igor",
        "_whole:open_igor",
        _either(lambda path, head: is_igor_wave(head), _suffix(".ibw", ".pxp")),
        ("stream",),
    ),
    Format(
        "elphy",
        "_whole:open_elphy",
        _pattern(rb".(DAC2 objects|DAC2/GS/2000|ACQUIS1/GS)"),
        ("stream",),
    ),
    Format("brainware", "_whole:open_brainware", _suffix(".dam"), ("stream",)),
    Format("text", "text:open", _is_text, ("channels_first", "stream")),
    Format(
        "binary", "binary:open_flat", lambda path, head: True, ("header_bytes", "channels_first")
    ),
    # "neo" recognises these, so their own rows serve only `format=`.
    *(Format(name, "vendor:open", lambda path, head: False, ("stream",), True) for name in VENDORS),
)


def open_file(path: Path, settings: ReaderSettings) -> Recording:
    """Open one file with the adapter that `format=` names, or else the first that knows it."""
    with reading(path):
        chosen = _choose(path, settings)
        taken = ("format", *chosen.settings)
        refuse_others(settings, taken, f"{path}, which is read as {chosen.name}")
        adapter = resolve_name(f"{__package__}.{chosen.adapter}")
    with decoding(path, chosen.name), reading(path):
        return agree(adapter(path, settings), settings, str(path))


def _flat_as_told(path: Path, settings: ReaderSettings) -> str | None:
    """Return "binary" if the user gave a flat file's layout, which overrides metadata beside it."""
    told = settings.n_channels and settings.dtype and not settings.stream
    if told and path.suffix.lower() in FLAT_SUFFIXES and identify(path, b""):
        return "binary"
    return None


def _choose(path: Path, settings: ReaderSettings) -> Format:
    name = settings.format or _flat_as_told(path, settings)
    if name and name.lower() in KINDS.keys() - {row.name for row in FORMATS}:
        raise refusal(path, KINDS[name.lower()])
    rows = [row for row in FORMATS if name is None or row.name == name.lower()]
    if not rows:
        names = ", ".join(sorted(row.name for row in FORMATS))
        raise SpikeGPDError(f"There is no format {name!r}. Give {flag('format')} one of: {names}.")
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        rows, head = [row for row in rows if row.folders], b""
    elif stat.S_ISREG(mode):
        with path.open("rb") as stream:
            head = stream.read(HEAD_BYTES)
        if not head:
            raise SpikeGPDError(f"{path} is empty. Check that it was recorded and copied whole.")
    else:
        raise SpikeGPDError(f"{path} is a pipe or a device. Save its data to a file and give that.")
    is_guess = name is None and bool(head) and not settings.header_bytes
    if is_guess:
        refuse_unreadable(path, head, by_name=False)
    for row in rows:
        if name is not None or row.sniff(path, head):
            if is_guess and row.name == "binary":
                refuse_unreadable(path, head, by_name=not settings.dtype)
            return row
    raise SpikeGPDError(f"{path} is a folder. Give the recording's file within it.")
