"""Mapping another device's clock onto the recording's.

Common timestamps, or else the edges of a sync wave, give anchors: moments whose time is known on
both clocks. The map is a piecewise linear fit to the anchors.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from spikegpd._support.types import Array
from spikegpd.readers._checks import decoding
from spikegpd.readers._lines import Clock
from spikegpd.readers._pulses import whole_pulses
from spikegpd.readers._sync_wave import Pairs, paired_edges, period_of

#: The accuracy required of a stimulus onset. A larger possible error gets a warning.
MAX_ERROR_S = 0.0005
#: A linear piece fits if every anchor is within a tolerance of it. The tolerance is the largest of
#: STRAIGHT_S, the sum of the two sampling intervals, and MAX_JITTERS times the median jitter
#: between successive anchors.
STRAIGHT_S, MAX_JITTERS = 0.0002, 5
#: The devices of one recording begin to save within this time of each other.
START_ERROR_S = 0.1
#: The largest relative difference in rate between two devices' crystals, and the largest change in
#: that difference as they warm up
CRYSTAL_DRIFT, CRYSTAL_WANDER = 200e-6, 1e-6


class Alignment(NamedTuple):
    """A piecewise linear map from another device's clock to the recording's.

    `times` are the anchors, in seconds on the other clock. `offsets` are the seconds to add at each
    anchor. Both have the shape (anchors,).
    """

    #: How the anchors were found, or "" if there are none and the offset is a guess
    method: str
    times: Array
    offsets: Array
    #: The change in offset per second, used to extrapolate before and after the anchors
    drift: float = 0.0
    #: The anchors' largest residual from the map in seconds, or half the sum of the two sampling
    #: intervals if that is more
    scatter: float = 0.0
    #: The sync wave's period in seconds, if the offset may be wrong by whole periods
    doubtful_period: float | None = None
    #: The size in seconds of a possible clock step before the first anchor, and after the last. The
    #: evidence for each is a single pair of edges.
    end_steps: tuple[float, float] = (0.0, 0.0)

    def mapped(self, seconds: Array) -> Array:
        beyond = seconds - np.clip(seconds, self.times[0], self.times[-1])
        offsets = np.interp(seconds, self.times, self.offsets) + self.drift * beyond
        return np.asarray(seconds + offsets)

    def errors(self, seconds: Array) -> Array:
        """The possible error, in seconds, in mapping each of these times on the other clock."""
        times = np.r_[-np.inf, self.times, np.inf]
        after = times.searchsorted(seconds)
        distance = np.minimum(seconds - times[after - 1], times[after] - seconds)
        # A step in either clock may lie anywhere between the two anchors that show it.
        steps = np.abs(np.diff(self.offsets) - self.drift * np.diff(self.times))
        drift_error = min(2 * self.scatter / np.ptp(self.times), CRYSTAL_DRIFT)
        beyond = (seconds < self.times[0]) | (seconds > self.times[-1])
        steps = np.r_[self.end_steps[0], steps, self.end_steps[1]]
        unknown = steps[after - 1] + distance * (CRYSTAL_WANDER + beyond * drift_error)
        return np.asarray(self.scatter + unknown)


def align(clock: Clock, onto: Clock) -> Alignment:
    """The map from `clock` to `onto`.

    It is based on common timestamps if both have them, else on a sync wave, else on their start
    times alone.
    """
    guess = _guessed_offset(clock, onto)
    with decoding(clock.file, "a record of time"):
        stamped = _by_stamps(clock, onto)
        found = _checked(stamped, clock, onto) if stamped else _by_sync_wave(clock, onto, guess)
    return found or Alignment("", np.zeros(1), np.array([guess]))


def _checked(stamped: Alignment, clock: Clock, onto: Clock) -> Alignment:
    """Check an alignment by timestamps against the sync wave, and return the one to use.

    If the two disagree, `stamped` is returned with a larger scatter. If they agree and the
    timestamps are too coarse, the sync wave's alignment is returned: Open Ephys's timestamps lose
    precision with every hour.
    """
    wave = _by_sync_wave(clock, onto, float(stamped.offsets[0]))
    if not wave:
        return stamped
    error = stamped.errors(stamped.times).max()
    apart = float(np.median(np.abs(wave.mapped(wave.times) - stamped.mapped(wave.times))))
    if apart > error + wave.scatter:
        return stamped._replace(scatter=apart + wave.scatter)
    is_finer = error > max(MAX_ERROR_S, wave.errors(stamped.times).max())
    return wave._replace(doubtful_period=None) if is_finer else stamped


def _guessed_offset(clock: Clock, onto: Clock) -> float:
    if clock.start is None or onto.start is None:
        return 0.0
    offset = onto.start - clock.start
    # Clocks that share a zero cannot have drifted this far apart, so the files must have begun at
    # different times.
    if clock.has_common_zero and abs(offset) > CRYSTAL_DRIFT * onto.start:
        return 0.0
    return offset


def _by_stamps(clock: Clock, onto: Clock) -> Alignment | None:
    if clock.stamped_by != onto.stamped_by:
        return None
    (other, other_stamps), (own, own_stamps) = (_rising(c.stamps()).T for c in (clock, onto))
    if min(len(other), len(own)) < 2:
        return None
    # The timestamps of both clocks serve as anchors, so that a step in either clock is seen.
    stamps = np.union1d(other_stamps, own_stamps)
    stamps = stamps[stamps >= max(other_stamps[0], own_stamps[0])]
    stamps = stamps[stamps <= min(other_stamps[-1], own_stamps[-1])]
    times, first = np.unique(np.interp(stamps, other_stamps, other), return_index=True)
    if len(times) < 2:
        return None
    offsets = np.interp(stamps[first], own_stamps, own) - times
    return _fitted("their common timestamps", times, offsets, clock.tick + onto.tick)


def _rising(stamps: Array) -> Array:
    """Sort rows of (time, timestamp) by time, and keep those whose timestamp strictly rises."""
    stamps = stamps[np.isfinite(stamps).all(axis=1)]
    stamps = stamps[np.lexsort(stamps.T[::-1])]
    highest = np.maximum.accumulate(np.r_[-np.inf, stamps[:, 1]])
    return np.asarray(stamps[stamps[:, 1] > highest[:-1]])


def _by_sync_wave(clock: Clock, onto: Clock, guess: float) -> Alignment | None:
    """The alignment from the two lines, one per device, that share the most edges, or None."""
    tick, others = clock.tick + onto.tick, _waves(clock)
    owns = _waves(onto) if others else {}
    best, names = None, ""
    for (own_name, own), (other_name, other) in product(owns.items(), others.items()):
        pairs = _equally_wide(own, other) and paired_edges(own[:, 0], other[:, 0], guess, tick)
        if pairs and (not best or len(pairs.times) > len(best.times)):
            best, names = pairs, f"{other_name} and {own_name}"
    if not best:
        return None
    method = f"{len(best.times):,} edges of the sync wave on {names}"
    alignment = _fitted(method, best.times, best.offsets, tick)._replace(end_steps=best.end_steps)
    period = period_of(best.times)
    if period and _start_mismatch(best, clock, onto) > period / 2:
        return alignment._replace(doubtful_period=period)
    return alignment


def _waves(clock: Clock) -> dict[str, Array]:
    lines = {name: whole_pulses(line) for name, line in clock.sync().items()}
    return {name: pulses for name, pulses in lines.items() if len(pulses) > 1}


def _start_mismatch(pairs: Pairs, clock: Clock, onto: Clock) -> float:
    """An upper bound on the seconds between the files' starts, if this pairing is right.

    A periodic wave pairs equally well when shifted by a whole cycle. Only the assumption that the
    files began together identifies the right cycle.
    """
    if clock.start is None or onto.start is None:
        return np.inf
    drifted = CRYSTAL_DRIFT * abs(pairs.times[0] - clock.start)
    return float(abs(clock.start + pairs.offsets[0] - onto.start) + drifted + START_ERROR_S)


def _equally_wide(own: Array, other: Array) -> bool:
    """Whether the pulses of two lines have about the same duration.

    A stimulus may repeat at the rate of the sync wave, but seldom has its pulse width too.
    """
    shorter, longer = sorted(np.percentile(pulses[:, 1], 90) for pulses in (own, other))
    return bool(longer - shorter < 0.002 + 0.05 * longer)


def _fitted(method: str, times: Array, offsets: Array, tick: float) -> Alignment:
    intervals = np.diff(times)
    # A map that followed the anchors' jitter would add it to the onsets.
    slopes = np.diff(offsets) / intervals
    jitter = np.median(np.abs(slopes - np.median(slopes)) * intervals)
    fitted = _straight_pieces(times, offsets, max(STRAIGHT_S, tick, MAX_JITTERS * jitter))
    drift = np.quantile(np.diff(fitted) / intervals, 0.5, weights=intervals, method="inverted_cdf")
    scatter = max(np.abs(fitted - offsets).max(), tick / 2)
    return Alignment(method, times, fitted, float(drift), float(scatter))


def _straight_pieces(times: Array, offsets: Array, tolerance: float) -> Array:
    """The offsets fitted by least-squares lines, halving each piece until within `tolerance`."""
    if len(times) <= 2:
        return offsets
    elapsed, changes = times - times[0], offsets - offsets[0]
    fitted: Array = offsets[0] + np.polyval(np.polyfit(elapsed, changes, 1), elapsed)
    if np.abs(fitted - offsets).max() <= tolerance:
        return fitted
    halves = slice(len(times) // 2), slice(len(times) // 2, None)
    return np.concatenate([_straight_pieces(times[h], offsets[h], tolerance) for h in halves])
