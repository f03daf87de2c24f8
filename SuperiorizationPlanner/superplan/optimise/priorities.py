"""The goals take turns, highest first, and what each has reached is then held.

Until its turn a goal has no say. From then on its weight grows while it is missed, but only as long
as all goals before it hold.
"""

from collections.abc import Iterator

import numpy as np

from superplan.base import Floats
from superplan.evaluation import Evaluation
from superplan.optimise import unnamed
from superplan.optimise.goal_limits import correct, goal_limits
from superplan.optimise.goal_state import GoalState, Stage
from superplan.optimise.iterate import Iterate
from superplan.optimise.limits import Limit
from superplan.optimise.problem import Problem
from superplan.optimise.scatter import Scatter
from superplan.optimise.tuning import Tuning
from superplan.optimise.turns import Turns

_EXEMPT_INSET = 0.1  # The most of a goal's exempt volume that its margin may take.


class Priorities:
    """Every limit of a problem, and how much each weighs now.

    `sparing` is the slope of the organs' mean doses. An organ has no say in that before its rank's
    turn either, except that the highest organs have theirs from the start.
    """

    def __init__(self, problem: Problem, tuning: Tuning) -> None:
        self._tuning, self._course_gy = tuning, problem.course_gy
        found = sorted(goal_limits(problem), key=lambda goal: goal.rank)
        first = min((goal.rank for goal in found if goal.limit.sign < 0), default=-1)
        self.goals = goals = [GoalState(**vars(goal), first=goal.rank <= first) for goal in found]
        for goal in goals:
            # An index has the rows of all the tissue, but is a share of its target's volume.
            limit, own = goal.limit, problem.blocks[goal.goal.structure]
            limit.inset_cc = tuning.margin * float(min(limit.cc.sum(), own.cc.sum()))
            if not limit.watch:  # A D99% has little to exempt, and organs need nearly all of it.
                limit.inset_cc = min(limit.inset_cc, _EXEMPT_INSET * limit.exempt_cc)
        self._preferences = unnamed.preferences(problem, goals, tuning)
        self._checks = unnamed.checks(problem, goals, tuning)
        self._check_holds: dict[Limit, Limit] = {}
        self.turns, self.scatter = Turns(goals, tuning), Scatter(problem)
        organs = min((g.rank for g in self.turns.waiting if not g.on_target), default=first)
        self._spare(problem, organs)
        self._corrected = False

    @property
    def limits(self) -> list[Limit]:
        own = (limit for goal in self.goals for limit in (goal.limit, goal.hold) if limit)
        checks = (check.limit for check in self._checks)
        return [*own, *self._check_holds.values(), *checks, *self._preferences]

    def weights(self) -> Iterator[tuple[Limit, float]]:
        tuning, ratio, most = self._tuning, self._tuning.rank_ratio, self._tuning.most_pull
        for place, turn in enumerate(self.turns.taken):
            for goal in turn:
                # No organ that ranks lower, and no check, can outweigh the first goals once won.
                firm = goal.first and goal.stage is Stage.WON
                yield goal.limit, goal.pull(tuning) * (ratio ** (3 - place) if firm else 1)
                if goal.hold:
                    yield goal.hold, ratio * most
        for hold in self._check_holds.values():
            yield hold, ratio * most
        for limit, *_ in self._checks:
            # A check fights spots. Where too few fields flood the body, it must give way.
            past = (limit.cc * limit.excess_gy.clip(0)).sum() * limit.weight / self._course_gy
            yield limit, tuning.pull / (tuning.near + float(past)) / ratio
        for limit in self._preferences:
            yield limit, 1.0

    def observe(self, dose_gy: Floats) -> None:
        for limit in self.limits:
            limit.observe(dose_gy)

    def steer(self, settling: bool) -> None:
        """After a sweep, let each goal push harder or make it yield, and note any progress."""
        higher_miss = -np.inf
        for turn in self.turns.taken:
            for goal in turn:
                goal.steer(self._tuning, higher_miss, settling)
            higher_miss = max([higher_miss, *(goal.miss for goal in turn if goal.due)])
        self.turns.note_progress()

    def correct(self, problem: Problem, dose_gy: Floats, final: Evaluation) -> None:
        """Make the limits agree with a final dose.

        A goal that proves worse than it seemed may do so again, so it aims further in, and gets
        more time.
        """
        believed = {goal: goal.miss for goal in self.goals if goal.due}
        for goal in self.goals:
            if goal.limit.sign > 0 or not self.scatter.lowered:
                correct(problem, goal, final, dose_gy)
        self.observe(dose_gy)
        if self._corrected:  # The first correction is of the whole model, and does not recur.
            for goal, miss in believed.items():
                goal.spare = max(min(goal.miss - miss, self._tuning.near), goal.spare / 2)
        self._corrected = True
        if any(goal.miss > 2 * max(miss, 0) for goal, miss in believed.items()):
            self.turns.prolong()

    def begin_rank(self, problem: Problem, dose_gy: Floats, final: Evaluation) -> None:
        """Hold what the lost goals have reached. Before an organ's turn, hold the checks too."""
        coming, slack_gy = self.turns.begin_rank(), self._tuning.margin * self._course_gy
        for goal in self.goals:
            if goal.stage is Stage.LOST and not goal.hold:
                own_gy = slack_gy if goal.first else self._tuning.near * goal.scale_gy
                goal.hold = goal.limit.held(own_gy, final.total)
        for limit, factor, rank in self._checks:
            if limit not in self._check_holds and rank < coming.rank and not coming.on_target:
                self._check_holds[limit] = limit.held(slack_gy, final.total, factor)
        self._spare(problem, max(coming.rank, self._spared))
        self.observe(dose_gy)

    def try_again(self, problem: Problem, plan: Iterate, dose_gy: Floats) -> bool:
        """When a turn is over with a goal missed: whether something was done that may mend that."""
        turns, tuning = self.turns, self._tuning
        missed, turn = turns.missed(), turns.taken[-1]
        above = [goal.limit for goal in missed if goal in turns.taken[0]]
        fresh = [g for g in self._nearly_met_first() if g in missed and g.weight is None]
        earlier = [goal for goal in missed if goal not in turn and goal.miss > tuning.near]
        yielded = all(goal.first or goal.stage is Stage.WON or goal.weight == 1 for goal in turn)
        blocking = [g for g in earlier if yielded or g.rank in (each.rank for each in turn)]
        if above and len(turns.taken) == 2:
            if not self.scatter.shut_fields(problem, plan, above):
                self._lower(above, dose_gy)
        elif fresh and yielded and not self.scatter.lowered:
            # Leaves lag behind what is asked of them. The weight may now grow past the checks'.
            for goal in fresh:
                goal.spare, goal.weight = goal.miss, goal.pull(tuning)
        elif blocking:
            # The last holds this turn back to no avail, and may be why the others do not hold.
            turns.give_up(max(blocking, key=turns.begun.index))
        else:
            return False
        turns.restart()
        return True

    def make_way(self, dose_gy: Floats) -> None:
        """Give up the lowest goals in the way. If there are none, scatter is to blame."""
        above = [goal.limit for goal in self.turns.short() if goal in self.turns.taken[0]]
        if not self.turns.concede() and above:
            self._lower(above, dose_gy)

    def resume(self) -> None:
        """Go on with another kind of plan, for which what the last one reached is no guide."""
        self.turns.restart()
        for goal in self.goals:
            goal.hold = None
            goal.stage = Stage.WAITING if goal.stage is Stage.PUT_OFF else goal.stage
        for goal in self._nearly_met_first():
            goal.stage = Stage.WON if goal.stage is Stage.LOST else goal.stage

    def _lower(self, broken: list[Limit], dose_gy: Floats) -> None:
        cover = next(goal.limit for goal in self.goals if goal.limit.sign < 0)
        self.scatter.lower(broken, cover, self.limits)
        self.observe(dose_gy)  # Or the next sweep would restore the old floors.

    def _nearly_met_first(self) -> list[GoalState]:
        first = (goal for goal in self.goals if goal.first and goal.attainable)
        return [goal for goal in first if goal.miss < 5 * self._tuning.near]

    def _spare(self, problem: Problem, rank: int) -> None:
        spared = [goal for goal in self.goals if goal.rank <= rank]
        self._spared, self.sparing = rank, self._tuning.sparing * unnamed.sparing(problem, spared)
