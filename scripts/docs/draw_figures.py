"""Draw the manual's pictures from simulated recordings. scripts/docs/draw_viewer.py does the viewer's."""

import contextlib
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import spikegpd
from spikegpd import report
from spikegpd.simulator import simulate
from spikegpd.workflows._demo import odour_trials

DOCS, RATE = Path(__file__).resolve().parents[2] / "docs", 15_000


def save(figure: Figure, name: str) -> None:
    figure.savefig(DOCS / f"{name}.png", dpi=100)


def detection(recording: spikegpd.Recording) -> None:
    spikes = spikegpd.detect(recording)
    figure = Figure((9, 6.2), layout="constrained")
    axes = figure.subplot_mosaic("aa;bc", height_ratios=(3, 2))
    report.plot_traces(spikes, recording, start=1.85, duration=0.4, ax=axes["a"])
    report.plot_fit(spikes, 0, side="lower", ax=axes["b"])
    report.plot_fit(spikes, 0, side="upper", ax=axes["c"])
    save(figure, "detection")


def following_the_noise() -> None:
    truth = simulate(60, amplitudes=(11, 14, 18), noise=lambda t: 1 + (t > 30))
    figure = Figure((9, 3.4), layout="constrained")
    methods = {"spikegpd": {}, "4.5 x MAD over the last 20 s": {"mad_factor": 4.5}}
    for axes, (title, settings) in zip(
        figure.subplots(1, 2, sharey=True), methods.items(), strict=True
    ):
        spikes = spikegpd.detect(truth.traces, sampling_rate=RATE, polarity="negative", **settings)
        nearest = np.abs(spikes.sample_index[:, None] - truth.sample_index).min(axis=1)
        for rows, name, colour in ((nearest <= 12, "true", "0.5"), (nearest > 12, "false", "C3")):
            label = f"{rows.sum()} {name} spikes"
            axes.plot(
                spikes.time[rows], spikes.amplitude[rows], ".", ms=3, color=colour, label=label
            )
        edges = np.r_[0, spikes.thresholds.stop] / RATE
        axes.stairs(
            spikes.thresholds.lower.mean(axis=1),
            edges,
            baseline=None,
            lw=2,
            zorder=3,
            label="threshold",
        )
        axes.set(title=title, xlabel="Time (s)")
        axes.legend(loc="lower center", ncols=3, fontsize=8, columnspacing=0.5)
    figure.axes[0].set(ylabel="Amplitude", ylim=(1.2 * spikes.amplitude.min(), 0))
    save(figure, "noise-step")


def good_and_merged(units: spikegpd.Sorting) -> None:
    figure = Figure((9, 5), layout="constrained")
    merged = spikegpd.curate(units, merge=[units.unit_ids[:4].tolist()])
    rows = (units, "One neuron"), (merged, "Four neurons, merged")
    for panel, (result, title) in zip(figure.subfigures(2), rows, strict=True):
        panel.suptitle(title, x=0.01, ha="left", weight="bold")
        plots = report.plot_template, report.plot_autocorrelogram, report.plot_amplitudes
        for axes, plot in zip(panel.subplots(1, 3), plots, strict=True):
            plot(result, 0, ax=axes)
    save(figure, "units")


def signs() -> None:
    """What the stored samples look like behind the commonest warnings."""
    clean = simulate(0.2, amplitudes=(9, 12), firing_rate=15, seed=3).traces.astype(float)
    clean = (clean - np.median(clean, axis=0)) / clean.std()
    time, rng = np.arange(len(clean))[:, None] / RATE, np.random.default_rng(0)
    after = (time - 0.08).clip(0)
    traces = {
        "Mains": clean + 3 * np.sin(100 * np.pi * time) + 7 * (time * 100 % 1 < 0.02),
        "An artifact": clean + 14 * (after > 0) * np.exp(-(after - 0.002).clip(0) / 0.003),
        "A flat channel, and a flat stretch": clean
        * [1, 0, 1, 1]
        * (abs(time - 0.12) > [0, 0, 0, 0.02]),
        "A lost contact": clean * (after == 0) + 5 * (after > 0) * rng.normal(size=clean.shape),
        "Noise that is far from Gaussian": clean
        + 6 * rng.laplace(size=(len(time), 1)) * (rng.random((len(time), 1)) < 0.03) / 2,
        "Three channels read as four": clean[:, :3].ravel().reshape(-1, 4)
        + np.resize([6, 0, -6], (len(clean) * 3 // 4, 4)),
    }
    figure = Figure((9, 7), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(3, 2).flat, traces.items(), strict=True):
        axes.plot(1000 * time[: len(values)], values - 25 * np.arange(4), color="0.2", lw=0.4)
        axes.set(yticks=[], xlim=(0, 150), xlabel="Time (ms)")
        axes.set_title(title, loc="left")
        axes.spines[["top", "right", "left"]].set_visible(False)
    save(figure, "signs")


def dose_response() -> None:
    """The figure that the tutorial's own lines make."""
    page, names = (DOCS / "tutorials/study.md").read_text(encoding="utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for language, block in re.findall(r"(?ms)^```(python|yaml)\n(.*?)^```", page):
            if language == "python":
                exec(block, names)
            else:
                Path("batch.yaml").write_text(block)
                spikegpd.run_batch("batch.yaml")
    save(names["axes"].figure, "dose-response")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    demo, odours = odour_trials()
    simulated = spikegpd.open_recording(demo.traces, sampling_rate=demo.sampling_rate)
    sorting = spikegpd.sort(simulated, events=odours)
    detection(simulated)
    following_the_noise()
    good_and_merged(sorting)
    save(report.plot_response_grid(sorting, window=(-1, 2)).figure, "responses")
    signs()
    dose_response()
