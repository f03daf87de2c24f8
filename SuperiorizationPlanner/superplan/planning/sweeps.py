"""The iterates of superiorized ART on a case, each with its estimated dose."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from superplan.arrays import Floats
from superplan.delivery.model import Delivery
from superplan.dvh.judge import GoalResult
from superplan.fields.model import to_maps
from superplan.planning.assess import Assessment
from superplan.planning.case import Case
from superplan.planning.estimate import Estimate, Estimator
from superplan.planning.result import Sweep
from superplan.solver.art import Intervals
from superplan.solver.superiorize import Steps, superiorized
from superplan.solver.tv import TotalVariation

# Later sweeps change so little that the short-ranged matrix can follow the dose for a few.
EXACT_SWEEPS = 8
REFRESH_EVERY = 4


class Strategy(Protocol):
    """Where the bounds come from, and how plans that do equally well on the goals compare.

    The fluence on offer is a running mean of ART's iterates, in which the past weighs `memory`.
    `intervals` is given the rows' dose for the last iterate, and the estimate for that mean.
    """

    steps: Steps

    @property
    def memory(self) -> float: ...

    def intervals(self, dose: Floats, estimate: Estimate) -> Intervals: ...

    def merit(self, estimate: Estimate, total_variation: float) -> float: ...

    def objects_to(self, final: Assessment) -> bool: ...

    def explain(self, results: tuple[GoalResult, ...]) -> tuple[GoalResult, ...]: ...


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where there are `deliveries`, `maps` is the fluence that they give."""

    maps: tuple[Floats, ...]
    estimate: Estimate
    record: Sweep
    deliveries: tuple[Delivery, ...] = ()


def iterates(
    case: Case, strategy: Strategy, estimator: Estimator, start: Floats
) -> Iterator[Iterate]:
    """One iterate per sweep, without end. The estimator may be calibrated between them."""
    phi = TotalVariation([field.open for field in case.fields])
    steps = strategy.steps if case.settings.superiorize else replace(strategy.steps, count=0)
    x = before = mean_x = start
    rows = case.row_dose(to_maps(case.fields, x))
    estimate = estimator(rows)
    bounds = strategy.intervals(rows, estimate)

    def basic(perturbed: Floats) -> Floats:
        return case.art.sweep(perturbed, bounds, known=(x, rows))

    for number, x in enumerate(superiorized(basic, phi, start, steps), 1):
        if number <= EXACT_SWEEPS or number % REFRESH_EVERY == 0 or not strategy.memory:
            rows = case.row_dose(to_maps(case.fields, x))
        else:
            rows = rows + case.art.matrix @ (x - before).astype(np.float32)
        before = x
        memory = min(strategy.memory, (number - 1) / (number + 3))
        mean_x = x + memory * (mean_x - x)
        estimate = estimator(rows + memory * (estimate.rows - rows))
        calibration = estimator.calibrations
        maps = to_maps(case.fields, mean_x)
        yield Iterate(maps, estimate, record(number, bounds, estimate, phi(mean_x)))
        if estimator.calibrations != calibration:
            estimate = estimator(estimate.rows)
        bounds = strategy.intervals(rows, estimate)


def record(number: int, bounds: Intervals, estimate: Estimate, total_variation: float) -> Sweep:
    violation = np.maximum(bounds.excess(estimate.rows), 0)
    return Sweep(
        number,
        float(np.sqrt(np.square(violation).sum() / len(estimate.rows))),
        total_variation,
        sum(result.status == "met" for result in estimate.goals),
        tuple(result.value for result in estimate.goals),
    )
