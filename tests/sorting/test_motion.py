"""The motion of a probe's tissue, against the motion that made the recording."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import (
    RATE,
    accuracies,
    assert_same,
    at_rest,
    probe,
    probe_positions,
    sizes_on,
    sort,
    tetrode,
    wandering,
)
from scipy.linalg import expm

import spikegpd
from spikegpd.errors import SpikeGPDError
from spikegpd.report import plot_motion, write_report
from spikegpd.sorting.clustering._parts import _halved
from spikegpd.sorting.model import Located, MotionObservations, Tissue, TissueFit, initial_motion
from spikegpd.sorting.model._framing import as_probe
from spikegpd.sorting.model._tissue import Translation
from spikegpd.sorting.model._tissue_start import best_path

pytestmark = pytest.mark.filterwarnings("ignore::spikegpd.errors.SpikeGPDWarning")
POSITIONS = probe_positions()


@cache
def sorted_probe(motion):
    return sort(probe(motion).traces, positions=POSITIONS)


def error_um(found, true):
    """The root mean square, without each depth's arbitrary zero."""
    return np.std(found - true, axis=0).max()


def test_a_moving_probe_is_sorted_as_well_as_a_still_one():
    for motion in (at_rest, wandering):
        result = sorted_probe(motion)
        assert accuracies(result, probe(motion)).mean() > 0.97
        assert result.n_units <= 26 and result.quality.single.sum() >= 20


def test_slow_neurons_need_the_tissues_motion(needs):
    def none(spikes, depths_um, duration_s):
        found = initial_motion(spikes, depths_um, duration_s)
        return Tissue(found.depths_um, 0 * found.displacement_um)

    def far(seconds, depth):
        return 35.0 * (seconds > 15)

    truth = probe(far, seed=1)
    check = lambda: accuracies(sort(truth.traces, positions=POSITIONS), truth).mean() > 0.88  # noqa: E731
    needs(check, "_groups.initial_motion", none)


def test_a_long_drift_is_followed_beyond_the_sample(set_parameter):
    def far(seconds, depth):
        return 1.5 * (seconds - 20) + 0 * depth

    set_parameter("clustering._parameters.LEARNING.sample_chunks", 7)
    truth = probe(far, 40, rows=18, slowest_hz=2)
    result = sort(truth.traces, positions=probe_positions(18))
    assert np.quantile(accuracies(result, truth), 0.2) > 0.95
    assert error_um(result.motion.displacement, far(result.motion.time[:, None], 0)) < 3


def test_spikes_that_waited_on_disk_are_the_same(monkeypatch):
    in_memory = sort(tetrode().traces)
    monkeypatch.setattr("spikegpd._support.spool.MEMORY_BYTES", 100)
    monkeypatch.setattr("spikegpd.sorting._assemble.ROWS_AT_ONCE", 7)
    assert_same(sort(tetrode().traces), in_memory)


def test_the_motion_is_that_of_the_tissue():
    motion = sorted_probe(wandering).motion
    assert np.asarray(motion).shape == (len(motion.time), len(motion.depth)) == (120, 2)
    true = wandering(motion.time[:, None], motion.depth)
    assert error_um(motion.displacement.mean(axis=1), true.mean(axis=1)) < 1
    assert error_um(motion.displacement, true) < 2 < true.std(axis=0).min() / 2
    assert np.abs(sorted_probe(at_rest).motion).max() < 1


def test_the_motion_is_saved_and_survives_curation(tmp_path):
    result = sorted_probe(wandering)
    assert_same(spikegpd.load(result.save(tmp_path / "units.h5")).motion, result.motion)
    assert_same(spikegpd.curate(result, discard=[0]).motion, result.motion)


def test_a_jump_between_segments_and_a_probe_along_x():
    first, second = np.split(probe().traces, [round(17.1 * RATE)])
    result = sort([first, second], stack="segments", positions=POSITIONS[:, ::-1])
    motion = result.motion
    seconds = motion.sample_index / RATE + 17.1 * motion.segment
    assert (motion.sample_index < result.segment_lengths[motion.segment]).all()
    assert error_um(motion.displacement, wandering(seconds[:, None], motion.depth)) < 1.5


def test_each_shank_has_its_own_motion():
    traces = np.hstack(
        [probe(motion).traces[: round(20 * RATE)] for motion in (at_rest, wandering)]
    )
    positions = np.r_[POSITIONS, POSITIONS + np.array([250, 0])]
    motion = sort(traces, positions=positions, groups=[range(24), range(24, 48)]).motion
    ranges = np.ptp(motion.displacement, axis=0)
    assert ranges[motion.group == 0].max() < 2 and ranges[motion.group == 1].min() > 10


def test_known_units_are_found_again_on_a_probe_that_goes_on_moving():
    truth, half = probe(), round(15 * RATE)
    first = sort(truth.traces[:half], positions=POSITIONS)
    second = sort(truth.traces[half:], units=first)
    both = replace(
        first,
        sample_index=np.r_[first.sample_index, half + second.sample_index],
        unit=np.r_[first.unit, second.unit],
    )
    assert np.median(accuracies(both, truth)) > 0.95


