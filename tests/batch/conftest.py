import pytest
from helpers import tetrode

BATCH = """\
output: results
recordings:
  - path: data/*.raw
    sampling_rate: 15000
    n_channels: 4
    dtype: int16
export: [csv]
report: false
"""


@pytest.fixture
def batch(tmp_path):
    """A batch of two short recordings."""
    (tmp_path / "data").mkdir()
    for seed, name in enumerate("ab"):
        tetrode(4, seed).traces.tofile(tmp_path / f"data/{name}.raw")
    (tmp_path / "batch.yaml").write_text(BATCH)
    return tmp_path / "batch.yaml"
