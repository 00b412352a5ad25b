import gzip
import logging
import warnings

import numpy as np
import pytest
from compliance import check_recording, samples
from numpy.testing import assert_allclose, assert_array_equal

from spikegpd._support.text import decode
from spikegpd.errors import SpikeGPDError, SpikeGPDWarning
from spikegpd.readers import open_recording
from spikegpd.readers.formats.text import _adapter, _rows
from spikegpd.settings import flag

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(0).normal(0, 900, (60, 2)).round(2)
HEAD = "ch1 (µV),ch2 (µV)\n"
ROWS = "".join(f"{a:.2f},{b:.2f}\n" for a, b in X)
CLEAN = HEAD + ROWS
GERMAN = str.maketrans(",.", ";,")


@pytest.fixture
def read(tmp_path):
    def run(content, name="a.dat", **settings):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return open_recording(tmp_path / name, **{"sampling_rate": 1000} | settings)

    return run


def each(pattern, rows=X):
    return "".join(pattern.format(*row, i=i) + "\n" for i, row in enumerate(rows))


def timed(times, pattern, label="time (s)"):
    return f"{label},v\n" * bool(label) + "".join(f"{t:{pattern}},0.5\n" for t in times)


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "cp850": CLEAN.encode("cp850"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.translate(GERMAN),
    "tabs and decimal commas": CLEAN.translate(GERMAN).replace(";", "\t"),
    "spaces and decimal commas": CLEAN.translate(GERMAN).replace(";", " "),
    "quotes": '"ch1 (uV)","ch2 (uV)"\n' + each('"{}","{}"'),
    "quoted decimal commas": HEAD + each('"{}","{}"').replace(".", ","),
    "thousands": HEAD + each('"{:,}","{:,}"'),
    "points between thousands": "ch1_uV;ch2_uV\n" + each("{:,};{:,}").translate({44: 46, 46: 44}),
    "sep": "sep=;\n" + CLEAN.translate(GERMAN),
    "comments": "# rig 2\n" + HEAD + each("{},{}\n# seen"),
    "commented header": "# " + CLEAN,
    "title": "Cricket 3, left leg\nGain,1000\n\n" + CLEAN,
    "units row": "ch1,ch2\n[uV],[microvolts]\n" + ROWS,
    "upper case unit": CLEAN.replace("µV", "µV".upper()),
    "rule under the header": HEAD + "-,-\n" + ROWS,
    "full-width digits": CLEAN.replace("3", "\uff13"),
    "dates as days": "Date," + HEAD + each("4383{i},{},{}"),
    "empty rows": HEAD + "\n" + each("{},{}\n") + ",\n\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "empty first column": "," + HEAD + each(",{},{}"),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "index": "," + HEAD + each("{i},{},{}"),
    "dashes as units": "t," + HEAD + "ms,-,-\n" + each("{i},{},{}"),
    "row names": HEAD + each('"{i}",{},{}'),
    "time": "t [ms]," + HEAD + each("{i},{},{}"),
    "index and time": "sample,time_ms," + HEAD + each("{i},{i},{},{}"),
    "dates and words": "Date,ch1 (uV),Note,ch2 (uV)\n" + each('31.12.2020,{},"a, b",{}'),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_equals_the_clean_file(read, name):
    recording = read(VARIANTS[name])
    check_recording(recording, [X], sampling_rate=1000)
    assert recording.channel_names == ("ch1", "ch2")
    assert recording.channel_units == ("uV", "uV")


def test_clean_blocks_are_left_to_numpy(read, monkeypatch):
    monkeypatch.setattr(_rows, "_BLOCK", 100)
    monkeypatch.setattr(_rows, "_row", None)
    for name in ("crlf", "spaces", "semicolons", "trailing delimiters", "dates and words"):
        assert_array_equal(read(VARIANTS[name]).read(), X)


@pytest.mark.parametrize("column", [np.arange(50.0), np.arange(50) / 1000, np.sort(X[:, 0])])
def test_one_column_is_always_data(read, column):
    check_recording(read(each("{}", column[:, None])), [column[:, None]], sampling_rate=1000)


def test_a_sorted_first_column_is_data(read):
    assert read(each("{},{}", np.sort(X, axis=0))).n_channels == 2


def test_decimal_commas_or_two_channels(read):
    text = "1,5\n7,25\n3,5\n"
    with pytest.raises(SpikeGPDError, match="decimal commas, or two.*--n-channels"):
        read(text)
    assert read(text, n_channels=1).read().tolist() == [[1.5], [7.25], [3.5]]
    assert read(text, n_channels=2).n_channels == read("a,b\n" + text).n_channels == 2
    assert read(text + "2,05\n").n_channels == 1


def test_missing_values_keep_their_place(read):
    expected = [[1.5, np.nan], [np.nan, 2], [np.nan, np.nan], [3, 4]]
    assert_array_equal(read("a,b\n1.5,\n,2\nNaN,#N/A\n3,4\n").read(), expected)
    with pytest.warns(SpikeGPDWarning, match="line 3.*missing sample"):
        assert_array_equal(read("1.5\n2\n\n4\n\n").read()[:, 0], [1.5, 2, np.nan, 4])
    with pytest.warns(SpikeGPDWarning, match="line 3.*skipped"):
        assert read("a,b\n1.5,2\n,\n3,4\n").n_samples() == 2
    assert_array_equal(read(each("{}\n")).read(), X[:, :1])


@pytest.mark.parametrize("tail", ["1.25", "1.25,", "1.25,-", "1.25,3.1", "Total,5\n", "The end\n"])
def test_a_cut_line_or_a_footer_is_left_out(read, tail):
    with pytest.warns(SpikeGPDWarning, match="left out"):
        recording = read(CLEAN + tail)
    assert_array_equal(recording.read(), X)
    assert recording.warnings


@pytest.mark.parametrize("cell", ["n/a", '""', "#DIV/0!"])
def test_a_missing_first_sample(read, cell):
    with warnings.catch_warnings(action="ignore"):
        assert_array_equal(read(f"v\n{cell}\n" + each("{}")).read()[:, 0], [np.nan, *X[:, 0]])


def test_numbered_columns(read):
    assert_array_equal(read(",0,1\n" + each("{i},{},{}")).read(), X)
    with pytest.warns(SpikeGPDWarning, match="counts the columns"):
        assert_array_equal(read("0,1\n" + ROWS).read(), X)


@pytest.mark.parametrize("rate", [9_990, 10_000, 24_000, 30_000, 32_556, 44_100])
@pytest.mark.parametrize("pattern", [".4f", ".5f", ".6f", ".5g", ".18e"])
def test_rounded_times_give_the_true_rate(read, rate, pattern):
    recording = read(timed(2 + np.arange(12_000) / rate, pattern), sampling_rate=None)
    assert (recording.sampling_rate, recording.n_segments) == (rate, 1)
    assert recording.segment_starts.tolist() == [2]


@pytest.mark.parametrize(("label", "scale"), [("Time (ms)", 1e3), ("t_us", 1e6), ("seconds", 1)])
def test_units_of_time(read, label, scale):
    recording = read(timed((1 + np.arange(99) / 20_000) * scale, ".5f", label), sampling_rate=None)
    assert recording.sampling_rate == 20_000
    assert_allclose(recording.segment_starts, [1])


@pytest.mark.parametrize(("rate", "pattern"), [(10_000, ".4f"), (24_000, ".6f")])
def test_gaps_part_segments(read, rate, pattern):
    ticks = np.r_[0:900, 901:2000, 5000:6000]
    with pytest.warns(SpikeGPDWarning, match="3 segments"):
        recording = read(timed(ticks / rate, pattern), sampling_rate=None)
    check_recording(
        recording, [np.full((n, 1), 0.5) for n in (900, 1099, 1000)], sampling_rate=rate
    )
    assert_allclose(recording.segment_starts, np.array([0, 901, 5000]) / rate, atol=1e-6)


def test_a_gap_in_an_index(read):
    with pytest.warns(SpikeGPDWarning, match="2 segments"):
        assert read(timed(np.r_[0:50, 60:99], "d", "")).segment_starts.tolist() == [0, 0.06]


def test_times_of_unknown_unit(read):
    with pytest.warns(SpikeGPDWarning, match="taken as seconds"):
        assert read(timed(np.arange(99) / 2e4, "g", ""), sampling_rate=None).sampling_rate == 2e4
    text = timed(5 + np.arange(99) / 20, "g", "")
    with pytest.raises(SpikeGPDError, match="20 Hz in s, 20000 Hz in ms.*--sampling-rate"):
        read(text, sampling_rate=None)
    assert read(text, sampling_rate=20_000).segment_starts.tolist() == [0.005]
    with pytest.warns(SpikeGPDWarning, match="left out"):
        assert read(text, sampling_rate=1).n_channels == 1


def test_rows_as_channels(read):
    wide = samples(100, 2)
    text = "".join(" ".join(map(str, row)) + "\n" for row in wide.T)
    with pytest.raises(SpikeGPDError, match="transposed"):
        read(text)
    assert_array_equal(read(text, channels_first=True).read(), wide)
    assert_array_equal(read(text.split("\n")[0]).read(), wide[:, :1])


@pytest.mark.parametrize(
    ("content", "settings", "text"),
    [
        (CLEAN, {"sampling_rate": None}, "does not state its sampling rate"),
        (HEAD, {}, "no rows of numbers"),
        (CLEAN + "1.5\n" + ROWS, {}, "Line 62 .* 1 cell where"),
        (CLEAN + "1.5,oops\n" + ROWS, {}, "Line 62 .* 'oops' in column 2"),
        (HEAD + "about 1,2.5\n" + ROWS, {}, "Line 2 .* neither a header"),
        (timed([0, 1, np.nan, 3], "g"), {"sampling_rate": None}, "Sample 3 .* has no time"),
        (CLEAN + CLEAN, {}, "Line 62"),
        ("1.5,x,2.5\n" + each("{0},{1},{0}"), {}, "Line 1 .* neither a header"),
        ("a\tb\n1,234\t5\n987\t2,000\n", {}, "decimals or thousands"),
        (timed(np.arange(99) / 2e4, "g"), {}, "is sampled at 20000 Hz"),
        (timed(np.sort(X[:, 0]), "g"), {"sampling_rate": None}, "do not advance evenly"),
        (timed(np.arange(30) / 24e3, ".4f"), {"sampling_rate": None}, "too few digits"),
        (gzip.compress(CLEAN.encode())[:-20], {}, "truncated gzip"),
    ],
    ids=lambda value: "" if len(value) > 40 else None,
)
def test_errors(read, content, settings, text):
    with pytest.raises(SpikeGPDError, match=text):
        read(content, **settings)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit(read, monkeypatch, pack):
    monkeypatch.setattr(_adapter, "MAX_BYTES", 500)
    with pytest.raises(SpikeGPDError, match="the most that is read.*npy"):
        read(pack(CLEAN.encode()))


@pytest.mark.parametrize("dtype", ["int16", ">i2", "uint8", "float32"])
@pytest.mark.parametrize("header", [b"", b"rig 1\n" * 1000])
def test_binary_is_not_taken_for_text(read, dtype, header):
    content = header + (samples(20_000, 1) % 60).astype(dtype).tobytes()
    assert (
        "binary" in read(content, n_channels=1, dtype=dtype, header_bytes=len(header)).description
    )


def test_decoding():
    assert decode(b"") == ""
    assert decode("café".encode("cp1252")) == "café"
    assert decode("12\r\n".encode("utf-16")[:-1]) == "12\r"


def test_real_text_with_an_index(data):
    path = data / "formats/text/simdata1_100000.dat"
    expected = np.loadtxt(path, delimiter=",")[:, 1:]
    check_recording(open_recording(path, sampling_rate=24_000), [expected], sampling_rate=24_000)


def test_real_prices(data, caplog):
    path = data / "sp500/gspc_1987_2016.csv"
    with pytest.raises(SpikeGPDError) as error:
        open_recording(path, channels="Adj Close")
    assert flag("sampling_rate") in str(error.value)
    with caplog.at_level(logging.INFO, "spikegpd"):
        recording = open_recording(path, channels="Adj Close", sampling_rate=1)
    assert "Date" in caplog.text
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=[5], ndmin=2)
    check_recording(recording, [expected], sampling_rate=1)
