"""Refining the tissue's motion by robust least squares, from matched spikes' displacements."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from spikegpd._support.types import Floats
from spikegpd.sorting.model._parameters import MOTION
from spikegpd.sorting.model._tissue import Tissue

#: Steps of iteratively reweighted least squares, which make the prior heavy-tailed and so allow
#: jumps
REWEIGHTINGS = 4


class MotionObservations(NamedTuple):
    """Observations of the tissue's displacement, one for each matched spike."""

    seconds: Floats
    depths_um: Floats
    displacements_um: Floats
    precisions: Floats  # the inverse variance of each displacement, in 1/µm²


class TissueFit:
    """The normal equations of the motion, whose size does not grow with the number of spikes."""

    def __init__(self, tissue: Tissue) -> None:
        self._tissue = tissue
        # A prior that keeps the motion near its previous estimate where there are no spikes
        self._diagonal = np.full(tissue.displacement_um.shape, MOTION.unseen_sd_um**-2.0)
        self._target = self._diagonal * tissue.displacement_um
        self._to_next_depth = np.zeros(tissue.displacement_um.shape)

    def add(self, seen: MotionObservations) -> None:
        bins, (before, share) = (
            self._tissue.bins(seen.seconds),
            self._tissue.between(seen.depths_um),
        )
        for column, weight in ((before, 1 - share), (before + 1, share)):
            np.add.at(self._diagonal, (bins, column), seen.precisions * weight**2)
            np.add.at(
                self._target, (bins, column), seen.precisions * weight * seen.displacements_um
            )
        np.add.at(self._to_next_depth, (bins, before), seen.precisions * share * (1 - share))

    def solved(self) -> Tissue:
        """The most probable motion, if its steps are mostly small and alike at nearby depths."""
        motion = self._tissue.displacement_um
        for done in range(REWEIGHTINGS):
            steps = np.square(np.diff(motion, axis=0)) + (done == 0) * MOTION.unseen_sd_um**2
            variances = MOTION.step_sd_um**2 + steps  # the reweighting for a Cauchy prior
            solution = solveh_banded(self._bands(variances), self._target.ravel(), lower=True)
            motion = solution.reshape(motion.shape)
        return Tissue(self._tissue.depths_um, motion)

    def _bands(self, variances: Floats) -> Floats:
        """The lower bands of the normal equations, given the variance of each step in time."""
        n_depths = len(self._tissue.depths_um)
        bands = np.zeros((n_depths + 2, *self._diagonal.shape))
        bands[0], bands[1] = self._diagonal, self._to_next_depth

        def penalise(precisions: Floats, terms: list[tuple[int, int, int]]) -> None:
            """Add a Gaussian prior of mean 0 on a signed sum of neighbouring displacements.

            Each term is an offset in time bins, an offset in depths and a sign. The terms are in
            ascending order.
            """
            rows, columns = precisions.shape
            for k, (row, column, sign) in enumerate(terms):
                for other_row, other_column, other_sign in terms[k:]:
                    band = bands[(other_row - row) * n_depths + other_column - column]
                    band[row : row + rows, column : column + columns] += (
                        sign * other_sign * precisions
                    )

        penalise(1 / variances, [(0, 0, -1), (1, 0, 1)])
        shear = MOTION.shear_share**2 * (variances[:, 1:] + variances[:, :-1]) / 2
        penalise(1 / shear, [(0, 0, 1), (0, 1, -1), (1, 0, -1), (1, 1, 1)])
        return bands.reshape(len(bands), -1)
