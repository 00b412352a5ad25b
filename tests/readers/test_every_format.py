"""One suite for every reader: its samples, its gain, its clock and its gaps."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from compliance import check_recording
from made_files import MAKERS
from made_files.truth import RATE, X
from numpy.testing import assert_allclose

from spikegpd import open_recording
from spikegpd.readers import FORMATS

#: Those that other tests read from real files
REAL = {"axon", "biocam", "igor", "intan", "neuroexplorer", "spike2", "winwcp", "mcs-raw", "neo"}
#: Those of which there is no file. docs/vendor-formats.md says so.
UNTESTED = {"alphaomega", "axograph", "bci2000", "brainware", "ced", "edf", "elan", "elphy"}
UNTESTED |= {"med", "micromed", "nix", "winedr"}


@pytest.mark.parametrize("name", MAKERS)
def test_samples_gain_clock_and_gaps(name, tmp_path):
    made = MAKERS[name](tmp_path)
    with warnings.catch_warnings(action="ignore"):
        recording = open_recording(made.path, **made.settings)
    expected = np.split(X * float(made.gain), len(made.starts))
    check_recording(recording, expected, sampling_rate=made.settings.get("sampling_rate", RATE))
    assert recording.channel_units == (made.unit,) * 4
    assert_allclose(recording.segment_starts, made.starts, atol=1e-6)
    assert ["segment" in text for text in recording.warnings] == [True] * made.has_gap


def test_no_format_goes_without_a_file_unnoticed():
    assert {row.name for row in FORMATS} == {
        name.split("/")[0] for name in MAKERS
    } | REAL | UNTESTED


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_damaged_files_open_or_get_a_message():
    script = Path(__file__).parents[2] / "scripts/benchmarks/fuzz_readers.py"
    done = subprocess.run([sys.executable, script, "25", "1"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
