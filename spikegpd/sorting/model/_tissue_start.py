"""A first estimate of the tissue's motion, from where the detector's spikes lie.

Each bin of time is registered to a map of the spikes' density, by depth and by kind of spike, as in
Kilosort 2.5 (Steinmetz and others 2021). Viterbi's algorithm finds the path that fits best for its
length, so a probe that shows no motion gets none.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from spikegpd._jit import compiled
from spikegpd._types import Floats, Ints
from spikegpd.sorting.model._locations import Located
from spikegpd.sorting.model._parameters import MOTION
from spikegpd.sorting.model._tissue import Tissue

#: The map's bins of depth, which are also the steps of the path
STEP_UM = 1.0
#: The kinds of spike: so many ranks of size, and of the place across the probe
SIZES, SIDES = 16, 6
#: The SDs by which the map is smoothed, in those ranks and in steps
SMOOTHING = 0.8, 0.5, 2.0
#: The first bins of time make the map. Each further stretch is this share of the time so far.
FIRST_BINS = 8
GROWTH = 0.3
#: The whole recording is then registered this many times more, at each depth by itself.
ROUNDS = 3


def first_tissue(spikes: Located, depths_um: Floats, duration_s: float) -> Tissue:
    """`depths_um` are those of the contacts."""
    count = max(round(np.ptp(depths_um) / MOTION.depth_spacing_um), 1) + 1
    n_bins = int(duration_s / MOTION.bin_s) + 1
    tissue = Tissue(np.linspace(depths_um.min(), depths_um.max(), count), np.zeros((n_bins, count)))
    if len(spikes.seconds):
        registration = _Registration(tissue, spikes)
        registration.follow_rigidly()
        for _ in range(ROUNDS):
            registration.refit_by_depth()
    return Tissue(tissue.depths_um, tissue.displacement_um - np.median(tissue.displacement_um, 0))


class _Registration:
    """Changes a tissue's displacements in place."""

    def __init__(self, tissue: Tissue, spikes: Located) -> None:
        self._tissue = tissue
        self._spikes = spikes
        self._bins = tissue.bins(spikes.seconds)
        self._kinds = _ranks(spikes.sizes, SIZES) * SIDES + _ranks(spikes.sides_um, SIDES)
        self._reach = round(MOTION.max_jump_um / STEP_UM)

    def follow_rigidly(self) -> None:
        """Stretch by stretch, since a map of the whole would show each neuron at all its places."""
        motion, done = self._tissue.displacement_um, FIRST_BINS
        while done < len(motion):
            stop = min(done + max(round(GROWTH * done), FIRST_BINS), len(motion))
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
        return STEP_UM * (best_path(table, MOTION.path_cost_per_um * STEP_UM) - self._reach)

    def _mapped(self, n_mapped: int, n_placed: int) -> tuple[Ints, Floats]:
        """The first spikes' bins of depth at rest, and kinds x those bins: the map of some of them."""
        seconds, depths_um = self._spikes.seconds[:n_placed], self._spikes.depths_um[:n_placed]
        at_rest = (depths_um - self._tissue.at(seconds, depths_um)) / STEP_UM
        low = at_rest.min(initial=self._tissue.depths_um[0] / STEP_UM)
        rows = np.round(at_rest - low).astype(int) + self._reach
        width = rows.max(initial=self._reach) + self._reach + 1
        cells = self._kinds[:n_mapped] * width + rows[:n_mapped]
        counts = np.bincount(cells, minlength=SIZES * SIDES * width).astype(np.float32)
        density = gaussian_filter(counts.reshape(SIZES, SIDES, -1), SMOOTHING).reshape(-1, width)
        return rows, np.log(density + MOTION.stray_share * density.mean() + 1e-9)


def _ranks(values: Floats, count: int) -> Ints:
    return np.asarray(np.quantile(values, np.arange(1, count) / count).searchsorted(values))


@compiled
def _add_likelihoods(
    log_density: Floats, kinds: Ints, rows: Ints, bins: Ints, weights: Floats, table: Floats
) -> None:
    """To bins of time x further displacements, of which the middle one is 0."""
    last = table.shape[1] - 1
    for i in range(len(rows)):
        source, target = log_density[kinds[i]][rows[i] - last // 2 :], table[bins[i]]
        for k in range(last + 1):
            target[k] += weights[i] * source[last - k]


@compiled
def best_path(table: Floats, step_cost: float) -> Ints:
    """The column in each row that gives the highest sum, less a cost for each column moved."""
    n_rows, n_columns = table.shape
    totals, sources = np.empty(n_columns), np.empty(table.shape, np.int16)
    for k in range(n_columns):
        totals[k] = -1e-6 * abs(k - n_columns // 2)  # with no evidence it stays in the middle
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
