"""What the formats share: a result as spike trains, one a unit or else one a channel."""

import numpy as np

from spikegpd._types import Array
from spikegpd.results import Sorting, Spikes

DESCRIPTIONS = {
    "channel_name": "The channel on which the spikes peak",
    "channel_group": "The number of that channel's tetrode or group",
    "verdict": "single unit or multi-unit",
    "firing_rate": "Spikes a second, over the time that was searched",
    "snr": "The template's peak over the standard deviation of the noise",
    "refractory_violations": "The share of the intervals that are under 2.5 ms",
    "contamination": "Those intervals over the number that chance would give",
    "presence": "The share of the segments, or of the tenths of a lone one, with spikes",
    "separation": "The distance to the nearest other template, in standard deviations of noise",
    "nearest_unit": "The unit of that template",
    "false_share": "An estimate of the share of the spikes that are not the neuron's",
    "missed_share": "An estimate of the share of the neuron's spikes that are missing",
    "reason": "Why the unit has its verdict",
}


def labels(result: Spikes) -> Array:
    """The train of each spike, or -1."""
    return result.unit if isinstance(result, Sorting) else result.channel


def peak_channels(result: Spikes) -> Array:
    """The channel of each train."""
    if isinstance(result, Sorting):
        return result.quality.channel
    return np.arange(len(result.channel_names))


def members(label: Array, count: int) -> list[Array]:
    """For each label from 0 up to `count`, the indices that have it, in order."""
    order = np.argsort(label, kind="stable")
    edges = np.searchsorted(label[order], np.arange(count + 1))
    return [order[edges[i] : edges[i + 1]] for i in range(count)]


def properties(result: Spikes) -> dict[str, Array]:
    """Columns with one row a train, under the names in DESCRIPTIONS."""
    channels = peak_channels(result)
    columns: dict[str, Array] = {
        "channel_name": np.array(result.channel_names, str)[channels],
        "channel_group": result.channel_groups[channels],
    }
    if isinstance(result, Sorting):
        quality = result.quality
        columns |= {"verdict": np.array(quality.verdict, str), "firing_rate": quality.rate}
        columns |= {
            name: np.asarray(getattr(quality, name)) for name in DESCRIPTIONS if name not in columns
        }
    return columns


def end_to_end(result: Spikes) -> Array:
    """The first sample of each segment when each follows the one before."""
    lengths = result.segment_lengths.astype(np.int64)
    return np.cumsum(lengths) - lengths
