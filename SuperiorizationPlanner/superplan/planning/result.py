"""A finished plan as a value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from superplan.arrays import Floats
from superplan.delivery.model import Delivery
from superplan.dvh.histogram import Dvh
from superplan.dvh.judge import GoalResult
from superplan.fields.model import Field
from superplan.grid import Dose
from superplan.patient.model import Patient
from superplan.planning.settings import Settings
from superplan.protocol.model import Protocol

StopReason = Literal["goals_met", "max_sweeps", "no_progress", "stopped"]


@dataclass(frozen=True)
class Sweep:
    """The solver's state after one sweep, from its own estimate of the dose.

    `proximity_gy` is the root mean square violation of the bounds. `goal_values` follows the
    protocol's goals, with None for those that cannot be evaluated.
    """

    number: int
    proximity_gy: float
    total_variation: float
    goals_met: int
    goal_values: tuple[float | None, ...]


@dataclass(frozen=True)
class Indices:
    """One target's plan quality.

    `conformity` is the volume of the 95% isodose over the target's, `paddick` is Paddick's
    number at that isodose, and `homogeneity` is (D2% - D98%) / D50%, as in ICRU 83.
    """

    structure: str
    conformity: float
    paddick: float
    homogeneity: float


@dataclass(frozen=True)
class Normalisation:
    """The plan was scaled by `factor` to reach `point`, such as `PTV: D95% = 79.2 Gy`."""

    point: str
    factor: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Fields, their fluence, and the final dose with all that is judged on it.

    `protocol` uses the patient's own structure names, and `settings` has the gantry angles and
    isocentre that were used. `fluence` is the solver's ideal map for each field. In a sequenced
    plan, `deliveries` has each field's segments, `dose`, `dvhs` and `goals` are those of the
    segments, and `ideal_dvhs` are those of the ideal fluence. Otherwise both are empty.
    """

    patient: Patient
    protocol: Protocol
    settings: Settings
    fields: tuple[Field, ...]
    fluence: tuple[Floats, ...]
    dose: Dose
    dvhs: Mapping[str, Dvh]
    goals: tuple[GoalResult, ...]
    indices: tuple[Indices, ...]
    history: tuple[Sweep, ...]
    sweeps: int
    total_variation: float
    stop_reason: StopReason
    seconds: Mapping[str, float]
    warnings: tuple[str, ...]
    deliveries: tuple[Delivery, ...]
    ideal_dvhs: Mapping[str, Dvh]
    normalisation: Normalisation | None = None

    @property
    def all_goals_met(self) -> bool:
        """Whether every limit holds. One that could not be judged does not."""
        return all(result.met or result.goal.limit is None for result in self.goals)
