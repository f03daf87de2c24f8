"""From the ideal fluence on an arc's directions to arcs whose dose meets the goals.

The sweeps go on as before, each from the arcs' own dose. The leaves and the meterset then follow
the change that it asks of the fluence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from superplan.base import Dose, Floats
from superplan.beams import STEP_DEG, TreatmentPlan, to_maps, to_vector
from superplan.optimise.history import Budget, Outcome
from superplan.optimise.iterate import Fluence
from superplan.optimise.loop import Solver
from superplan.optimise.monitor import Monitor
from superplan.optimise.problem import Problem
from superplan.optimise.settle import ROUND, settled
from superplan.sequencing.arcs import Arc, Motion, Track, first_motion, fluence, followed, perturbed

# Projections of the motion: onto the ideal fluence at first, and then in each sweep.
FIRST_STEPS, STEPS = 24, 3
# The perturbations of the motion fade, so that they are summable and never cost a goal.
FIRST_PERTURBATION, FADING = 0.04, 0.96
STEP_SHARE = 0.5
MOST_SWEEPS = 120
# A dose in long steps of the gantry is several times quicker, and guides all but the last sweeps.
ROUGH_SHARE = 2 / 3  # Of the angle between the directions.
LAST_SHARES = (0.02, 0.004, 0.001)


@dataclass(frozen=True, eq=False)
class Arcs:
    """Each arc's motion, as a plan from which the solver can step."""

    problem: Problem
    tracks: Sequence[Track]
    motions: Sequence[Motion]
    perturbation: float
    step_deg: float
    deliveries: ClassVar[tuple[()]] = ()  # Only fixed fields have segments.

    @cached_property
    def treatment(self) -> TreatmentPlan:
        pairs = enumerate(zip(self.tracks, self.motions, strict=True), 1)
        fields = (track.treatment_field(motion, f"Arc {n}") for n, (track, motion) in pairs)
        return TreatmentPlan(tuple(fields), self.problem.protocol.fractions)

    @cached_property
    def maps(self) -> tuple[Floats, ...]:
        return tuple(map_ for opened, leak in self._parts for map_ in opened + leak)

    @cached_property
    def _parts(self) -> list[tuple[Floats, Floats]]:
        return list(map(fluence, self.tracks, self.motions))

    @cached_property
    def x(self) -> Floats:
        """Without the leakage, which no leaf could take away."""
        return to_vector(
            self.problem.fields, [map_ for opened, _ in self._parts for map_ in opened]
        )

    def towards(self, wanted: Floats, steps: int = STEPS) -> "Arcs":
        motions = []
        asked = _by_arc([track.arc for track in self.tracks], to_maps(self.problem.fields, wanted))
        for track, motion, maps in zip(self.tracks, self.motions, asked, strict=True):
            for _ in range(steps):
                motion = perturbed(motion, self.perturbation)
                motion = followed(track, motion, np.maximum(maps, 0) - fluence(track, motion)[0])
            motions.append(motion)
        return replace(self, motions=motions, perturbation=FADING * self.perturbation)

    def scaled(self, factor: float) -> "Arcs":
        """A move with fewer MU may be too short for its leaves, and then lasts longer."""
        motions = [replace(motion, weights=factor * motion.weights) for motion in self.motions]
        return replace(self, motions=motions)

    def dose(self) -> Dose:
        return self.problem.engine.plan_dose(self.treatment, self.step_deg)


def deliver_arcs(
    solver: Solver,
    arcs: Sequence[Arc],
    ideal: Outcome[Fluence],
    improve_sweeps: int,
    superiorize: bool,
    monitor: Monitor,
) -> Outcome[Arcs]:
    """The best arcs found, judged on their own final dose."""
    monitor.stage("sequencing")
    tracks = [Track(arc, solver.problem.protocol.fractions, solver.problem.unit) for arc in arcs]
    motions = list(map(first_motion, tracks, _by_arc(arcs, ideal.best.maps)))
    step_deg = ROUGH_SHARE * min(abs(arc.turn_deg) / (len(arc.fields) - 1) for arc in arcs)
    first = Arcs(solver.problem, tracks, motions, FIRST_PERTURBATION * superiorize, step_deg)
    budget = Budget(MOST_SWEEPS + improve_sweeps, improve_sweeps)
    rough = solver.run(first.towards(ideal.best.x, FIRST_STEPS), budget, monitor, STEP_SHARE)
    return settled(solver, _exact(solver, rough, monitor), rough, monitor)


def _exact(solver: Solver, rough: Outcome[Arcs], monitor: Monitor) -> Iterator[Outcome[Arcs]]:
    plan = replace(rough.best, step_deg=STEP_DEG, perturbation=0.0)
    yield replace(rough, best=plan, evaluation=solver.judge(plan))
    for share in LAST_SHARES:
        outcome = solver.refine(plan, rough.evaluation, ROUND, monitor, share)
        yield outcome
        plan = outcome.best


def _by_arc(arcs: Sequence[Arc], maps: Sequence[Floats]) -> list[Floats]:
    each = iter(maps)
    return [np.array([next(each) for _ in arc.fields], dtype=np.float64) for arc in arcs]
