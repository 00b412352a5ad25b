"""The settings for one recording, turned into what the loops need."""

from dataclasses import dataclass

import numpy as np

from spikegpd._types import Array
from spikegpd.detection._bandpass import choose_band
from spikegpd.detection._histograms import FLOOR
from spikegpd.detection._layout import Layout, layout_of
from spikegpd.detection._peaks import Reach
from spikegpd.detection._scan import Scanner
from spikegpd.readers import Recording
from spikegpd.settings import DetectionSettings

WARM_UP_SECONDS = 6.0
MAX_STEP_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """Time goes in blocks of 0.25 s, in steps of a few blocks, and in intervals between fits."""

    settings: DetectionSettings
    rate: float
    gains: Array
    band: tuple[float, float] | None
    scanner: Scanner
    layout: Layout
    reach: Reach
    step: int  # samples
    steps_per_interval: int
    intervals_per_window: int
    warm_up_intervals: int
    floor_ratio: float = FLOOR
    #: Whether the fit's rule and the guard have their say; a benchmark turns each off.
    rules: tuple[bool, bool] = (True, True)

    @property
    def n_channels(self) -> int:
        return len(self.gains)


def make_plan(recording: Recording, settings: DetectionSettings) -> Plan:
    rate = recording.sampling_rate
    band = choose_band(settings, rate)
    scanner = Scanner.of(rate, recording.n_channels, band)
    block_seconds = scanner.shape.block / rate
    blocks = max(round(settings.refit_interval / block_seconds), 1)
    step = min(blocks, MAX_STEP_BLOCKS)
    steps = round(blocks / step)
    interval = steps * step * block_seconds
    window = max(round(settings.window / interval), 1)
    return Plan(
        settings=settings,
        rate=rate,
        gains=np.array(recording.gains),
        band=band,
        scanner=scanner,
        layout=layout_of(recording, settings),
        reach=Reach.at(rate),
        step=step * scanner.shape.block,
        steps_per_interval=steps,
        intervals_per_window=window,
        warm_up_intervals=min(max(round(WARM_UP_SECONDS / interval), 1), window),
        floor_ratio=min(FLOOR, 0.6 * (settings.mad_factor or np.inf)),
    )
