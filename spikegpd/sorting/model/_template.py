"""The model of a unit: one or more templates, each of which may change with time."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import uniform_filter1d

from spikegpd._support.lazy import unlocked_property
from spikegpd._support.types import Array
from spikegpd.sorting.model._interpolate import shifted
from spikegpd.sorting.model._parameters import MODEL
from spikegpd.sorting.model._tissue import Place, rows_at

Item = TypeVar("Item")

#: A template is matched as a low-rank approximation, of up to this many components that exceed the
#: noise.
RANK = 8
#: Entries of those components under this many SDs of noise are set to 0.
NEGLIGIBLE_SD = 0.12


def denoised(mean: Array, count: float) -> Array:
    """Shrink a whitened mean of `count` spikes towards 0 where noise can explain its power."""
    power = uniform_filter1d(np.square(mean), MODEL.smoothing_positions, axis=-1)
    faded: Array = mean * np.clip(1 - MODEL.min_power_over_noise / (count * power + 1e-9), 0, 1)
    return faded.astype(np.float32)


def principal_rows(matrix: Array) -> tuple[Array, Array]:
    """The singular values and right singular vectors, in half the time of an SVD.

    A vector whose singular value is about 0 is unreliable.
    """
    exact = matrix.astype(np.float64)
    if len(matrix) > matrix.shape[1]:
        energies, columns = np.linalg.eigh(exact.T @ exact)
        rows = columns.T[::-1]
    else:
        energies, columns = np.linalg.eigh(exact @ exact.T)
        rows = columns.T[::-1] @ exact
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30
    return np.sqrt(energies[::-1].clip(0)), rows.astype(np.float32)


def denoised_change(directions: Array, mean: Array) -> Array:
    """Denoise the directions in which a mean waveform changes.

    `directions` is directions x channels x positions, with noise of SD 1 in each value. Only their
    parts along the mean's own temporal components, or along others that exceed the noise, are kept.
    """
    own = np.linalg.svd(mean, full_matrices=False)[2][: MODEL.own_time_courses]
    along = directions @ own.T  # directions x channels x components
    rest = directions - along @ own
    sizes, others = principal_rows(rest.reshape(-1, mean.shape[1]))
    # The largest singular value of pure noise (Marchenko-Pastur)
    edge = np.sqrt(rest.size / mean.shape[1]) + np.sqrt(mean.shape[1])
    courses = np.r_[own, others[sizes > edge]]
    along = directions @ courses.T
    along *= np.clip(1 - MODEL.min_power_over_noise / (np.square(along) + 1e-9), 0, 1)
    return np.asarray(along @ courses, np.float32)


class Track(NamedTuple):
    """A waveform's drift from its mean over time. It is constant beyond the ends of `times`."""

    times: Array  # seconds
    course: Array  # times x components
    directions: Array  # components x channels x positions

    def weights(self, times: Array) -> Array:
        """The weights of the directions at some times, as times x components."""
        return rows_at(times, self.times, self.course)


class MotionTerm(NamedTuple):
    """A waveform's change from its resting shape, as the tissue moves along the probe."""

    place: Place
    course: Array  # the displacements on the tissue's grid x components
    directions: Array  # components x channels x positions

    def weights(self, times: Array) -> Array:
        """The weights of the directions at some times, as times x components."""
        return self.place.along(self.course, times)


def change_at(change: Track | MotionTerm, times: Array) -> Array:
    """The change of the waveform at some times, as times x channels x positions."""
    return np.tensordot(change.weights(times), change.directions, 1)


class Lifetime(NamedTuple):
    """The period in which a template fires at its full rate, in seconds.

    `before` and `after` are the fractions of that rate outside the period.
    """

    start: float
    stop: float
    before: float
    after: float


ALWAYS = Lifetime(-np.inf, np.inf, 1.0, 1.0)


class History(NamedTuple):
    """A unit's rate and size at some levels of fatigue."""

    memory: float  # seconds
    fatigue: Array
    rate: Array  # spikes a second
    size: Array  # amplitude relative to the unit's main template
    spread: Array  # the standard deviation of that amplitude


class Lobe(NamedTuple):
    """The peak or trough of a template on which its spikes are timed."""

    channel: int  # within the group
    position: float  # from the template's start


