"""A table with one row a spike."""

from pathlib import Path

from spikegpd._files import whole
from spikegpd._types import PathLike
from spikegpd.results._spikes import Spikes, input_paths
from spikegpd.results._table import write_table


def to_csv(result: Spikes, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write each spike's time, sample, segment, channel, amplitude and unit to a CSV file."""
    with whole(path, overwrite=overwrite, inputs=input_paths(result)) as scratch:
        write_table(result, scratch)
    return Path(path).expanduser()
