"""Dose that the short-ranged matrix does not hold, and so cannot shape away."""

from collections.abc import Sequence

import numpy as np

from superplan.base import Mask
from superplan.optimise.iterate import Iterate
from superplan.optimise.limits import Limit
from superplan.optimise.problem import Problem

_MOST_FIELDS = 12  # More are an arc's directions, of which none can be left out.


class Scatter:
    """What is done when scatter alone breaks an upper limit that outranks the coverage.

    The next sweep must multiply the fluence by `scale`, and every sweep must leave the columns in
    `shut` at zero. `lowered` is true once less is asked of the targets than their goals say.
    """

    def __init__(self, problem: Problem) -> None:
        self.shut = np.zeros(problem.columns, bool)
        self.scale, self.lowered = 1.0, False

    def shut_fields(self, problem: Problem, plan: Iterate, broken: Sequence[Limit]) -> bool:
        """Shut the fields to blame. False if there are no more."""
        blamed = np.any([_columns_to_blame(problem, plan, limit) for limit in broken], axis=0)
        more = bool((blamed & ~self.shut).any())
        self.shut |= blamed
        return more

    def lower(self, broken: Sequence[Limit], cover: Limit, limits: Sequence[Limit]) -> None:
        """Lower the whole dose, and every floor with it."""
        levels = [(float(limit.level_gy.mean()), limit) for limit in broken]
        self.scale = min(gy / (gy + each.miss_gy + each.inset_gy) for gy, each in levels)
        self.lowered = True
        # The cut starts from what the bulk of the target has, which may be more or less than asked.
        short_gy = min(cover.miss_gy, max(float(np.median(cover.excess_gy)), 0))
        share = min(self.scale * (1 - short_gy / float(cover.level_gy.mean())), 1)
        for limit in limits:
            limit.multipliers[:] = 0  # They balanced one another at the old dose.
            if limit.sign < 0:
                limit.level_gy, limit.watch = share * limit.level_gy, None


def _columns_to_blame(problem: Problem, plan: Iterate, limit: Limit) -> Mask:
    """Those of a field that alone breaks an upper limit, with twice its share of the dose there."""
    rows = limit.rows if len(limit.cc) < len(limit.rows) else limit.rows[limit.excess_gy > 0]
    sizes = [np.count_nonzero(field.open) for field in problem.fields]
    blamed = np.zeros(len(sizes), bool)
    if len(rows) and 2 < len(sizes) <= _MOST_FIELDS:
        alone = [[*map(np.multiply, own, plan.maps)] for own in np.eye(len(sizes))]
        doses = [problem.influence.dose(maps) for maps in alone]
        harm = np.array([gy[rows].mean() for gy in doses])
        good = np.array([gy[problem.targets[0].rows].mean() for gy in doses])
        fair = good * harm.sum() / good.sum()
        worst = (harm - fair).argmax()
        blamed[worst] = harm[worst] >= max(limit.miss_gy, 2 * fair[worst])
    return np.repeat(blamed, sizes)
