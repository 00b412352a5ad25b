"""The numbers behind a verdict."""

from dataclasses import dataclass


@dataclass(frozen=True)
class QualityParameters:
    #: A single unit has at most this share of missed and false spikes together.
    max_error_share: float = 0.12
    #: That must hold at this many SDs of sampling error: 95% confidence, one-sided.
    confidence_sd: float = 1.645
    #: Chance pairs are counted at these lags, which lie beyond a burst and within a response.
    chance_lags_s: tuple[float, float] = (0.04, 0.1)
    #: This many refractory violations are put down to collisions.
    excused_violations: int = 1


QUALITY = QualityParameters()
