"""The table of a sorting's units."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from spikegpd._support.imports import naming_broken_packages
from spikegpd._support.types import Array
from spikegpd.results._spikes import counted

if TYPE_CHECKING:
    import pandas as pd

#: The refractory period in seconds that is assumed where a unit's own cannot be estimated
REFRACTORY = 0.0025
NO_REASON = "An earlier release judged it, and kept no reason. Sort again for one."
#: The fields that formats 1 and 2 lack. `MEASURES` can be recomputed from the templates.
EVIDENCE = ("refractory_period", "fit", "stability", "amplitude_limit")
MEASURES = ("x", "y", "amplitude", "width")


@dataclass(frozen=True, eq=False, repr=False)
class Quality:
    """One row for each unit. docs/verdicts.md explains the verdict.

    Attributes
    ----------
    group : array
        The number of the unit's tetrode or group.
    channel : array
        The channel on which it peaks.
    n_spikes : array
        How many spikes it has.
    rate : array
        Spikes a second, over the time that was searched.
    snr : array
        The template's peak over the noise's standard deviation.
    refractory_violations : array
        The share of its intervals that are under 2.5 ms.
    contamination : array
        Those intervals over the number that chance would give.
    presence : array
        The share of the segments, or of the tenths of a lone segment, in which it fires.
    separation : array
        The distance to the nearest other template, in standard deviations of noise.
    nearest_unit : array
        The unit of that template, or -1.
    single : array
        Whether it counts as a single unit.
    false_share : array
        An estimate of the share of its spikes that are not its neuron's.
    missed_share : array
        An estimate of the share of its neuron's spikes that it lacks.
    reason : tuple[str, ...]
        Why it has its verdict, in words.
    label : tuple[str, ...]
        What a person called it in `curate`, such as "good", or "".
    retired : array
        Whether `curate` merged it into another or discarded it, or `select` left it out. Its
        number then stays empty.
    refractory_period : array
        In seconds: its own, or the one that was given. Formats 1 and 2 have NaN here and in the
        next three.
    fit : array
        The share of its spikes that differ from its waveform as the noise and one neuron would.
    stability : array
        The share of its spikes that are expected to stay together when it is clustered afresh.
    amplitude_limit : array
        The amplitude under which its spikes are missed, in its channel's unit.
    x, y : array
        Its position in µm, or NaN where the channels have none.
    amplitude : array
        The signed peak of its template, in its channel's unit.
    width : array
        The seconds from that peak to the next of the other sign.
    """

    group: Array
    channel: Array
    n_spikes: Array
    rate: Array
    snr: Array
    refractory_violations: Array
    contamination: Array
    presence: Array
    separation: Array
    nearest_unit: Array
    single: Array
    false_share: Array = field(default_factory=lambda: np.zeros(0))
    missed_share: Array = field(default_factory=lambda: np.zeros(0))
    reason: tuple[str, ...] = ()
    label: tuple[str, ...] = ()
    retired: Array = field(default_factory=lambda: np.zeros(0, bool))
    refractory_period: Array = field(default_factory=lambda: np.zeros(0))
    fit: Array = field(default_factory=lambda: np.zeros(0))
    stability: Array = field(default_factory=lambda: np.zeros(0))
    amplitude_limit: Array = field(default_factory=lambda: np.zeros(0))
    x: Array = field(default_factory=lambda: np.zeros(0))
    y: Array = field(default_factory=lambda: np.zeros(0))
    amplitude: Array = field(default_factory=lambda: np.zeros(0))
    width: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if len(self.reason) != len(self):  # as in format 1
            for name in ("false_share", "missed_share"):
                object.__setattr__(self, name, np.full(len(self), np.nan))
            object.__setattr__(self, "reason", (NO_REASON,) * len(self))
        if len(self.label) != len(self):
            object.__setattr__(self, "label", ("",) * len(self))
        if len(self.retired) != len(self):
            object.__setattr__(self, "retired", np.zeros(len(self), bool))
        for name in (*EVIDENCE, *MEASURES):
            if len(getattr(self, name)) != len(self):
                object.__setattr__(self, name, np.full(len(self), np.nan))

    @property
    def verdict(self) -> tuple[str, ...]:
        """For each unit, "single unit" or "multi-unit"."""
        return tuple("single unit" if single else "multi-unit" for single in self.single)

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each unit, without the numbers that `curate` has retired.

        Returns
        -------
        pandas.DataFrame
            The columns `unit` and `verdict`, and one for each field.
        """
        with naming_broken_packages():
            import pandas as pd

        numbers = np.arange(len(self))
        return pd.DataFrame({"unit": numbers, "verdict": self.verdict, **vars(self)})[~self.retired]

    def __len__(self) -> int:
        return len(self.group)

    def __repr__(self) -> str:
        units = counted(int((~self.retired).sum()), "unit")
        return f"<Quality: {units}, {int(self.single.sum())} single>"
