"""What spikegpd says of its own errors, beside the errors counted on known spikes."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
from comparison.hybrid import RATE, Case
from comparison.measure import heading, row
from comparison.recordings import SEED, TOLERANCE_MS, families, on_found_lobes

import spikegpd

ASKED = 0.03, 0.1, 0.2
DETECTED = "steady", "faint", "odour-bursts", "gain-fades", "distant-neurons"
#: An estimate of a share is close within the first, and a unit is right from the second accuracy on.
CLOSE, RIGHT = 0.05, 0.8


def is_near(samples: np.ndarray, others: np.ndarray) -> np.ndarray:
    reach, others = TOLERANCE_MS * RATE / 1000, np.sort(others)
    return others.searchsorted(samples - reach) < others.searchsorted(samples + reach, "right")


def false_spikes(seed: int) -> None:
    heading("False spikes", "Expected by default", "Counted", *(f"Share for {a}" for a in ASKED))
    for case in (case for case in families(seed)["Tidy"] if case.name in DETECTED):
        usual, *others = (
            spikegpd.detect(case.traces, sampling_rate=RATE, false_discovery_rate=asked)
            for asked in (None, *ASKED)
        )
        truth = on_found_lobes(case, usual.sample_index)
        row(
            case.name,
            round(np.nansum(usual.thresholds.expected_false)),
            np.sum(~is_near(usual.sample_index, truth)),
            *(np.mean(~is_near(found.sample_index, truth)) for found in others),
        )


def unit_errors(case: Case) -> Iterator[tuple[float, ...]]:
    """For each unit found: its true and estimated missed share, the same for false, and its verdict."""
    found = spikegpd.sort(case.traces, sampling_rate=RATE)
    truth, said = on_found_lobes(case, found.sample_index), found.quality
    neurons = [truth[case.units == unit] for unit in np.unique(case.units)]
    for unit, single in enumerate(said.single):
        own = found.sample_index[found.unit == unit]
        neuron = max(neurons, key=lambda neuron: is_near(own, neuron).sum())
        missed, false = np.mean(~is_near(neuron, own)), np.mean(~is_near(own, neuron))
        yield missed, said.missed_share[unit], false, said.false_share[unit], single


def units(seed: int) -> None:
    errors = np.array([unit for case in families(seed)["Living"] for unit in unit_errors(case)]).T
    heading(f"Of {errors.shape[1]} units", "True mean", "Estimated mean", f"Within {CLOSE}")
    for name, (true, said) in {"`missed_share`": errors[:2], "`false_share`": errors[2:4]}.items():
        row(name, true.mean(), np.nanmean(said), np.sum(np.abs(true - said) <= CLOSE))
    missed, _, false, _, single = errors
    is_right = 1 / (1 / (1 - missed) + 1 / (1 - false) - 1) >= RIGHT
    heading("Units", f"Accuracy of {RIGHT} or more", "Less")
    for name, chosen in {"Called single": single == 1, "Not called single": single == 0}.items():
        row(name, np.sum(chosen & is_right), np.sum(chosen & ~is_right))


if __name__ == "__main__":
    tables = {"detection": false_spikes, "sorting": units}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seed", type=int, default=SEED)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    tables[given.table](given.seed)
