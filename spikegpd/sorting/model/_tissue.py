"""The motion of the tissue along a probe, and what it does to a waveform."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spikegpd._support.lazy import unlocked_property
from spikegpd._support.types import Floats, Ints
from spikegpd.sorting.model._frame import Frame
from spikegpd.sorting.model._parameters import MOTION

#: Waveforms are translated in steps of this many µm.
STEP_UM = 0.25
#: Keeps the interpolation stable where two contacts nearly coincide.
RIDGE = 1e-4
#: A basis function of the displacement is dropped if it has under this share of the prior's
#: variance.
LEFT_OUT_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Tissue:
    """The tissue's displacement: linear between depths, and constant within a time bin."""

    depths_um: Floats
    #: Time bins of `MOTION.bin_s` x depths: the displacement, positive towards greater depths
    displacement_um: Floats

    def bins(self, seconds: Floats) -> Ints:
        return np.asarray(
            (seconds / MOTION.bin_s).astype(int).clip(0, len(self.displacement_um) - 1)
        )

    def between(self, depths_um: Floats | float) -> tuple[Ints, Floats]:
        """For each depth, the column before it and its fraction of the way to the next column."""
        columns = np.interp(depths_um, self.depths_um, np.arange(len(self.depths_um)))
        before = np.minimum(columns.astype(int), len(self.depths_um) - 2)
        return before, columns - before

    def at(self, seconds: Floats, depths_um: Floats | float) -> Floats:
        bins, (before, share) = self.bins(seconds), self.between(depths_um)
        table = self.displacement_um
        return np.asarray((1 - share) * table[bins, before] + share * table[bins, before + 1])

    @unlocked_property
    def grid_um(self) -> Floats:
        """An even grid of displacements that covers the range of the motion."""
        low, high = self.displacement_um.min() - STEP_UM, self.displacement_um.max() + STEP_UM
        return np.linspace(low, high, round((high - low) / MOTION.grid_um) + 2)

    @unlocked_property
    def curves(self) -> Floats:
        """Grid x functions: the basis of a smooth Gaussian process over the displacement.

        The weights of the functions are standard normal. The constant part is removed, so a probe
        that stays still has no functions.
        """
        distances = np.subtract.outer(self.grid_um, self.grid_um) / MOTION.misfit_length_um
        covariance = np.exp(-np.square(distances) / 2)
        covariance -= covariance.mean(axis=0)
        covariance -= covariance.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(covariance)
        kept = variances > LEFT_OUT_VARIANCE * len(variances)
        return np.asarray(axes[:, kept] * np.sqrt(variances[kept]))

    @property
    def moves(self) -> bool:
        return bool(self.curves.size)


class Place(NamedTuple):
    """Where in the tissue a unit lies."""

    tissue: Tissue
    depth_um: float

    def displacement_um(self, seconds: Floats) -> Floats:
        return self.tissue.at(seconds, self.depth_um)

    def along(self, table: Floats, seconds: Floats) -> Floats:
        """Interpolate a table at the unit's displacement at each time, giving times x columns.

        The table has a row for each displacement on the tissue's grid.
        """
        return rows_at(self.displacement_um(seconds), self.tissue.grid_um, table)


def rows_at(wanted: Floats, known: Floats, table: Floats) -> Floats:
    """Interpolate linearly between the rows of a table, holding the end rows beyond its ends."""
    rows = np.interp(wanted, known, np.arange(len(known)))
    before = rows.astype(int)
    step = table[np.minimum(before + 1, len(known) - 1)] - table[before]
    return np.asarray(table[before] + (rows - before)[:, None] * step, np.float32)


class Translation:
    """Moves whitened waveforms along the probe, by kriging between the contacts.

    The map is a rotation in the space of channels, so it is invertible and leaves the noise white.
    """

    def __init__(self, positions_um: Floats, whitening: Floats) -> None:
        def kriging(displacement_um: float) -> Floats:
            sources = positions_um - [0, displacement_um]
            apart = np.linalg.norm(sources[:, None] - positions_um, axis=2) / MOTION.kriging_um
            return np.asarray((1 + apart) * np.exp(-apart))  # Matérn's kernel of order 3/2

        inverse = np.linalg.inv(kriging(0) + RIDGE * np.eye(len(whitening)))
        slope = whitening @ (kriging(0.5) - kriging(-0.5)) @ inverse @ np.linalg.pinv(whitening)
        #: Channels x channels: the change of a waveform for each µm
        self.slope: Floats = ((slope - slope.T) / 2).astype(np.float32)
        self._angles, self._axes = np.linalg.eigh(1j * self.slope)

    def __call__(self, waveforms: Floats, displacements_um: Floats) -> Floats:
        """Move each waveform by its displacement. A single waveform is moved by each in turn."""
        steps, which = np.unique(np.round(displacements_um / STEP_UM), return_inverse=True)
        turns = np.exp(-1j * STEP_UM * steps[:, None, None] * self._angles)
        rotations = ((self._axes * turns) @ self._axes.conj().T).real.astype(np.float32)
        return np.asarray(rotations[which] @ waveforms)


def translation(frame: Frame, channels: Ints) -> Translation:
    assert frame.probe_um is not None
    whitening = frame.whitener.taps_among(channels)[:, :, 0]
    return _translation(frame.probe_um[channels].tobytes(), whitening.tobytes(), len(channels))


@lru_cache(1024)
def _translation(positions: bytes, whitening: bytes, count: int) -> Translation:
    return Translation(*(np.frombuffer(each).reshape(count, -1) for each in (positions, whitening)))
