import pytest
from helpers import RATE, tetrode

import spikegpd


@pytest.fixture(scope="session")
def units(tmp_path_factory):
    """Four clear units, from a file."""
    path = tmp_path_factory.mktemp("recording") / "trial.raw"
    tetrode(30).traces.tofile(path)
    result = spikegpd.sort(path, sampling_rate=RATE, n_channels=4, dtype="int16")
    assert result.n_units == 4 and result.quality.single.all()
    return result
