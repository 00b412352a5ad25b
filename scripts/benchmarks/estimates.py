"""The false spikes that detection expects, beside those counted on known spikes."""

import argparse
import warnings

import numpy as np
from comparison.hybrid import RATE
from comparison.measure import heading, row
from comparison.recordings import SEED, TOLERANCE_MS, families, on_found_lobes

import spikegpd

ASKED = 0.03, 0.1, 0.2
DETECTED = "steady", "faint", "odour-bursts", "gain-fades", "distant-neurons"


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SEED)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    false_spikes(given.seed)
