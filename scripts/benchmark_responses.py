"""The time that `responses` takes, and its false alarms where nothing responds."""

import time
import warnings
from dataclasses import replace

import numpy as np

import spikegpd
from spikegpd.analysis._significance import discoveries

RATE, PERIOD = 15_000, 5.0
rng = np.random.default_rng(2026)


def poisson(seconds: float, hertz: float) -> np.ndarray:
    return np.sort(rng.uniform(0, seconds, rng.poisson(hertz * seconds)))


def bursting(seconds: float) -> np.ndarray:
    """Bursts of ten spikes on average, every 2 s."""
    bursts = [start + 0.006 * np.arange(rng.geometric(0.1)) for start in poisson(seconds - 1, 0.5)]
    return np.concatenate([[], *bursts])


def wandering(seconds: float) -> np.ndarray:
    """40 Hz or silent, for 4 s at a time."""
    times, switches = poisson(seconds, 40), rng.exponential(4, int(seconds) + 20).cumsum()
    return times[switches.searchsorted(times) % 2 == rng.integers(2)]


def responding(seconds: float) -> np.ndarray:
    times = poisson(seconds, 30)
    return times[((times - 3) % PERIOD < 1) | (rng.random(len(times)) < 0.3)]


def result_of(trains: list[np.ndarray], trials: int, stimuli: int) -> spikegpd.Spikes:
    """With a channel for each train."""
    base = spikegpd.detect(rng.normal(size=(RATE, len(trains))), sampling_rate=RATE)
    samples = (np.concatenate(trains) * RATE).astype(np.int64)
    order = np.argsort(samples)
    result = replace(
        base,
        sample_index=samples[order],
        channel=np.repeat(np.arange(len(trains)), [len(train) for train in trains])[order],
        segment=np.zeros(len(samples), np.int32),
        segment_lengths=np.array([round(PERIOD * trials * RATE)]),
    )
    events = {"onset": 3 + PERIOD * np.arange(trials), "stimulus": np.arange(trials) % stimuli}
    return result.with_events(events)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for stimuli in (1, 5, 20):
        result = result_of([responding(1000 * PERIOD) for _ in range(100)], 1000, stimuli)
        start = time.perf_counter()
        spikegpd.responses(result)
        print(f"100 trains, 1,000 trials of {stimuli} stimuli: {time.perf_counter() - start:.1f} s")
    cells = {
        "steady": lambda seconds: poisson(seconds, 10),
        "sparse": lambda seconds: poisson(seconds, 0.3),
        "bursting": bursting,
        "wandering": wandering,
    }
    for name, fire in cells.items():
        result = result_of([fire(2000 * PERIOD) for _ in range(100)], 2000, 100)
        p_values = spikegpd.responses(result).p_value.to_numpy()
        flagged = np.mean([discoveries(table).any() for table in p_values.reshape(-1, 20)])
        print(
            f"{name}: {np.mean(p_values <= 0.05):.1%} under 0.05; {flagged:.1%} of tables flag any"
        )
