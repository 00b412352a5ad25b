"""Results in the formats of other tools.

To register an exporter, change only this file: add its function's name, and a row of `FILE_FORMATS`
if it writes a file. The `export` command, the batch key and its schema are built from that table.
"""

from typing import TYPE_CHECKING

from spikegpd._support.lazy import lazy_names
from spikegpd.export._file_format import FileFormat

if TYPE_CHECKING:
    from spikegpd.export._csv import to_csv
    from spikegpd.export._neo import to_neo
    from spikegpd.export._nwb import check_metadata, to_nwb
    from spikegpd.export._phy import is_curated, to_phy
    from spikegpd.export._pynapple import to_pynapple
    from spikegpd.export._save import export_file
    from spikegpd.export._spikeinterface import to_spikeinterface_peaks, to_spikeinterface_sorting

__all__ = [
    "to_csv",
    "to_neo",
    "to_nwb",
    "to_phy",
    "to_pynapple",
    "to_spikeinterface_peaks",
    "to_spikeinterface_sorting",
]

FILE_FORMATS = {
    form.name: form
    for form in (
        FileFormat("csv"),
        FileFormat("phy", is_folder=True, takes_recording=True),
        FileFormat("nwb", takes_metadata=True),
    )
}

# `to_NAME` is imported from `_NAME.py` on first use, so the command's help loads no exporter.
if not TYPE_CHECKING:
    _HOMES = {name: f"_{name.split('_')[1]}" for name in __all__}
    _HOMES |= {"check_metadata": "_nwb", "export_file": "_save", "is_curated": "_phy"}
    __getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
