"""Why a unit has its verdict: five lines of evidence, each as a sentence and a histogram.

Both the report's unit cards and the viewer show them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtr

from spikegpd._support.types import Floats, Ints
from spikegpd.errors import number
from spikegpd.report._colours import BLUE, GREY, ORANGE
from spikegpd.report._histogram import Histogram
from spikegpd.report._html import rendered
from spikegpd.report._unit_data import measured_amplitudes, refractory_period, spikes_of, thinned
from spikegpd.results import Sorting, counted, gathered
from spikegpd.sorting import QUALITY, Grounds, grounds_of

#: The axis of inter-spike intervals, in log10 of milliseconds: its limits, and its ticks
INTERVAL_LIMITS = (-0.3, 3.3)
INTERVAL_TICKS = {0.0: "1", 1.0: "10", 2.0: "100", 3.0: "1000"}
RESIDUAL_LIMITS_SD = (0.0, 3.0)
#: A histogram's axis may leave out `STRAY_SHARE` of the spikes at each end. An axis of projections
#: spans at least `LEAST_SPAN_SD`, in SDs of noise.
STRAY_SHARE = 0.002
LEAST_SPAN_SD = 12.0
#: The bin width for projections, in SDs of noise. Narrower bins would show chance gaps where spikes
#: are few.
PLACE_BIN_SD = 0.6


class Exhibit(NamedTuple):
    title: str
    finding: str
    histogram: Histogram | None = None


def evidence_html(result: Sorting, unit: int, colour: str = BLUE) -> str:
    return rendered("evidence.html", exhibits=exhibits(result, unit, colour))


def exhibits(result: Sorting, unit: int, colour: str = BLUE) -> list[Exhibit]:
    """The five lines of evidence for a unit, or an empty list if it has no spikes."""
    if not len(rows := spikes_of(result, unit)):
        return []
    grounds = grounds_of(result, unit)
    return [
        _amplitudes(result, unit, rows, colour),
        _residuals(result, unit, grounds, colour),
        _stability(result, unit, grounds, colour),
        _intervals(result, unit, rows, colour),
        _neighbour(result, unit, grounds, colour),
    ]


def _amplitudes(result: Sorting, unit: int, rows: Ints, colour: str) -> Exhibit:
    sizes = np.abs(measured_amplitudes(result, thinned(rows)))
    usual, limit = float(np.median(sizes)), abs(float(result.quality.amplitude_limit[unit]))
    finding = f"Its usual size is {number(usual, 3)}"
    if not limit > 0:
        finding += ". The limit of matching is not known."
    elif usual > limit:
        finding += f", {usual / limit:.1f} times the limit of matching (shaded)."
    else:
        finding += ", under the limit (shaded). It is found only where noise adds to its peak."
    end = 1.15 * float(np.fmax(np.quantile(sizes, 1 - STRAY_SHARE), limit)) or 1.0
    label = f"size ({result.channel_units[result.quality.channel[unit]]})"
    return Exhibit("Amplitudes", finding, Histogram([(sizes, colour)], (0, end), label, limit))


def _residuals(result: Sorting, unit: int, grounds: Grounds | None, colour: str) -> Exhibit:
    if grounds is None or np.isnan(fit := result.quality.fit[unit]):
        return Exhibit("Residual", _why_none(result))
    histogram = Histogram(
        [(grounds.residuals, colour)],
        RESIDUAL_LIMITS_SD,
        "SD of noise",
        expected=lambda x: chdtr(grounds.freedom, grounds.freedom * x**2),
    )
    size = np.median(grounds.residuals)
    finding = f"It is {size:.2f} times the noise (line). {fit:.0%} of the spikes fit one neuron."
    return Exhibit("Residual", finding, histogram)


def _stability(result: Sorting, unit: int, grounds: Grounds | None, colour: str) -> Exhibit:
    if grounds is None or np.isnan(stability := result.quality.stability[unit]):
        return Exhibit("Stability", _why_none(result))
    finding = f"Clustered afresh, {stability:.0%} of its spikes stay together."
    finding += " The second colour may split off." * (len(grounds.parts) > 1)
    colours = colour, ORANGE if colour != ORANGE else BLUE
    return Exhibit(
        "Stability", finding, _places(grounds.parts, colours, "SD along its likeliest split")
    )


def _intervals(result: Sorting, unit: int, rows: Ints, colour: str) -> Exhibit:
    in_one_segment = np.diff(gathered(result.segment, rows)) == 0
    ms = 1000 * np.diff(gathered(result.sample_index, rows))[in_one_segment] / result.sampling_rate
    period_ms = 1000 * refractory_period(result, unit)
    if not len(ms):
        return Exhibit("Intervals", "It has none.")
    # The verdict counts a violation only if the interval is short by more than the timing error.
    error_ms = 1000 * QUALITY.timing_error_s
    n_short, n_broken = (int((ms < period_ms - slack).sum()) for slack in (1e-6, error_ms))
    whose = "the usual" if np.isnan(result.quality.refractory_period[unit]) else "its"
    finding = (
        f"{n_short:,} of {len(ms):,} {'is' if n_short == 1 else 'are'} within {whose} refractory "
        f"period of {period_ms:.2g} ms (shaded)"
        + f", {n_short - n_broken:,} only just" * (n_short > n_broken)
        + "."
    )
    histogram = Histogram(
        [(np.log10(ms.clip(1e-9)), colour)],
        INTERVAL_LIMITS,
        "ms",
        np.log10(period_ms),
        named_ticks=INTERVAL_TICKS,
    )
    return Exhibit("Intervals", finding, histogram)


def _neighbour(result: Sorting, unit: int, grounds: Grounds | None, colour: str) -> Exhibit:
    other, distance = result.quality.nearest_unit[unit], result.quality.separation[unit]
    if other < 0:
        return Exhibit("Nearest unit", "No other unit is near it.")
    histogram = None
    if grounds:
        label = f"SD, on {counted(grounds.n_shared, 'channel')}"
        histogram = _places(grounds.with_nearest, (colour, GREY), label)
    finding = f"Unit {other}{' (grey)' * bool(histogram)} is {distance:.1f} SD of noise away."
    return Exhibit("Nearest unit", finding, histogram)


def _places(sets: list[Floats], colours: tuple[str, str], label: str) -> Histogram | None:
    if not sets:
        return None
    ends = np.array([np.quantile(own, [STRAY_SHARE, 1 - STRAY_SHARE]) for own in sets])
    middle, span = (ends.min() + ends.max()) / 2, max(1.1 * np.ptp(ends), LEAST_SPAN_SD)
    limits = middle - span / 2, middle + span / 2
    coloured, n_bins = list(zip(sets, colours, strict=False)), round(span / PLACE_BIN_SD)
    return Histogram(coloured, limits, label, n_bins=min(n_bins, Histogram.n_bins))


def _why_none(result: Sorting) -> str:
    if result._evidence is None:
        return "An earlier release kept no evidence of it."
    return "Too few of its spikes were matched to measure it."
