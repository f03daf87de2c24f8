"""The dose of the rows between two final doses, and the DVHs and verdicts that it suggests.

The matrix follows a few sweeps, the pencil beam then puts the scatter right, and the last final
dose corrects both.
"""

from collections.abc import Mapping

import numpy as np

from superplan.base import Floats
from superplan.evaluation import Dvh, Evaluation, GoalResult, judge
from superplan.optimise.history import Sweep
from superplan.optimise.iterate import Iterate
from superplan.optimise.problem import Problem
from superplan.optimise.rows import FULL_DIRECTIONS

# The matrix alone follows a change of fluence up to this share of the whole.
_SMALL_CHANGE = 0.05
# Doses well above this share of the prescription are corrected by a ratio, and lower ones by a sum.
_LOW_DOSE = 0.05


class Estimate:
    """`gy` is each row's dose, with any prior dose."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.gy = self._pencil_gy = self._x = np.zeros(0, np.float32)
        self._gain = np.ones(len(problem.prior_gy), np.float32)
        self._exact_x: Floats | None = None
        self._final: Evaluation | None = None
        self._then: Mapping[str, Dvh] = {}

    def follow(self, plan: Iterate, exactly: bool = False) -> None:
        x, influence = plan.x.astype(np.float32), self.problem.influence
        count = len(self.problem.fields)
        if exactly or self._exact_x is None or _far_apart(x, self._exact_x, count):
            self._pencil_gy, self._exact_x = influence.dose(plan.maps).astype(np.float32), x
        else:
            self._pencil_gy += influence.matrix @ (x - self._x)
        self._x = x
        self._add_up()

    def correct(self, problem: Problem, plan: Iterate, final: Evaluation) -> None:
        """Learn from a plan's final dose. The problem may have gained rows."""
        self.problem, self._final = problem, final
        self._gain = np.ones(len(problem.prior_gy), np.float32)
        self.follow(plan, exactly=True)
        true_gy = final.dose.at(problem.influence.points_lps)
        low_gy = _LOW_DOSE * problem.course_gy
        self._gain = ((true_gy + low_gy) / (self._pencil_gy + low_gy)).astype(np.float32)
        self._add_up()
        self._then = self._row_dvhs()

    def judged(self) -> tuple[tuple[GoalResult, ...], dict[str, Dvh]]:
        """The rows are a sample that the solver has fitted, so they flatter the tails of a DVH.

        That error is held fixed, at each share of the volume, until the next final dose.
        """
        dvhs, final = self._row_dvhs(), self._final
        if final is None:
            return judge(self.problem.protocol, dvhs), dvhs
        for name in dvhs.keys() & final.dvhs.keys():
            now, true, then = dvhs[name], final.dvhs[name], self._then[name]
            dose_gy = true.dose_gy + _doses(now, true.cc) - _doses(then, true.cc)
            mean_gy = true.mean_gy + now.mean_gy - then.mean_gy
            dvhs[name] = Dvh(np.sort(np.maximum(dose_gy, 0)), true.cc, mean_gy)
        live = zip(judge(self.problem.protocol, dvhs), final.goals, strict=True)
        return tuple(last if now.value is None else now for now, last in live), dvhs

    def record(self, number: int, proximity_gy: float, goals: tuple[GoalResult, ...]) -> Sweep:
        return Sweep(
            number,
            proximity_gy,
            self.problem.variation(self._x),
            sum(result.status == "met" for result in goals),
            tuple(result.value for result in goals),
        )

    def _add_up(self) -> None:
        low_gy = _LOW_DOSE * self.problem.course_gy
        own_gy = np.maximum(self._gain * (self._pencil_gy + low_gy) - low_gy, 0)
        self.gy = own_gy + self.problem.prior_gy

    def _row_dvhs(self) -> dict[str, Dvh]:
        blocks = self.problem.blocks.items()
        return {name: Dvh.from_samples(self.gy[block.rows], block.cc) for name, block in blocks}


def _far_apart(x: Floats, other: Floats, fields: int) -> bool:
    """Among many directions, the changes in scatter mostly cancel."""
    share = _SMALL_CHANGE * max(fields / FULL_DIRECTIONS, 1)
    return bool(np.abs(x - other).sum() > share * other.sum())


def _doses(dvh: Dvh, cc: Floats) -> Floats:
    return np.interp(cc, dvh.cc[::-1], dvh.dose_gy[::-1])
