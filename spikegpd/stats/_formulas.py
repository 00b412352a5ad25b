"""The constants of the G-E-GPD law.

With a = (u1 - mu) / sigma, the survival function is

    gamma1 * Q((x - mu) / sigma) + excess          up to u1,
    exp(log_bridge - rate * (x - u1)) + shelf      up to u2,
    exp(log_tail) * (x / u2) ** (-1 / xi)          beyond.

The paper's weights overflow when u1 lies many sigma out. These are taken relative to the
Gaussian's density at u1, and kept as logarithms.
"""

import math
from typing import NamedTuple

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Constants(NamedTuple):
    rate: float
    u1: float
    gamma1: float
    excess: float
    log_bridge: float
    shelf: float
    log_tail: float


def constants(mu: float, sigma: float, u2: float, xi: float) -> Constants:
    rate = (1 + xi) / (xi * u2)
    a = rate * sigma
    u1 = mu + a * sigma
    log_mass = -0.5 * a * a - LOG_ROOT_2PI - math.log(a)
    decay = rate * max(u2 - u1, 0.0)
    beyond_u1 = math.exp(log_mass) * (1 + xi * math.exp(-decay))
    gaussian_beyond = 0.5 * math.erfc(a / math.sqrt(2))
    gamma1 = 1 / (1 - gaussian_beyond + beyond_u1)
    log_bridge = log_mass + math.log(gamma1)
    return Constants(
        rate,
        u1,
        gamma1,
        gamma1 * (beyond_u1 - gaussian_beyond),
        log_bridge,
        xi * math.exp(log_bridge - decay),
        log_bridge - decay + math.log1p(xi),
    )


def junction(mu: float, sigma: float, gap: float, xi: float) -> float:
    """The u2 that lies `gap` beyond u1, which itself depends on u2.

    Fits vary the gap in place of u2, so that u1 <= u2 becomes the simple bound gap >= 0.
    """
    middle = 0.5 * (mu + gap)
    product = (1 + 1 / xi) * sigma * sigma
    root = math.sqrt(middle * middle + product)
    return middle + root if middle >= 0 else product / (root - middle)
