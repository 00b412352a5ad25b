"""Files that spikegpd cannot read, and that must not be taken for bare samples."""

import re
from pathlib import Path
from typing import NamedTuple

from spikegpd.errors import SpikeGPDError


class Kind(NamedTuple):
    title: str
    remedy: str
    #: A regular expression for the file's first bytes. Without one, only `suffixes` identify it.
    magic: bytes = b""
    suffixes: str = ""


_UNPACK = "Unpack it, and give the recording within"
_NO_RECORDING = "Give the recording's own file"
_SAVE = "Load it in the program that wrote it, and save its samples as .npy, HDF5 or text"
KINDS = {
    "mcd": Kind(
        "an MC_Rack file, which no installed library decodes",
        "Convert it to HDF5 with Multi Channel DataManager, or to raw binary with MC_DataTool",
        rb"MCSSTRM",
        ".mcd",
    ),
    "plexon2": Kind(
        "a PL2 file, which only Plexon's Windows DLL decodes",
        "Convert it to .plx with PlexUtil",
        rb".{10}PLEXON",
        ".pl2",
    ),
    "map": Kind(
        "an Alpha Omega .map file",
        "Convert it to MATLAB with Alpha Omega's converter",
        rb"..h.{38}AlMap",
        ".map",
    ),
    "labchart": Kind(
        "a LabChart file", "Export it from LabChart as MATLAB or text", b"", ".adicht .adidat"
    ),
    "labchart-binary": Kind("LabChart's binary export", "Export it as MATLAB or text", rb"CFWB"),
    "biopac": Kind("a BIOPAC file", "Save it from AcqKnowledge as MATLAB or text", b"", ".acq"),
    "heka": Kind("a HEKA file", "Export it from PatchMaster as MATLAB or Igor", rb"DAT[12A]\0{4}"),
    "cfs": Kind(
        "a CED Signal file", "Export it from Signal as MATLAB or text", rb"CEDFILE", ".cfs"
    ),
    "nex5": Kind("a .nex5 file", "Save it from NeuroExplorer as .nex", rb"NEX5.\x01\0\0", ".nex5"),
    "ripple": Kind("a Ripple file of floats", "Give the session's .ns5 file", rb"NEUCDFLT"),
    "tdms": Kind("a LabVIEW TDMS file", "Convert it to HDF5 with npTDMS", rb"TDS[mh]", ".tdms"),
    "bdf": Kind("a BioSemi file", "Convert it to EDF with BioSemi's converter", rb"\xffBIOSEMI"),
    "xdf": Kind("an XDF file", "Load it with pyxdf, and give the array", rb"XDF:"),
    "brainware": Kind("a BrainWare file of spikes", "Give the .dam file", b"", ".src"),
    "zip": Kind(
        "a zip archive, as .npz and .xlsx files are",
        "Unpack it, or save its samples as .npy or CSV",
        rb"PK\x03\x04",
    ),
    "archive": Kind(
        "an archive",
        _UNPACK,
        rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|.{257}ustar",
    ),
    "office": Kind("an Office document", "Save its samples as CSV", rb"\xd0\xcf\x11\xe0\xa1\xb1"),
    "pickle": Kind(
        "a pickle, which could run code", _SAVE, rb"\x80[\x04\x05]\x95.{3}\0{5}", ".pkl .pickle"
    ),
    "table": Kind(
        "a database or a table", _SAVE, rb"SQLite format|PAR1\x15|ARROW1|RD[XA][23]\n", ".rds"
    ),
    "picture": Kind(
        "a picture or a document",
        _NO_RECORDING,
        rb"\x89PNG|GIF8[79]a|\xff\xd8\xff.{3}(JFIF|Exif)|%PDF-|II\*\0\x08\0\0\0|MM\0\*\0\0\0\x08",
        ".tif .tiff .jpg .jpeg",
    ),
    "media": Kind(
        "a video, or sound in a lossy form",
        "Export its sound as WAV, or give the original",
        rb"RIFF....AVI |....ftyp|\x1a\x45\xdf\xa3|OggS\0|ID3[\x02-\x04]\0",
        ".mp3",
    ),
    "program": Kind("a program", _NO_RECORDING, rb"\x7fELF|MZ\x90\0\x03\0"),
    "lfs": Kind(
        "a Git LFS pointer", "Fetch the file with git lfs pull", rb"version https://git-lfs"
    ),
}


def refuse_unreadable(path: Path, head: bytes, *, by_name: bool) -> None:
    """Raise if the first bytes, or with `by_name` the extension, show an unreadable format."""
    for kind in KINDS.values():
        signed = kind.magic and re.match(kind.magic, head, re.S)
        if signed or (by_name and path.suffix.lower() in kind.suffixes.split()):
            raise refusal(path, kind)


def refusal(path: Path, kind: Kind) -> SpikeGPDError:
    return SpikeGPDError(f"{path} is {kind.title}. {kind.remedy}.")
