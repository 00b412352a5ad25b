"""A first estimate of the tissue's motion, from the locations of the detector's spikes.

Each time bin is registered to a map of the spikes' density by depth, size and lateral position, as
in Kilosort 2.5 (Steinmetz and others 2021). Viterbi's algorithm finds the best path with a penalty
on its length, so a probe that shows no motion gets none.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from spikegpd._support.jit import compiled
from spikegpd._support.types import Floats, Ints
from spikegpd.sorting.model._locations import Located
from spikegpd.sorting.model._parameters import MOTION
from spikegpd.sorting.model._tissue import Tissue


def initial_motion(spikes: Located, depths_um: Floats, duration_s: float) -> Tissue:
    """The motion, with a median of 0 at each depth. `depths_um` are the contacts' depths."""
    count = max(round(np.ptp(depths_um) / MOTION.depth_spacing_um), 1) + 1
    n_bins = int(duration_s / MOTION.bin_s) + 1
    tissue = Tissue(np.linspace(depths_um.min(), depths_um.max(), count), np.zeros((n_bins, count)))
    if len(spikes.seconds):
        registration = _Registration(tissue, spikes)
        registration.follow_rigidly()
        for _ in range(MOTION.n_rounds_by_depth):
            registration.refit_by_depth()
    return Tissue(tissue.depths_um, tissue.displacement_um - np.median(tissue.displacement_um, 0))


class _Registration:
    """Registers spikes to their density map, and updates the tissue's displacements in place."""

    def __init__(self, tissue: Tissue, spikes: Located) -> None:
        self._tissue = tissue
        self._spikes = spikes
        self._bins = tissue.bins(spikes.seconds)
        n_sizes, n_sides = MOTION.map_ranks
        self._kinds = _ranks(spikes.sizes, n_sizes) * n_sides + _ranks(spikes.sides_um, n_sides)
        self._reach = round(MOTION.max_jump_um / MOTION.map_step_um)

    def follow_rigidly(self) -> None:
        """Estimate one displacement for all depths, registering each stretch to those before.

        A map of the whole recording would show each neuron at every depth that it visits.
        """
        motion, done = self._tissue.displacement_um, MOTION.n_first_bins
        while done < len(motion):
            stretch = max(round(MOTION.map_growth_share * done), MOTION.n_first_bins)
            stop = min(done + stretch, len(motion))
            first, last = self._bins.searchsorted([done, stop])
            motion[done:] = motion[done - 1]
            rows, log_density = self._mapped(first, last)
            new = self._kinds[first:last], rows[first:], self._bins[first:last] - done + 1
            table = np.zeros((stop - done + 1, 2 * self._reach + 1), np.float32)
            _add_likelihoods(log_density, *new, np.ones(last - first), table)
            table[0] = np.where(np.arange(table.shape[1]) == self._reach, 0, -np.inf)
            motion[done:stop] += self._path_um(table)[1:, None]
            done = stop

    def refit_by_depth(self) -> None:
        motion = self._tissue.displacement_um
        rows, log_density = self._mapped(len(self._bins), len(self._bins))
        columns, shares = self._tissue.between(self._spikes.depths_um)
        order = np.argsort(columns, kind="stable")
        for column in range(motion.shape[1]):
            own = order[slice(*columns.searchsorted([column - 2, column + 2], sorter=order))]
            weights = (1 - np.abs(columns[own] + shares[own] - column) / 1.5).clip(0)
            table = np.zeros((len(motion), 2 * self._reach + 1), np.float32)
            _add_likelihoods(
                log_density, self._kinds[own], rows[own], self._bins[own], weights, table
            )
            motion[:, column] += self._path_um(table)

    def _path_um(self, table: Floats) -> Floats:
        path = best_path(table, MOTION.path_cost_per_um * MOTION.map_step_um)
        return MOTION.map_step_um * (path - self._reach)

    def _mapped(self, n_mapped: int, n_placed: int) -> tuple[Ints, Floats]:
        """The motion-corrected depth bins of the first `n_placed` spikes, and the map.

        The map is the log-density of the first `n_mapped` spikes, as kinds of spike x depth bins.
        """
        seconds, depths_um = self._spikes.seconds[:n_placed], self._spikes.depths_um[:n_placed]
        at_rest = (depths_um - self._tissue.at(seconds, depths_um)) / MOTION.map_step_um
        low = at_rest.min(initial=self._tissue.depths_um[0] / MOTION.map_step_um)
        rows = np.round(at_rest - low).astype(int) + self._reach
        width = rows.max(initial=self._reach) + self._reach + 1
        cells = self._kinds[:n_mapped] * width + rows[:n_mapped]
        counts = np.bincount(cells, minlength=np.prod(MOTION.map_ranks) * width)
        by_kind = counts.astype(np.float32).reshape(*MOTION.map_ranks, width)
        density = gaussian_filter(by_kind, MOTION.map_smoothing).reshape(-1, width)
        return rows, np.log(density + MOTION.stray_share * density.mean() + 1e-9)


def _ranks(values: Floats, count: int) -> Ints:
    return np.asarray(np.quantile(values, np.arange(1, count) / count).searchsorted(values))


@compiled
def _add_likelihoods(
    log_density: Floats, kinds: Ints, rows: Ints, bins: Ints, weights: Floats, table: Floats
) -> None:
    """Add the spikes' weighted log-likelihoods to `table`, which is time bins x shifts.

    A shift adds to the present displacement, and the middle one is 0.
    """
    last = table.shape[1] - 1
    for i in range(len(rows)):
        source, target = log_density[kinds[i]][rows[i] - last // 2 :], table[bins[i]]
        for k in range(last + 1):
            target[k] += weights[i] * source[last - k]


@compiled
def best_path(table: Floats, step_cost: float) -> Ints:
    """By Viterbi's algorithm, the column in each row that maximises the penalised sum.

    Each column moved between one row and the next costs `step_cost`.
    """
    n_rows, n_columns = table.shape
    totals, sources = np.empty(n_columns), np.empty(table.shape, np.int16)
    for k in range(n_columns):
        totals[k] = -1e-6 * abs(k - n_columns // 2)  # without evidence, stay in the middle
    for row in range(n_rows):
        for k in range(n_columns):
            sources[row, k] = k
        for k in range(1, n_columns):
            if totals[k - 1] - step_cost > totals[k]:
                totals[k], sources[row, k] = totals[k - 1] - step_cost, sources[row, k - 1]
        for k in range(n_columns - 2, -1, -1):
            if totals[k + 1] - step_cost > totals[k]:
                totals[k], sources[row, k] = totals[k + 1] - step_cost, sources[row, k + 1]
        for k in range(n_columns):
            totals[k] += table[row, k]
    path, column = np.empty(n_rows, np.int64), 0
    for k in range(n_columns):
        column = k if totals[k] > totals[column] else column
    for row in range(n_rows - 1, -1, -1):
        path[row], column = column, sources[row, column]
    return path
