"""A set of snippets fitted as one unit, with its mean waveform and its drift."""

import numpy as np

from spikegpd._support.lazy import unlocked_property
from spikegpd._support.types import Bools, Floats
from spikegpd.sorting.clustering._features import features_of
from spikegpd.sorting.clustering._mixture import fit_one
from spikegpd.sorting.clustering._moving_mean import orthogonal_curves
from spikegpd.sorting.clustering._parameters import CLUSTERING
from spikegpd.sorting.clustering._snippets import Snippets
from spikegpd.sorting.model import MotionTerm, Track, change_at, denoised_change

#: A track keeps the waveform at up to this many times.
TRACK_TIMES = 400


class Cloud:
    """Snippets with their features and their fit as one unit, which the criterion needs.

    `courses` are the group's temporal components, as positions x components.
    """

    def __init__(self, snippets: Snippets, courses: Floats) -> None:
        self.snippets = snippets
        self.courses = courses
        self.features = features_of(self.snippets, courses)
        self.fit = fit_one(self.features)

    def __len__(self) -> int:
        return len(self.snippets)

    @unlocked_property
    def typical(self) -> Bools:
        """Which snippets are not outliers, such as those distorted by another spike."""
        weights = self.fit.weights[0]
        return np.asarray(weights >= CLUSTERING.outlier_weight * np.median(weights))


class Cluster(Cloud):
    """A cloud of whole waveforms, from which templates are made."""

    def __init__(self, snippets: Snippets, courses: Floats) -> None:
        super().__init__(snippets.aligned(), courses)

    @unlocked_property
    def mean(self) -> Floats:
        return self.snippets.mean(self.typical)

    @unlocked_property
    def motion_term(self) -> MotionTerm | None:
        """The waveform's regression on the displacement, which corrects the error of kriging."""
        place, curves = self.snippets.place, self.features.curves
        if place is None or not place.tissue.moves:
            return None
        weights = self.fit.weights[0].clip(max=1) * self.typical
        means, axes, squares = orthogonal_curves(curves, weights)
        functions = axes.T @ (curves - means[:, None]) / np.sqrt(squares)[:, None]
        directions = np.tensordot(
            (functions * weights).astype(np.float32), self.snippets.waveforms, 1
        )
        prior = max(CLUSTERING.kriging_errors) ** 2 * np.square(self.mean).sum() + 1e-9
        course = (place.tissue.curves - means) @ axes * np.sqrt(squares) / (squares + 1 / prior)
        return MotionTerm(place, course, denoised_change(directions, self.mean))

    @unlocked_property
    def track(self) -> Track | None:
        """The waveform's regression on the features' drift, or None if the drift is slight."""
        moving, times = self.fit.means[0], self.snippets.times
        if moving.drift.var(axis=1).sum() / 2 < CLUSTERING.min_track_gain:
            return None
        path = moving.drift[moving.drift.any(axis=1)].T
        path, count = path - path[self.typical].mean(axis=0), path.shape[1]
        roots = np.sqrt(self.fit.weights[0].clip(max=1))[:, None]
        basis, mixing = np.linalg.qr(np.column_stack([moving.terms.T, path]) * roots)
        along_path = (basis[:, -count:] * roots).T.astype(np.float32)
        directions = np.tensordot(along_path, self._without(self.motion_term), 1)
        course = path @ np.linalg.pinv(mixing[-count:, -count:])
        rows = np.unique(times[:-1].searchsorted(np.linspace(times[0], times[-1], TRACK_TIMES)))
        return Track(times[rows], course[rows], denoised_change(directions, self.mean))

    def steady(self) -> Floats:
        """The waveforms without their drift. Caching them would double a probe's memory."""
        return self._without(self.motion_term, self.track)

    def _without(self, *changes: Track | MotionTerm | None) -> Floats:
        waveforms = self.snippets.waveforms
        for change in filter(None, changes):
            own = change_at(change, self.snippets.times)
            waveforms = np.subtract(waveforms, own, out=own)
        return waveforms

    @unlocked_property
    def reach(self) -> float:
        """The greatest distance by which the waveform drifts from its mean, in SDs of noise."""
        if self.track is None:
            return 0.0
        directions = self.track.directions.reshape(len(self.track.directions), -1)
        squares = (self.track.course @ (directions @ directions.T) * self.track.course).sum(axis=1)
        return float(np.sqrt(max(squares.max(), 0)))

    def nearest_to(self, other: "Cluster") -> Floats:
        """This cluster's mean waveform around the times at which `other` fires.

        It is averaged over the next spike after each of the other's, or else the last spike.
        """
        if self.track is None:
            return self.mean
        times = self.snippets.times
        rows = np.unique(times[:-1].searchsorted(other.snippets.times))
        weights = self.track.weights(times[rows]).mean(axis=0)
        return np.asarray(self.mean + np.tensordot(weights, self.track.directions, 1))
