import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("SPIKEGPD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set SPIKEGPD_DATA to their folder")
    return Path(folder).resolve()
