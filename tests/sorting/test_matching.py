"""The matcher's loops, against plain sums and planted spikes."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import probe_positions, sizes_on, spike

from spikegpd.sorting.matching import AMPLITUDE, POSITION, TEMPLATE, Matcher, _sweeps
from spikegpd.sorting.matching._state import PHASES
from spikegpd.sorting.model import History, Template, cut

FRAME = SimpleNamespace(per_second=15_000, length=69, before=24)
FRAME.noise_along = lambda white: np.ones(white.shape[1], np.float32)


def neurons(seed, count=40, rows=16):
    """Crowded, each on the 12 channels around it."""
    rng, positions, templates = np.random.default_rng(seed), probe_positions(rows), []
    for unit in range(count):
        place = rng.uniform([-8, 0, 8], [40, 20 * rows, 30])
        sizes = sizes_on(positions, *place, rng.uniform(8, 40))
        channels = np.sort(np.argsort(-sizes)[:12])
        shapes = [spike(rng.uniform(0.12, 0.2))[96:165] for _ in range(2)]
        mixing = rng.uniform(0, 0.3, (12, 1))
        waveform = sizes[channels, None] * ((1 - mixing) * shapes[0] + mixing * shapes[1])
        templates.append(Template(channels, waveform.astype(np.float32), 5.0, 0.1, unit))
    return templates


def signal_of(matcher, which, positions, length):
    spikes = np.column_stack([which, positions, np.ones((len(which), 2))])
    return -matcher.residual(np.zeros((32, length), np.float32), spikes)


@pytest.mark.parametrize("length", [70, 75, 130, 1100, 2150])
def test_scores_are_correlations(length):
    matcher = Matcher(neurons(0, 5), FRAME)
    white = np.random.default_rng(length).normal(size=(32, length)).astype(np.float32)
    for scores, own, waveform in zip(
        matcher.scores(white), matcher.channels, matcher.waveforms, strict=True
    ):
        plain = sum(map(np.correlate, white[own], waveform))
        np.testing.assert_allclose(scores[: len(plain)], plain, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_overlaps_are_the_scores_of_a_lone_spike(seed):
    matcher = Matcher(neurons(seed), FRAME)
    table, norms = matcher._model.overlaps, np.sqrt(matcher.energy)
    for u, phase in enumerate(range(PHASES + 1)):
        left = matcher.scores(signal_of(matcher, [u], [200 + phase / PHASES], 400))
        for k in range(table.starts[u], table.starts[u + 1]):
            first, count = 200 + table.first_lags[k], table.n_lags[k]
            row = table.values[table.offsets[k] + phase * count :][:count]
            left[table.others[k], first : first + count] -= row
        assert np.abs(left / norms[:, None]).max() < 0.45


@pytest.mark.parametrize("length", [3, 8, 20, 69, 140])
def test_snippets_at_whole_positions_are_slices_with_zeros_beyond_the_ends(length):
    traces = np.random.default_rng(0).normal(size=(3, 200)).astype(np.float32)
    starts, padded = np.array([-300, -5, 0, 30, 190, 400]), np.pad(traces, [(0, 0), (400, 400)])
    expected = [padded[[2, 0], 400 + start :][:, :length] for start in starts]
    np.testing.assert_allclose(cut(traces, np.array([2, 0]), starts, length), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_crowd_of_colliding_spikes_is_matched(seed):
    rng, matcher = np.random.default_rng(seed), Matcher(neurons(seed), FRAME)
    positions = np.sort(rng.uniform(200, 29_800, 700))
    which = np.tile(rng.permutation(40), 18)[:700]
    white = signal_of(matcher, which, positions, 30_000)
    white += rng.standard_normal(white.shape, np.float32)
    found = matcher.match(white, np.ones(30_000, np.float32)).spikes
    hits = (found[:, TEMPLATE] == which[:, None]) & (
        abs(found[:, POSITION] - positions[:, None]) < 1
    )
    assert hits.any(axis=1).mean() > 0.98 and hits.any(axis=0).mean() > 0.98
    assert np.median(np.abs(found[:, AMPLITUDE] - 1)) < 0.03


def test_a_spike_beside_a_larger_one_is_not_shared_out_among_worse_templates():
    """The larger spike touches the right template, and none of those that fit a part of it."""

    def on(channels, size, unit):
        waveform = np.outer(np.full(len(channels), size), spike()[96:165]).astype(np.float32)
        return Template(np.array(channels), waveform, 5.0, 0.1, unit)

    parts = [on([channel], 10, 1 + channel) for channel in range(1, 8)]
    matcher = Matcher([on([0, 8, 9], 40, 0), on(range(8), 10, 1), *parts], FRAME)
    white = signal_of(matcher, [0, 1], [300, 312], 700)
    found = matcher.match(white, np.ones(700, np.float32)).spikes
    assert found[:, TEMPLATE].tolist() == [0, 1]


def test_a_history_costs_no_work_far_from_its_unit(monkeypatch):
    visited = []

    def recording(loop, turns_at):
        def recorded(*arguments):
            spikes, turns = arguments[2], arguments[turns_at]
            rows = turns if turns_at == 3 else arguments[3][turns]
            visited.append(set(spikes[rows, TEMPLATE].astype(int).tolist()))
            return loop(*arguments)

        return recorded

    monkeypatch.setattr(_sweeps, "refine", recording(_sweeps.refine, 4))
    monkeypatch.setattr(_sweeps, "rate", recording(_sweeps.rate, 3))
    templates = neurons(0)
    templates[0].history = History(
        0.01, np.arange(2.0), np.full(2, 5.0), np.ones(2), np.ones(2) / 9
    )
    far = {t.unit for t in templates if not set(t.channels) & set(templates[0].channels)}
    matcher, which = Matcher(templates, FRAME), np.tile(np.arange(40), 2)
    white = signal_of(matcher, which, 300 + 150 * np.arange(80), 13_000)
    found = matcher.spikes(white, np.ones(13_000, np.float32), sweeps=1)
    assert found[:, TEMPLATE].tolist() == which.tolist()
    assert len(far) > 10 and far <= visited[0] and len(visited) > 1
    assert all(0 in again and not again & far for again in visited[1:])
