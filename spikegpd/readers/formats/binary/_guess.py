"""Guessing the dtype and the channel count of a flat binary file from a small sample.

With the right layout, a signal has plausible magnitudes, and each value is close to the one a frame
earlier. Another layout is suggested only if it is clearly better in these respects, so that pure
noise suggests nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spikegpd._support.types import Array

#: How many values to judge by.
SAMPLE = 1 << 16
_FEWEST_VALUES, _FEWEST_FRAMES = 1024, 32
_MOST_CHANNELS = 1100


@dataclass(frozen=True)
class Guess:
    """The likely dtype and channel count. Each is None unless it differs from the stated one."""

    dtype: np.dtype[Any] | None = None
    n_channels: int | None = None
    confirmed: bool = False
    """Whether the data shows the stated layout to be right."""


def guess(sample: bytes, dtype: np.dtype[Any], n_channels: int | None) -> Guess:
    """Guess the layout of bytes that start a frame. `n_channels` is None if not interleaved."""
    sample = sample[: len(sample) // 8 * 8]
    if len(sample) < _FEWEST_VALUES * dtype.itemsize or dtype.itemsize > 8:
        return Guess()
    with np.errstate(all="ignore"):
        other = _better_type(sample, dtype, 4 * (n_channels or 1))
        x = _centred(np.frombuffer(sample, dtype if other is None else other)[:SAMPLE])
        if n_channels is None or len(x) < _FEWEST_FRAMES * n_channels:
            return Guess(other)
        count = _better_count(x, n_channels)
        beside = min(_step(x, lag) for lag in (n_channels - 1 or 2, n_channels + 1))
        confirmed = other is None and count is None and _step(x, n_channels) < 0.9 * beside
    return Guess(other, count, confirmed)


def _better_type(sample: bytes, stated: np.dtype[Any], lag: int) -> np.dtype[Any] | None:
    values = np.frombuffer(sample, stated)
    lag = min(lag, len(values) // 8)
    if stated.kind == "f":
        if _absurd_share(values) < 0.2:
            return None
        shorts = [np.dtype(name) for name in ("<i2", "<u2", ">i2", ">u2")]
        best = min(shorts, key=lambda dtype: _jumps(sample, dtype, lag).mean())
        floats = _float_type(sample)
        return floats if floats is not None or _wild(_jumps(sample, best, lag), best) else best
    jumps = _jumps(sample, stated, lag)
    if _wild(jumps, stated) and (floats := _float_type(sample)) is not None:
        return floats
    # 8-bit samples stored in the high byte look smoother when byte-swapped, though they are right
    # as they are. So try the other byte order only if some low byte is not 0.
    orders = "<>" if stated.itemsize > 1 and (values & 0xFF).any() else stated.str[0]
    others = [np.dtype(f"{order}{kind}{stated.itemsize}") for order in orders for kind in "iu"]
    sizes = {dtype: _jumps(sample, dtype, lag).mean() for dtype in others}
    best = min(others, key=sizes.__getitem__)
    if sizes[best] >= jumps.mean() / 4:
        return None
    # A few rail-to-rail jumps can dominate the mean, so also require a clear saving in the mean
    # number of bits per jump.
    saved = np.log2((1 + jumps) / (1 + _jumps(sample, best, lag))).mean()
    return best if saved > 0.5 else None


def _jumps(sample: bytes, dtype: np.dtype[Any], lag: int) -> Array:
    x = np.frombuffer(sample, dtype)[: SAMPLE // 4 + lag].astype(np.float64)
    jumps: Array = np.abs(x[lag:] - x[:-lag])
    return jumps


def _wild(jumps: Array, dtype: np.dtype[Any]) -> bool:
    """Whether integers often leap across a quarter of their range."""
    return bool((jumps > 256.0**dtype.itemsize / 4).mean() > 0.03)


def _absurd_share(values: Array) -> float:
    """The fraction of floats too large or small for any unit, ignoring 0, infinity and NaN."""
    sizes = np.abs(values[: SAMPLE // 4].astype(np.float64))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(((sizes < 1e-18) | (sizes > 1e10)).mean()) if len(sizes) else 0.0


def _float_type(sample: bytes) -> np.dtype[Any] | None:
    # Whole numbers in float64 also pass as float32, with a zero between each two.
    whole = not np.frombuffer(sample, "<u4")[::2].any()
    for name in ("<f8",) * whole + ("<f4", "<f8", ">f4", ">f8"):
        values = np.frombuffer(sample, name)
        if (np.isfinite(values) & (values != 0)).mean() > 0.3 and _absurd_share(values) < 0.005:
            return np.dtype(name)
    return None


def _centred(values: Array) -> Array:
    """The values clipped to limit outliers, centred on 0 and scaled to lie within ±1."""
    x = values.astype(np.float64)
    few = x[::31]
    few = np.sort(few[np.isfinite(few)])
    if not len(few):
        return np.zeros(len(x), np.float32)
    low, high = few[len(few) // 200], few[-1 - len(few) // 200]
    x = np.fmin(np.fmax(x, low), high)
    centred: Array = ((x - x.mean()) / (high - low or 1)).astype(np.float32)
    return centred


def _step(x: Array, lag: int) -> float:
    return float(np.abs(x[lag:] - x[:-lag]).mean())


def _better_count(x: Array, n: int) -> int | None:
    """A channel count more likely than `n`, or None.

    It is the lag at which values are most alike, if `n` channels cannot explain that likeness.
    """
    reach = min(max(_MOST_CHANNELS, 2 * n), len(x) // _FEWEST_FRAMES)
    alike = np.fft.irfft(np.abs(np.fft.rfft(x, SAMPLE)) ** 2)[: reach + 2]
    peaks = alike[1:-1] - np.maximum(alike[:-2], alike[2:])
    lags = {int(i) + 1 for score in (alike[1:-1], peaks) for i in np.argsort(score)[-2:]}
    # If the channels differ only in their offsets, any multiple of the true count may peak highest.
    top = int(peaks.argmax()) + 1
    lags |= {lag for lag in range(1, top) if top % lag == 0 and alike[lag] > 0.8 * alike[top]}
    steps = {lag: _step(x, lag) for lag in sorted(lags)}
    own = _step(x, n)
    better = [
        lag
        for lag, step in steps.items()
        if 0 < step < 0.9 * own and not _is_rhythm(x, n, lag) and _on_all_channels(x, n, lag)
    ]
    least = min((steps[lag] for lag in better), default=0.0)
    return next((lag for lag in better if steps[lag] < 1.05 * least), None)


def _is_rhythm(x: Array, n: int, lag: int) -> bool:
    """Whether a tone or a filter's ringing in `n` channels could explain the likeness at `lag`."""
    # A signal common to all channels is as alike at adjacent lags; a true frame length is not.
    if lag % n:
        return lag > n and _step(x, lag) > 0.97 * min(_step(x, lag - 1), _step(x, lag + 1))
    smooth = _step(x, 2 * n) > 1.3 * _step(x, n)
    chance = 4 / (len(x) / n) ** 0.5
    return smooth or _step(x, lag) > (1 - max(0.18, chance)) * _step(x, 7 * lag + n)


def _on_all_channels(x: Array, n: int, lag: int) -> bool:
    """Whether values are more alike at `lag` than at `n`, both within and across frames.

    Noise common to all channels makes them more alike only within a frame.
    """
    far = (11 if 11 * n % lag else 13) * n  # high-passed noise is least alike one frame apart
    frames = (len(x) - max(lag, far)) // n
    near, distant, other = (
        np.abs(x[k : k + frames * n] - x[: frames * n]).reshape(frames, n).mean(axis=0)
        for k in (n, far, lag)
    )
    own = np.minimum(near, distant)
    own = np.minimum(own, np.roll(own, -lag))
    across = np.arange(n) + lag >= n
    for columns in (across, ~across) if lag < n else (across,):
        live = columns & (own > 0)
        ratios = np.sort(other[live] / own[live])
        chance = 8 / np.sqrt(frames * len(ratios))
        if not len(ratios) or ratios[len(ratios) // 2] > 1 - max(0.1, chance):
            return False
    return True
