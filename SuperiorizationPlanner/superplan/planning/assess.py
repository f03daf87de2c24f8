"""A fluence's final dose, and what is judged on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from superplan.arrays import Floats
from superplan.dvh.histogram import Dvh, compute_dvh
from superplan.dvh.judge import GoalResult, judge
from superplan.grid import Dose
from superplan.planning.case import Case


@dataclass(frozen=True, eq=False)
class Assessment:
    """`dvhs` has the structures that have rows in the matrix.

    `hot_spot_gy` is how far the hottest voxel outside the targets is above the hottest inside.
    """

    dose: Dose
    dvhs: Mapping[str, Dvh]
    goals: tuple[GoalResult, ...]
    hot_spot_gy: float


def assess(case: Case, maps: Sequence[Floats]) -> Assessment:
    dose = case.model.dose(maps)
    judged = {*case.blocks, *(goal.structure for goal in case.protocol.goals)}
    dvhs = {name: compute_dvh(case.samples[name], dose) for name in case.samples if name in judged}
    inside_gy = dose.gy.max(where=case.in_targets, initial=0.0)
    if not case.in_targets.any():  # A target that holds no voxel's centre.
        inside_gy = max(dvhs[target.structure].max_gy for target in case.protocol.targets)
    outside_gy = dose.gy.max(where=~case.in_targets, initial=0.0)
    return Assessment(dose, dvhs, judge(case.protocol, dvhs), float(outside_gy - inside_gy))


def all_dvhs(case: Case, assessment: Assessment) -> dict[str, Dvh]:
    """The DVH of every structure that is not empty, in the patient's order."""
    return {
        name: assessment.dvhs.get(name) or compute_dvh(samples, assessment.dose)
        for name, samples in case.samples.items()
    }
