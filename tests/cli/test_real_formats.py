"""Every real file runs through detect, or is refused with one message that gives the cause."""

import pytest

RUNS = [
    "intan/sampledata_a.rhd",
    "intan/sampledata_b.rhd",
    "openephys_legacy/node118",
    "openephys_binary/np1_0.6",
    "openephys_binary/v0.5_multirec",
    "neuralynx/micro",
    "spike2/motor_units.smr",
    "abf/*.abf",
    "byb/*.wav",
    "3brain/*.brw",
    "mcs/*.h5",
    "mat/kjx*.mat",
]
REFUSED = {
    "neuralynx/gaps": "too slow",
    "plexon/File_plexon_3.plx": "too slow",
    "spike2/Extracellular Spikes.smr": "continuous",
    "mcs/*.mcd": "decodes",
    "maxwell/data.raw.h5": "401",
    "mat/waveclus_test.mat": "--sampling-rate",
    "mda/raw.mda": "--sampling-rate",
    "text/*.dat": "--sampling-rate",
    "rawbin/*.dat": "--n-channels",
}


@pytest.mark.parametrize("pattern", RUNS)
def test_it_runs_with_no_flag(command, data, pattern):
    status, out, err = command("detect", next((data / "formats").glob(pattern)), "-o", "spikes.h5")
    assert status == 0, err
    assert "Saved spikes.h5" in out


@pytest.mark.parametrize(("pattern", "cause"), REFUSED.items())
def test_it_is_refused_with_the_cause(command, data, pattern, cause):
    status, _, err = command("detect", next((data / "formats").glob(pattern)))
    assert (status, err.count("Error:")) == (1, 1)
    assert cause in err
