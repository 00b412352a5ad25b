"""A table with one row a spike."""

from pathlib import Path

from spikegpd._support.files import atomic_write
from spikegpd._support.types import PathLike
from spikegpd.results import Spikes, input_paths, write_table


def to_csv(result: Spikes, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write each spike's time, sample, segment, channel, amplitude and unit to a CSV file.

    Parameters
    ----------
    result : Spikes
        What `detect`, `sort` or `load` returned.
    path : path
        The file to write.
    overwrite : bool
        Replace an output that exists. An input is never replaced.

    Returns
    -------
    Path
        The file that was written.
    """
    with atomic_write(path, overwrite=overwrite, inputs=input_paths(result)) as scratch:
        write_table(result._consistent(), scratch)
    return Path(path).expanduser()
