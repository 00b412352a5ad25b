"""Draw the pictures of the README and the docs from the demo's simulated recording."""

from pathlib import Path

from matplotlib.figure import Figure

import spikegpd
from spikegpd.report import plot_fit, plot_traces
from spikegpd.workflows._demo import odour_trials

truth = odour_trials()
recording = spikegpd.open_recording(truth.traces, sampling_rate=truth.sampling_rate)
spikes = spikegpd.detect(recording)
figure = Figure((9, 6.2), layout="constrained")
axes = figure.subplot_mosaic("aa;bc", height_ratios=(3, 2))
plot_traces(spikes, recording, start=1.85, duration=0.4, ax=axes["a"])
plot_fit(spikes, 0, side="lower", ax=axes["b"])
plot_fit(spikes, 0, side="upper", ax=axes["c"])
figure.savefig(Path(__file__).parent.parent / "docs/detection.png", dpi=100)