def test_what_is_no_probe_has_no_motion():
    square = [[0, 0], [0, 25], [25, 0], [25, 25]]
    assert sort(tetrode().traces).motion is None
    result = sort(tetrode().traces, positions=square)
    assert result.motion is None
    with pytest.raises(SpikeGPDError, match="no motion"):
        plot_motion(result)
    tetrodes = np.concatenate([np.add(square, [0, 300 * k]) for k in range(4)])
    sparse = np.array(list(itertools.product(range(0, 1600, 400), repeat=2)))
    assert as_probe(tetrodes) is None and as_probe(sparse) is None
    assert as_probe(POSITIONS) is not None


def test_a_probe_with_next_to_no_spikes():
    result = sort(probe(at_rest, 4, 1, slowest_hz=5).traces, positions=POSITIONS)
    assert result.n_units == 1 and np.abs(result.motion).max() < 1


def test_the_report_draws_the_motion_over_the_spikes():
    result = sorted_probe(wandering)
    ax, motion = plot_motion(result), result.motion
    assert len(ax.images) == 1
    for line, depth, column in zip(ax.lines, motion.depth, motion.displacement.T, strict=True):
        np.testing.assert_allclose(line.get_ydata(), depth + column)
    with pytest.raises(SpikeGPDError, match="Group 3 has no motion"):
        plot_motion(result, group=3)


def test_the_page_has_the_motion(tmp_path):
    result = sort(probe(at_rest, 4, 1, slowest_hz=5).traces, positions=POSITIONS)
    assert "s motion" in write_report(result, tmp_path / "report.html").read_text()


def scattered(motion, seconds, seed, active=lambda times, depth: np.ones(len(times), bool)):
    """The places of the spikes of 80 neurons on 600 µm, each seen with an error of 3 µm."""
    rng, rows = np.random.default_rng(seed), []
    for depth in rng.uniform(0, 600, 80):
        times = rng.uniform(0, seconds, round(seconds * np.exp(rng.uniform(-1, 3))))
        times = times[active(times, depth)]
        errors = rng.normal(size=(3, len(times)))
        depths = depth + motion(times, depth) + 3 * errors[0]
        sides, sizes = rng.uniform(0, 32) + 3 * errors[1], np.exp(rng.uniform(0, 2) + errors[2] / 8)
        rows.append([times, depths, sides, sizes])
    table = np.concatenate(rows, axis=1)
    return Located(*table[:, table[0].argsort()])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "motion",
    [
        lambda t, y: 25.0 * (t // 20 % 2),
        lambda t, y: t * (0.6 + y / 3000),
        lambda t, y: 6 * np.sin(t) + 0 * y,
    ],
    ids=["jumps", "far", "fast"],
)
def test_the_first_estimate_follows_any_motion(motion, seed):
    found = initial_motion(scattered(motion, 100, seed), np.array([0, 600]), 100)
    times = 0.25 * np.arange(len(found.displacement_um) - 1)[:, None] + 0.125
    assert error_um(found.displacement_um[:-1], motion(times, found.depths_um)) < 2.5


@pytest.mark.parametrize("seed", range(3))
def test_neurons_that_take_turns_are_no_motion(seed):
    def active(times, depth):
        return (times // 10 % 2 == round(depth * 1000) % 2) | (round(depth * 1000) % 3 == 0)

    found = initial_motion(scattered(at_rest, 100, seed, active), np.array([0, 600]), 100)
    assert np.abs(found.displacement_um).max() <= 2


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_is_that_of_a_full_search(seed):
    table = np.random.default_rng(seed).normal(0, 2, (5, 4)).astype(np.float32)
    best = max(
        itertools.product(range(4), repeat=5),
        key=lambda path: table[range(5), path].sum() - 0.7 * np.abs(np.diff(path)).sum(),
    )
    assert tuple(best_path(table, 0.7)) == best


def test_matched_spikes_refine_the_motion_and_keep_its_jump():
    rng, depths = np.random.default_rng(0), np.array([0.0, 200, 400])
    true = wandering(np.arange(120)[:, None] / 4, depths)
    seconds, places = rng.uniform(0, 30, 20_000), rng.uniform(0, 400, 20_000)
    seen = Tissue(depths, true).at(seconds, places) + rng.normal(size=len(places))
    fit = TissueFit(Tissue(depths, true + rng.normal(0, 2, true.shape)))
    fit.add(MotionObservations(seconds, places, seen, np.ones(len(seen))))
    assert np.abs(fit.solved().displacement_um - true).max() < 0.8


@pytest.mark.parametrize("displacement", [-12.0, -4.0, 3.0, 9.0])
def test_a_translation_moves_a_neuron_and_can_be_undone(displacement):
    move = Translation(POSITIONS, np.eye(24))
    here, there = (sizes_on(POSITIONS, 10, 110 + d, 25, 20)[:, None] for d in (0, displacement))
    moved = move(here, np.array([displacement]))
    assert np.linalg.norm(moved - there) < 0.25 * np.linalg.norm(here - there)
    np.testing.assert_allclose(moved[0], expm(displacement * move.slope) @ here, atol=1e-3)
    np.testing.assert_allclose(move(moved, np.array([-displacement]))[0], here, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_parts_of_a_probe_hold_each_unit_once_and_keep_twins_together(seed):
    rng = np.random.default_rng(seed)
    centres = np.repeat(rng.uniform([0, 0], [32, 2000], (200, 2)), 2, axis=0)
    parts = _halved(centres + rng.normal(0, 0.5, centres.shape))
    assert sorted(np.concatenate(parts)) == list(range(400)) and max(map(len, parts)) <= 24
    assert all(len(set(part // 2)) * 2 == len(part) for part in parts)
