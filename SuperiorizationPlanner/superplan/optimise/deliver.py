"""From the ideal fluence to segments whose dose meets the goals.

The sweeps go on as before, but each starts from the segments' dose, and the weights and the leaves
then follow the change that it asks of the fluence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from superplan.base import Dose, Floats, InputError
from superplan.beams import Delivery, TreatmentPlan, to_maps, to_vector, treatment_plan
from superplan.optimise.history import Outcome
from superplan.optimise.iterate import Fluence
from superplan.optimise.loop import Solver
from superplan.optimise.monitor import Monitor
from superplan.optimise.problem import Problem
from superplan.optimise.settle import ROUND, lost_goals, settled
from superplan.sequencing import Apertures, Leaves, nudge, reshape, segment_counts, sequence

# A segment's mean intensity at the first try, as a share of that of open fields.
FIRST_STEP = 0.3
NEARLY_ALL = 0.75  # A first try that would take this share of the segments takes them all.
# A missed goal's weight grows tenfold in a round, so the step must fall as fast, or the goals
# would pull the leaves to and fro.
STEP_SHARES = (0.1, 0.01, 1e-3, 2e-4, 1e-4)
FIRST_SHARES = (0.2, 0.1, 0.03)  # Fluence that needs few segments has light weights.
SETTLING_SHARE = 0.005
THRIFT = 0.005  # While a mean dose is too high, since every MU leaks through the leaves.
RESHAPE_SWEEPS = 5  # How often a field's pairs may jump to a better place.


@dataclass(frozen=True, eq=False)
class Segments:
    """Each field's apertures, as a plan from which the solver can step.

    While it is `settling`, leaves only creep. Each step takes away the share `thrift` of the MU.
    """

    problem: Problem
    mlcs: Sequence[Leaves]
    apertures: Sequence[Apertures]
    settling: bool = False
    thrift: float = 0.0
    sweeps: int = 0

    @cached_property
    def deliveries(self) -> tuple[Delivery, ...]:
        return tuple(map(Leaves.delivery, self.mlcs, self.apertures))

    @cached_property
    def treatment(self) -> TreatmentPlan:
        return treatment_plan(self.problem.fields, self.deliveries, self.problem.protocol.fractions)

    @cached_property
    def maps(self) -> tuple[Floats, ...]:
        return tuple(map(Leaves.fine_map, self.mlcs, self.apertures))

    @cached_property
    def x(self) -> Floats:
        """Without what passes through the leaves, which the solver must not ask to be less."""
        return to_vector(self.problem.fields, self._coarse)

    @cached_property
    def _fluence(self) -> list[Floats]:
        return list(map(Leaves.opened_fluence, self.mlcs, self.apertures))

    @cached_property
    def _coarse(self) -> list[Floats]:
        return list(map(Leaves.by_beamlet, self.mlcs, self._fluence))

    def towards(self, wanted: Floats) -> "Segments":
        # No fluence is wanted in closed beamlets, so a leaf that strays there is drawn back.
        asked = to_maps(self.problem.fields, wanted)
        each = zip(self.mlcs, self.apertures, self._fluence, asked, self._coarse, strict=True)
        moved = []
        for index, (leaves, apertures, now, new, old) in enumerate(each):
            lack = leaves.by_pair(np.subtract(new, old))
            if not self.settling and (index + self.sweeps) % RESHAPE_SWEEPS == 0:
                apertures = reshape(leaves, apertures, lack)
                lack += now - leaves.opened_fluence(apertures)
            moved.append(nudge(leaves, apertures, lack, self.thrift))
        return replace(self, apertures=moved, sweeps=self.sweeps + 1) if any(moved) else self

    def scaled(self, factor: float) -> "Segments":
        scaled = [replace(field, weights=factor * field.weights) for field in self.apertures]
        return replace(self, apertures=scaled)

    def dose(self) -> Dose:
        return self.problem.engine.plan_dose(self.treatment)


def leaves_for(problem: Problem, most: int) -> list[Leaves]:
    """Refuses what cannot be sequenced, so call it before the sweeps."""
    mlcs = [Leaves(field, problem.protocol.fractions) for field in problem.fields]
    groups = sum(len(leaves.carriages) for leaves in mlcs)
    if most < groups:
        split = f", split into {groups}," * (groups > len(mlcs))
        raise InputError(
            f"{len(mlcs)} field{'s' * (len(mlcs) > 1)}{split} cannot share {most} "
            f"segment{'s' * (most > 1)}; raise the limit on segments."
        )
    return mlcs


def deliver(
    solver: Solver,
    mlcs: Sequence[Leaves],
    most_segments: int,
    ideal: Outcome[Fluence],
    monitor: Monitor,
) -> Outcome[Segments]:
    """The best segments found, judged on their own final dose."""
    monitor.stage("sequencing")
    rounds = _rounds(solver, mlcs, most_segments, ideal, monitor)
    return settled(solver, rounds, ideal, monitor)


def _rounds(
    solver: Solver, mlcs: Sequence[Leaves], most: int, ideal: Outcome[Fluence], monitor: Monitor
) -> Iterator[Outcome[Segments]]:
    """First with the segments that the fluence seems to need, then with all that are allowed."""
    maps = ideal.best.maps
    few, many = (
        segment_counts(mlcs, maps, step, most) for step in (FIRST_STEP * solver.problem.unit, 0.0)
    )
    tries: list[tuple[list[list[int]], Sequence[float]]] = [(many, STEP_SHARES)]
    if sum(map(sum, few)) < NEARLY_ALL * sum(map(sum, many)):
        tries = [(few, FIRST_SHARES), *tries]
    for counts, shares in tries:
        plan = Segments(solver.problem, mlcs, list(map(sequence, mlcs, maps, counts)))
        for share in shares:
            plan = replace(plan, settling=share < SETTLING_SHARE)
            outcome = solver.refine(plan, ideal.evaluation, ROUND, monitor, share)
            yield outcome
            lost = lost_goals(outcome.evaluation.goals, ideal.evaluation)
            leaky = any(goal.metric.kind == "Dmean" and goal.sense == "<=" for goal in lost)
            plan = replace(outcome.best, thrift=THRIFT * leaky)
