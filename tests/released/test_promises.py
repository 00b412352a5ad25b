"""What was released keeps working: the public interface, and result files."""

import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np

import spikegpd
from spikegpd.batch._schema import BatchFile, Entry
from spikegpd.cli._main import COMMANDS
from spikegpd.settings import NwbSettings

HERE = Path(__file__).parent
PACKAGES = ["", ".stats", ".results", ".export", ".report", ".batch", ".simulator"]


def arguments(name, function):
    """Positional ones come with their place, which callers rely on too."""
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind != p.VAR_KEYWORD and p.name != "self":
            yield f"{name}({p.name}=)" if p.kind == p.KEYWORD_ONLY else f"{name}({place}: {p.name})"


def members(name, kind):
    own = (vars(base) for base in kind.__mro__ if base.__module__.startswith("spikegpd"))
    names = {key for space in own for key in space} | {
        f.name for f in (fields(kind) if is_dataclass(kind) else ())
    }
    for key in (key for key in names if not key.startswith("_")):
        yield f"{name}.{key}"
        if inspect.isfunction(method := getattr(kind, key, None)):
            yield from arguments(f"{name}.{key}", method)


def interface():
    for package in (import_module(f"spikegpd{suffix}") for suffix in PACKAGES):
        for key in package.__all__:
            name, value = f"{package.__name__}.{key}", getattr(package, key)
            if package is spikegpd or key not in spikegpd.__all__:
                if inspect.isclass(value):
                    yield from members(name, value)
                if inspect.isfunction(value) or key in (
                    "GEGPD",
                    "GGPD",
                    "TwoSidedGEGPD",
                    "Recording",
                    "StreamingDetector",
                    "StreamingSorter",
                ):
                    yield from arguments(name, value)
            yield name
    for command in COMMANDS:
        function = getattr(import_module(f"spikegpd.cli._{command}"), command)
        keys = (
            p.name
            for p in inspect.signature(function).parameters.values()
            if p.kind == p.KEYWORD_ONLY
        )
        yield from (f"command {command} --{key.replace('_', '-')}" for key in keys)
    for prefix, model in (("", BatchFile), ("recordings.", Entry), ("nwb.", NwbSettings)):
        yield from (f"yaml {prefix}{key}" for key in model.model_fields)


def test_the_public_interface_is_the_recorded_one():
    recorded, present = set((HERE / "interface.txt").read_text().splitlines()), set(interface())
    assert not recorded - present, "these were released, and must keep working"
    assert not present - recorded, (
        "these would be public for good: record them, or make them private"
    )


def test_a_file_of_format_1_opens_whole(tmp_path):
    result = spikegpd.load(HERE / "format-1.h5")
    assert (result.n_units, result.sampling_rate, result.segment_names) == (
        2,
        15_000.25,
        ("0", "1"),
    )
    assert result.onsets == ((0.5,), (0.5,))
    np.testing.assert_allclose(result.observed_time[0], 30_000 / 15_000.25 - 0.1, rtol=1e-4)
    assert result.thresholds.law(0, 0).cdf(0) > 0.4
    assert not result.thresholds.of_peaks.any()
    assert np.isnan(result.thresholds.expected_false).all()
    assert "Share of samples" in spikegpd.report.plot_fit(result, 0).get_ylabel()
    spikegpd.report.write_report(result, tmp_path / "report.html")
    assert_kept(HERE / "format-1.h5", result.save(tmp_path / "new.h5"))


def test_a_file_of_format_2_opens_whole(tmp_path):
    """It is sorted and curated, with events, mains, a mask and waveforms."""
    result = spikegpd.load(HERE / "format-2.h5")
    assert (result.unit_ids.tolist(), result.automatic.unit_ids.tolist()) == ([0, 1], [0, 1, 2])
    assert result.quality.label[0] == "good"
    assert result.events.stimulus.tolist() == ["citral", "air"]
    assert round(result.mains.frequency[0]) == 50 and len(result.masks) == 4
    spikegpd.report.write_report(result, tmp_path / "report.html")
    assert_kept(HERE / "format-2.h5", result.save(tmp_path / "new.h5"))
    truth = spikegpd.simulator.simulate(6, amplitudes=[9, 12, 15], seed=2)
    again = spikegpd.sort(truth.traces, sampling_rate=15_000, units=HERE / "format-2.h5")
    assert set(again.unit) - {-1} == {0, 1}


def test_a_file_of_format_3_opens_whole(tmp_path):
    """It is sorted and curated, with events, their artifacts and shared noise."""
    result = spikegpd.load(HERE / "format-3.h5")
    assert (result.unit_ids.tolist(), result.quality.label[0]) == ([0, 1], "good")
    assert result.quality.single.tolist() == [True, True]
    assert len(result.stimulus_artifacts) == 20 and len(result.shared_noise) == 1
    assert result.settings["band_origin"] == "kept"
    assert result.settings["band_reason"]
    spikegpd.report.write_report(result, tmp_path / "report.html")
    assert_kept(HERE / "format-3.h5", result.save(tmp_path / "new.h5"))
    truth = spikegpd.simulator.simulate(10, amplitudes=[10, 14], seed=2)
    again = spikegpd.sort(truth.traces, sampling_rate=15_000, units=HERE / "format-3.h5")
    assert set(again.unit) - {-1} == {0, 1}


def assert_kept(earlier, later):
    with h5py.File(earlier) as old, h5py.File(later) as new:
        names = []
        old.visit(names.append)
        for name in (name for name in names if isinstance(old[name], h5py.Dataset)):
            np.testing.assert_array_equal(new[name][()], old[name][()], err_msg=name)


def test_a_file_of_format_1_serves_as_thresholds():
    earlier = spikegpd.load(HERE / "format-1.h5")
    traces = spikegpd.simulator.simulate(3, n_channels=len(earlier.channel_names)).traces
    unit = earlier.channel_units[0]
    spikes = spikegpd.detect(
        traces, sampling_rate=15_000, signal_unit=unit, thresholds=HERE / "format-1.h5"
    )
    np.testing.assert_allclose(spikes.thresholds.median(), earlier.thresholds.median())
    assert len(spikes) > 20
