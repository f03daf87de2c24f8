"""The constants that tune planning from goals. The `ablation` benchmark shows what each does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Weights count against 1 for a point that is off the fall-off, or off its target's range.

    A share of a dose is of the prescription, or for a goal of the geometric mean of that and the
    goal's own dose.
    """

    # The perturbations.
    step: float = 0.015  # In a sweep, as a share of the intensity of open fields.
    cooling: float = 0.98  # The factor on the step for each improving sweep.
    smoothing: float = 2.0  # The weight of TV.
    sparing: float = 8.0  # The weight of the organs' mean doses.

    # The projections.
    visits: int = 40_000  # Of bounds, in a sweep. A few are passed over several times.
    most: float = 8.0  # The highest intensity, against open fields'. An arc can follow half of it.
    margin: float = 0.003  # Goals aim this share of dose and of volume inside their limits.

    # The priorities.
    pull: float = 20.0  # A goal's weight when its turn begins. The most follows from its miss.
    growth: float = 1.25  # The factor on a missed goal's weight, for each sweep.
    near: float = 0.01  # The share within which a limit is close to holding, or to breaking.
    rank_ratio: float = 10.0  # Between the checks, the targets, and what outranks them.
    patience: int = 12  # Sweeps without progress that end a turn.

    # Dose that no goal names.
    fall_off_mm: float = 20.0
    far_share: float = 0.78  # The dose falls off to this share of the limit on the far dose.
    check_share: float = 0.6  # How much of the way from the ideal to a check's limit is free.

    @property
    def most_pull(self) -> float:
        """The weight of a goal that holds."""
        return self.pull / self.near**2
