"""What a lab script sees: keywords, docstrings, progress, and names or positions."""

import doctest
import inspect
import subprocess
import sys
import typing
from importlib import import_module

import jedi
import numpy as np
import pytest
from helpers import RATE, detect, tetrode
from import_contracts import is_private_to_another

import spikegpd
from spikegpd import SpikeGPDError, export, report
from spikegpd.settings import DetectionSettings, NwbSettings, ReaderSettings, SortingSettings

TAKERS = {
    "open_recording": (ReaderSettings,),
    "detect": (ReaderSettings, DetectionSettings),
    "sort": (ReaderSettings, DetectionSettings, SortingSettings),
    "StreamingDetector": (DetectionSettings,),
    "export.to_nwb": (NwbSettings,),
}


def public():
    """Each public function, class and method, by its name."""
    found = {}
    for suffix in ("", ".stats", ".results", ".export", ".report", ".batch", ".simulator"):
        package = import_module(f"spikegpd{suffix}")
        found |= {name: getattr(package, name) for name in package.__all__}
    for kind in [value for value in found.values() if inspect.isclass(value)]:
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_"):
                found[method.__qualname__] = method
    return {name: value for name, value in found.items() if callable(value) and not is_error(value)}


def is_error(value):
    return inspect.isclass(value) and issubclass(value, Exception)


@pytest.mark.parametrize("name", TAKERS)
def test_every_setting_shows_in_the_signature_the_help_and_an_editor(name):
    function = public()[name.split(".")[-1]]
    parameters, text = inspect.signature(function).parameters, " ".join(function.__doc__.split())
    types = typing.get_type_hints(function.__init__ if inspect.isclass(function) else function)
    (shown,) = jedi.Script(f"import spikegpd\nspikegpd.{name}(").get_signatures()
    for model in TAKERS[name]:
        for key, field in model.model_fields.items():
            assert parameters[key].default == field.default
            assert key in types
            assert " ".join(field.description.split()) in text
            assert key in [parameter.name for parameter in shown.params]


def test_mypy_flags_a_misspelt_keyword_and_takes_the_right_ones(tmp_path):
    right = [
        "import numpy as np, spikegpd",
        "r = spikegpd.open_recording('a.raw', dtype=np.int16, channels=[0, 'CH2'], segments=0)",
        "s = spikegpd.detect(r, band=(300, 3000), groups=[range(4)], blank={0: [(1, 2)]})",
        "spikegpd.sort(r, thresholds=s, units='a.h5', positions=np.eye(2), progress=True)",
    ]
    wrong = [f"spikegpd.{name}(r, bnad=1)" for name in ("detect", "sort", "open_recording")]
    wrong += ["spikegpd.StreamingDetector(1, 1, bnad=1)", "spikegpd.export.to_nwb(s, 'a', bnad=1)"]
    (tmp_path / "script.py").write_text("\n".join(right + wrong))
    check = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "script.py"]
    lines = subprocess.run(check, capture_output=True, text=True).stdout.splitlines()
    errors = [line for line in lines if ": error:" in line]
    assert len(errors) == len(wrong), lines
    assert all('Unexpected keyword argument "bnad"' in line for line in errors)


@pytest.mark.parametrize("name", public())
def test_a_docstring_covers_each_parameter_and_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = public()[name]
    owners = value.__mro__ if inspect.isclass(value) else [value]
    lines = [line for owner in owners for line in (inspect.getdoc(owner) or "").splitlines()]
    described = {key.strip("* ") for line in lines for key in line.split(" : ")[0].split(",")}
    assert set(inspect.signature(value).parameters) - {"self"} <= described
    assert inspect.isclass(value) or "Returns" in lines
    examples = doctest.DocTestParser().get_doctest(value.__doc__, {}, name, None, 0)
    assert examples.examples or name not in ("detect", "sort", "open_recording", "load", "fit")
    assert not doctest.DocTestRunner().run(examples).failed


