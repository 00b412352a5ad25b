"""The errors of a unit that lies close to the noise (Hill, Mehta and Kleinfeld 2011).

A spike's margin is how far its match lies above the matching threshold, in SDs of noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from spikegpd._support.types import Floats
from spikegpd.sorting.matching import MATCHING, log_prior
from spikegpd.sorting.model import Frame, Template, height
from spikegpd.sorting.quality._parameters import QUALITY

#: The means and the SDs that are tried for a unit's margins, in SDs of noise
MEANS = np.arange(-1, 12, 0.1)[:, None, None]
SDS = np.array([1, 1.15, 1.3, 1.5, 1.8])[:, None]
#: The bin edges for the margins. Large margins say little about the threshold, so they share a bin.
EDGES = np.r_[np.arange(0, 4.1, 0.5), np.inf]


class Modelled(NamedTuple):
    """A unit's frame and main template, from the result's model."""

    frame: Frame
    main: Template
    #: All the templates that peak on its channels
    neighbours: list[Template]


class Limit(NamedTuple):
    #: The least size at which a spike is kept, as a share of the unit's usual one
    size_share: float
    #: For each spike, the probability that it is noise or a far neuron that has no unit
    doubts: Floats
    missed_share: float


def limit_of(log_odds: Floats, rate_hz: float, unit: Modelled, threshold_sd: float) -> Limit:
    """A unit's amplitude threshold and the errors near it, from the log-odds of its matches.

    `threshold_sd` is the detection threshold on the unit's channel, in SDs of noise.
    """
    frame, main, neighbours = unit
    spread, energy = np.array(main.spread), np.array(main.energy + 1e-9)
    cost = max(-float(log_prior(np.array(rate_hz), spread, energy, frame.per_second)), 0)
    # A match of z SDs has log-odds of z²/2 - cost.
    margins = np.sqrt(2 * (log_odds + cost).clip(0)) - np.sqrt(2 * cost)
    found_share = _share_over_limit(margins)
    size_share = max(np.sqrt(2 * cost / energy), MATCHING.min_amplitude / 2 + cost / energy)
    if main.needs_detection or frame.coarse:
        peak_sd = abs(height(main, frame)) / frame.whitener.noise[main.lobe.channel]
        found_share *= ndtr(peak_sd - threshold_sd)
        size_share = max(size_share, threshold_sd / (peak_sd + 1e-9))
    # The closer the faintest template is to the threshold, the more neurons lie just under it.
    faintest = np.sqrt(min(t.energy for t in neighbours)) - np.sqrt(2 * cost)
    doubts = ndtr(QUALITY.doubtful_margin_sd - max(faintest, 0) - margins)
    return Limit(float(size_share), doubts, 1 - found_share)


def _share_over_limit(margins: Floats) -> float:
    """The share of a unit's spikes above the threshold, from a Gaussian truncated at 0.

    The share is averaged over a grid of Gaussians, weighted by their likelihoods. The best fit
    alone would jump with a single spike, as a low and wide one fits like a higher, narrow one.
    """
    counts = np.histogram(margins.clip(0), EDGES)[0]
    over = ndtr((MEANS - EDGES) / SDS)  # means x SDs x edges
    likelihoods = np.log(-np.diff(over) / over[..., :1] + 1e-12) @ counts
    return float(np.average(over[..., 0], weights=np.exp(likelihoods - likelihoods.max())))