@dataclass(eq=False)
class Template:
    """A whitened waveform, channels x positions, with its firing rate and amplitude spread."""

    channels: Array
    waveform: Array
    rate: float  # spikes a second
    spread: float = MODEL.unknown_amplitude_sd
    #: A template with a negative unit is not reported. It only keeps noise or discarded spikes out
    #: of the units.
    unit: int = 0
    track: Track | None = None
    lifetime: Lifetime = ALWAYS
    history: History | None = None
    lobe: Lobe = Lobe(0, 0.0)  # noqa: RUF009
    #: The energy of its spikes' residuals from the template, in excess of the noise
    scatter: float = 0.0
    #: Whether its matches reach down into the noise, so that a weak one is kept only if the
    #: detector found it too
    needs_detection: bool = False
    #: Distinguishes the neurons of a unit merged by hand. Each is timed and refitted by itself.
    part: int = 0
    #: The change that follows from the tissue's motion. `track` has the remaining drift.
    motion_term: MotionTerm | None = None
    #: For a long spike whose later lobes vary: the position up to which its shape is judged
    varies_after: float = np.inf
    #: Whether it is such a lobe of another unit's spike. It is then not reported.
    is_later_lobe: bool = False

    @unlocked_property
    def peak(self) -> int:
        return int(self.channels[np.square(self.waveform).sum(axis=1).argmax()])

    @unlocked_property
    def energy(self) -> float:
        return float(np.square(self.waveform).sum())

    @property
    def changes(self) -> list[Track | MotionTerm]:
        return [change for change in (self.track, self.motion_term) if change]

    @property
    def layers(self) -> Array:
        """Layers x channels x positions: the waveform, and the directions in which it changes."""
        directions = [change.directions for change in self.changes]
        return np.concatenate([self.waveform[None], *directions], dtype=np.float32)

    def layer_weights(self, seconds: float) -> Array:
        weights = [change.weights(np.array([seconds]))[0] for change in self.changes]
        return np.concatenate([[1], *weights], dtype=np.float32)

    def own_change(self, seconds: float) -> Array:
        """The waveform's drift at one time, apart from that due to the tissue's motion."""
        if self.track is None:
            return np.zeros_like(self.waveform)
        return np.asarray(change_at(self.track, np.array([seconds]))[0])

    @unlocked_property
    def factors(self) -> tuple[Array, Array]:
        """The layers in low-rank form: layers x channels x components, and components x positions.

        Their product approximates the layers. Values far below the noise are set to 0, which saves
        most of the work of matching.
        """
        squares = [np.square(change.course).mean(axis=0) for change in self.changes]
        layers = self.layers * np.sqrt(np.concatenate([[1], *squares]))[:, None, None]
        sizes, time = principal_rows(layers.reshape(-1, layers.shape[2]))
        time = time[: 1 + int((sizes[1:RANK] > 1).sum())]
        space = self.layers @ time.T
        space *= np.linalg.norm(layers @ time.T, axis=0) > NEGLIGIBLE_SD
        time = time * (np.abs(time) * sizes[: len(time), None] > NEGLIGIBLE_SD)
        return space, np.ascontiguousarray(time)

    def factors_at(self, seconds: float) -> tuple[Array, Array]:
        """The waveform at one time, as channels x components and components x positions."""
        space, time = self.factors
        if len(space) == 1:
            return space[0], time
        return space.transpose(1, 2, 0) @ self.layer_weights(seconds), time

    def at(self, seconds: float) -> "Template":
        """A static template with the waveform that this one has at one time."""
        if not self.changes:
            return self
        waveform = np.tensordot(self.layer_weights(seconds), self.layers, 1)
        return replace(self, waveform=waveform, track=None, motion_term=None)

    def moved(self, channels: Array, shift: float = 0.0) -> "Template":
        """The template on other channels, and moved earlier by `shift` positions."""
        _, new, old = np.intersect1d(channels, self.channels, True, return_indices=True)

        def move(waveforms: Array) -> Array:
            out = np.zeros((len(waveforms), len(channels), waveforms.shape[2]), np.float32)
            kept = np.ascontiguousarray(waveforms[:, old], np.float32)
            out[:, new] = shifted(kept, np.full(len(waveforms), shift))
            return out

        return replace(self._transformed(move), channels=channels)

    def padded(self, before: int, after: int) -> "Template":
        """The template with `before` and `after` positions of zeros added at its ends."""
        return self._transformed(lambda layers: np.pad(layers, [(0, 0), (0, 0), (before, after)]))

    def _transformed(self, transform: Callable[[Array], Array]) -> "Template":
        track, motion_term = self.track, self.motion_term
        return replace(
            self,
            waveform=transform(self.waveform[None])[0],
            track=track and track._replace(directions=transform(track.directions)),
            motion_term=motion_term
            and motion_term._replace(directions=transform(motion_term.directions)),
        )

    def rate_at(self, seconds: float) -> float:
        start, stop, before, after = self.lifetime
        return self.rate * (before if seconds < start else after if seconds > stop else 1)


def by_part(templates: list[Template]) -> dict[tuple[int, int], list[Template]]:
    """As `by_unit`, for each unit and part."""
    parts: dict[tuple[int, int], list[Template]] = {}
    for template in sorted(templates, key=lambda t: (t.unit, t.part, -t.rate)):
        parts.setdefault((template.unit, template.part), []).append(template)
    return parts


def by_unit(templates: list[Template]) -> dict[int, list[Template]]:
    """Each unit's templates, the commonest first."""
    units: dict[int, list[Template]] = {}
    for template in sorted(templates, key=lambda t: (t.unit, -t.rate)):
        units.setdefault(template.unit, []).append(template)
    return units


class ByPeak(Generic[Item]):
    """Items indexed by their peak channel, for quickly finding those on given channels."""

    def __init__(self, items: Iterable[tuple[int, Item]] = ()) -> None:
        self._items: dict[int, list[Item]] = defaultdict(list)
        for peak, item in items:
            self.add(peak, item)

    def add(self, peak: int, item: Item) -> None:
        self._items[peak].append(item)

    def on(self, channels: Array) -> list[Item]:
        return [item for channel in channels.tolist() for item in self._items.get(channel, ())]