@pytest.mark.parametrize("find", [spikegpd.detect, spikegpd.sort])
def test_progress_shows_a_bar_or_calls_a_function(find, capsys):
    shares = []
    find(tetrode().traces, sampling_rate=RATE, progress=shares.append)
    assert shares == sorted(shares)
    assert (shares[-1], capsys.readouterr().err) == (1, "")
    find(tetrode().traces, sampling_rate=RATE, progress=True)
    assert "100%" in capsys.readouterr().err
    with pytest.raises(SpikeGPDError, match="Give True, or a function"):
        find(tetrode().traces, sampling_rate=RATE, progress="yes")


def test_progress_shows_a_bar_in_a_notebook():
    from jupyter_client.manager import run_kernel

    code = "import spikegpd as s; s.detect(s.simulator.simulate(9).traces, sampling_rate=15e3, progress=True)"
    messages = []
    with run_kernel() as kernel:
        kernel.execute_interactive(code, output_hook=messages.append, timeout=300)
    bars = [m["content"]["data"]["text/html"] for m in messages if "display_data" in m["msg_type"]]
    assert len(bars) > 2
    assert 'value="100"' in bars[-1]


class Named(spikegpd.Recording):
    def __init__(self, channel_names):
        self.parts = np.split(tetrode().traces, 2)
        lengths = [len(part) for part in self.parts]
        names = {"channel_names": channel_names, "segment_names": ["air", "mint"]}
        super().__init__(sampling_rate=RATE, n_channels=4, segment_lengths=lengths, **names)

    def read_raw(self, start, stop, segment):
        return self.parts[segment][start:stop]


@pytest.mark.parametrize(
    ("channel", "segment"), [("c", "mint"), (2, 1), (np.int32(2), np.int32(1))]
)
def test_a_name_or_a_position_will_do(channel, segment):
    recording = Named("abcd")
    expected = recording.parts[1][:, 2]
    np.testing.assert_array_equal(
        recording.read(segment=segment, channels=[channel])[:, 0], expected
    )
    chosen = spikegpd.open_recording(recording, segments=[segment], channels=[channel])
    np.testing.assert_array_equal(chosen.read()[:, 0], expected)
    spikes = spikegpd.detect(
        recording, blank={segment: [(0, 1)]}, onsets={segment: [2]}, groups=[[channel]]
    )
    assert spikes.observed_time[:, 0].tolist() == [6, 5]
    assert (spikes.onsets, spikes.channel_groups[2]) == (((), (2,)), 0)
    assert spikes.thresholds.law(0, channel) == spikes.thresholds.law(0, 2)
    assert "Channel c" in report.plot_fit(spikes, channel).get_xlabel()
    ax = report.plot_traces(spikes, recording, segment=segment, channels=[channel], duration=2)
    assert np.isnan(ax.lines[0].get_ydata()[:15_000]).all()  # the blank of that segment
    assert ax.get_yticklabels()[0].get_text().startswith("c")


def test_numbers_are_names_or_positions_and_never_both(caplog):
    recording = Named(["CH1", "CH2", "CH3", "CH4"])
    assert spikegpd.open_recording(recording, channels=[1, 2]).channel_names == ("CH1", "CH2")
    with caplog.at_level("INFO", "spikegpd"):
        assert spikegpd.open_recording(recording, channels=[0, 2]).channel_names == ("CH1", "CH3")
    assert "0 is CH1, 2 is CH3" in caplog.text
    with pytest.raises(SpikeGPDError, match="no channel '0'"):
        spikegpd.open_recording(recording, channels=[0, 4])
    with pytest.raises(SpikeGPDError, match="no segment citral.*air, mint"):
        recording.n_samples("citral")


def test_each_file_format_has_its_function_flag_and_batch_key(command):
    detect(tetrode().traces).save("s.h5")
    schema = command("run", "--schema")[1]
    for name in export.FILE_FORMATS:
        assert f"to_{name}" in export.__all__
        assert f'"{name}"' in schema
        assert command("export", "s.h5", "--to", name)[0] == 0


def test_the_import_contract_tells_private_modules_of_other_packages():
    assert is_private_to_another("spikegpd.report._page", "spikegpd.results._file")
    assert is_private_to_another("spikegpd.readers._open", "spikegpd.readers.probes._probe")
    assert not is_private_to_another("spikegpd.readers.probes._probe", "spikegpd.readers._names")
