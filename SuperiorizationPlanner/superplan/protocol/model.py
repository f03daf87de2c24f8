"""A protocol as values. Doses are Gy for the whole course."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["D", "V", "Dmean", "Dmin", "Dmax"]
Unit = Literal["Gy", "%", "cc"]


@dataclass(frozen=True)
class Metric:
    """A figure read from a DVH.

    D takes a volume (`at` in % or cc), V takes a dose (`at` in Gy or % of the prescription), and
    the others take nothing. Dmin and Dmax leave out the extreme 0.03 cc.
    """

    kind: Kind
    at: float | None = None
    at_unit: Unit | None = None

    def __str__(self) -> str:
        return self.kind if self.at is None else f"{self.kind}{self.at:g}{self.at_unit}"


@dataclass(frozen=True)
class Goal:
    """A limit on one structure's metric, in `unit`. With no limit, the metric is only reported.

    Priority 1 is the highest.
    """

    structure: str
    metric: Metric
    sense: Literal["<=", ">="] | None
    limit: float | None
    unit: Unit
    priority: int = 1

    @property
    def text(self) -> str:
        """The goal without its structure, such as `V60Gy <= 50%`."""
        if self.limit is None:
            return str(self.metric)
        return (
            f"{self.metric} {self.sense} {self.limit:g}{'' if self.unit == '%' else ' '}{self.unit}"
        )

    def __str__(self) -> str:
        return f"{self.structure}: {self.text}"


@dataclass(frozen=True)
class Target:
    structure: str
    dose_gy: float


@dataclass(frozen=True)
class Bound:
    """A dose interval for every voxel of a structure, as in Davidi et al. 2014."""

    structure: str
    lower_gy: float
    upper_gy: float


@dataclass(frozen=True)
class Protocol:
    """Prescriptions and goals.

    With `bounds`, the solver projects onto those and the goals only judge. Without, the goals
    steer. `gantry_deg` is empty where the protocol leaves the fields to the planner.
    """

    name: str
    targets: tuple[Target, ...]
    goals: tuple[Goal, ...] = ()
    fractions: int = 1
    bounds: tuple[Bound, ...] = ()
    gantry_deg: tuple[float, ...] = ()
    description: str = ""

    @property
    def prescription_gy(self) -> float:
        """The highest target's dose."""
        return max(target.dose_gy for target in self.targets)

    def reference_gy(self, structure: str) -> float:
        """What 100% means for a structure: its own prescription, or else the highest."""
        own = [target.dose_gy for target in self.targets if target.structure == structure]
        return own[0] if own else self.prescription_gy
