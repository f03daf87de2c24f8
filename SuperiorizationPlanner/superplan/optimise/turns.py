"""The order in which the goals take their turns, and when a turn has come to nothing."""

import math
from collections.abc import Sequence

from superplan.evaluation import Evaluation
from superplan.optimise.goal_state import GoalState, Stage
from superplan.optimise.tuning import Tuning

_PROGRESS = 0.1  # A miss must shrink by this share, and by the margin, to count as progress.


class Turns:
    """`taken` has the turns so far, of which the last is going on.

    No dose at all meets every upper limit, so the coverage has the first turn, and what outranks
    it counts as won before that.
    """

    def __init__(self, goals: Sequence[GoalState], tuning: Tuning) -> None:
        self._goals, self._tuning = goals, tuning
        first = [goal for goal in goals if goal.first]
        above = [goal for goal in first if goal.rank < first[-1].rank]
        self.taken: list[list[GoalState]] = []
        self._begin(above, Stage.WON)
        self._begin(first[len(above) :], Stage.TRYING)
        self._rank: list[GoalState] = []
        self._conceded: set[GoalState] = set()

    @property
    def begun(self) -> list[GoalState]:
        return [goal for turn in self.taken for goal in turn]

    @property
    def waiting(self) -> list[GoalState]:
        return [goal for goal in self._goals if goal.stage is Stage.WAITING]

    def begin_rank(self) -> GoalState:
        """Take up the highest goals that are waiting. Returns the first of them."""
        self._rank = [goal for goal in self.waiting if goal.rank == self.waiting[0].rank]
        return self._rank[0]

    def next_in_rank(self, hurry: bool) -> bool:
        """Begin the next turn among equals. False if there is none.

        Those that hold already need none. The others go as listed, or in a `hurry` together.
        Those put off share the last.
        """
        waiting = [goal for goal in self._rank if goal.stage is Stage.WAITING]
        if held := [goal for goal in waiting if goal.miss <= 0]:
            self._begin(held, Stage.WON)
        if missed := [goal for goal in waiting if goal.miss > 0]:
            self._begin(missed if hurry else missed[:1], Stage.TRYING)
        elif put_off := [goal for goal in self._rank if goal.stage is Stage.PUT_OFF]:
            self._begin(put_off, Stage.LOST)
        else:
            return False
        return True

    def end(self) -> None:
        turn, missed = self.taken[-1], self.missed()
        more = any(goal.stage is Stage.WAITING for goal in self._rank)
        for goal in (goal for goal in turn if goal.stage is Stage.TRYING):
            failed = Stage.PUT_OFF if goal in self._rank else Stage.LOST
            goal.stage = failed if goal in missed else Stage.WON
            if goal.stage is Stage.PUT_OFF and more:  # It must not use up what its equals need.
                goal.weight, goal.limit.multipliers[:] = None, 0
        self.taken[-1] = [goal for goal in turn if goal.stage is not Stage.PUT_OFF]

    def regroup(self) -> bool:
        """Begin one more turn for a rank's lost goals, if one was taken for won. Else False.

        It has gained at the others' expense for nothing. Equals before it may now hold after all.
        """
        lost = [goal for goal in self.begun if goal in self._rank and goal.stage is Stage.LOST]
        conceded = [goal for goal in lost if goal in self._conceded]
        if not conceded or len(lost) < 2:
            return False
        for goal in conceded[:-1]:
            goal.stage = Stage.WON
        last = [goal for goal in lost if goal.stage is Stage.LOST]
        self.taken[2:] = [[goal for goal in turn if goal not in last] for turn in self.taken[2:]]
        for goal in last:
            goal.weight = None
        self._begin(last, Stage.LOST)
        return True

    def keep_only(self, like: Evaluation) -> None:
        """Go on with just the goals that an earlier result meets. Organs are tried anew."""
        for goal in self._goals:
            if goal not in self.begun:
                self._begin([goal], Stage.WON)
            goal.hold, won = None, goal.stage is Stage.WON
            # Short rounds cannot win a distant goal back, and its pull would cost the near ones.
            far = goal.miss > 3 * self._tuning.near and not goal.first
            if far or not like.goals[goal.place].met:
                goal.stage = Stage.LOST
            elif goal.first:
                goal.stage = Stage.WON
            else:
                goal.stage = Stage.TRYING
                goal.weight = self._tuning.most_pull if won else goal.weight

    def aim_further(self) -> bool:
        """Let goals that are just short use up what the others have to spare. False if none can."""
        near = self._tuning.near
        fresh = [goal for goal in self.short() if goal.miss < near and goal.spare < near / 3]
        for goal in fresh:
            goal.spare = near
        return bool(fresh)

    def concede(self) -> bool:
        """Give up the lowest goals that do not hold or may be in the way. False if none is.

        They keep their weight at first. A lost goal loses it before a higher one gives up.
        """
        short, tuning = self.short(), self._tuning
        for turn in self.taken[:0:-1]:
            lost = [g for g in turn if not (g.due or g.first) and g.miss > 0]
            if heavy := [g for g in lost if g.pull(tuning) > tuning.rank_ratio * tuning.pull]:
                for goal in heavy:
                    goal.weight = tuning.pull
                return True
            pushing = [g for g in turn if g.due and not g.first and g.limit.multipliers.any()]
            if lowest := {*pushing, *(goal for goal in turn if goal in short)}:
                for goal in lowest:
                    self.give_up(goal)
                    goal.weight = tuning.most_pull
                return True
        return False

    def give_up(self, goal: GoalState) -> None:
        """A goal that was taken for won."""
        self._conceded.add(goal)
        goal.stage = Stage.LOST

    def restart(self) -> None:
        self._length = 0
        self.prolong()

    def prolong(self) -> None:
        self._least_miss, self._weight, self._waited = math.inf, 0.0, 0

    def note_progress(self) -> None:
        """After a sweep. A weight that still doubles is progress too."""
        tuning, turn = self._tuning, self.taken[-1]
        miss = sum(max(goal.miss, 0) for goal in self._goals if goal.due or goal in turn)
        weight = sum(goal.pull(tuning) for goal in turn if not goal.first and goal.miss > 0)
        self._waited, self._length = self._waited + 1, self._length + 1
        if miss + tuning.margin < (1 - _PROGRESS) * self._least_miss or weight > 2 * self._weight:
            self._least_miss, self._weight = min(miss, self._least_miss), max(weight, self._weight)
            self._waited = 0

    @property
    def stalled(self) -> bool:
        """To give up a first goal, or one that was won, takes twice as long."""
        near, patience, turn = self._tuning.near, self._tuning.patience, self.taken[-1]
        grave = any(g.due and g.miss > near and (g.first or g not in turn) for g in self._goals)
        too_long = len(self.taken) > 2 and self._length >= 3 * patience
        return too_long or self._waited >= (patience if grave else patience // 2)

    @property
    def is_over(self) -> bool:
        lost = any(goal.stage is Stage.LOST for goal in self.taken[-1])
        return self.stalled or not (lost or self.missed())

    def missed(self) -> list[GoalState]:
        """A goal that nearly holds can finish as its rank settles, unless it has stalled."""
        least = self._tuning.margin if self.stalled else self._tuning.near
        return [goal for goal in self._goals if goal.due and goal.miss > least]

    def short(self) -> list[GoalState]:
        """The goals within reach that do not hold with a little to spare."""
        return [goal for goal in self._goals if goal.due and goal.miss >= -self._tuning.margin / 4]

    def shortfall(self) -> float:
        return sum(goal.miss + self._tuning.margin for goal in self.short())

    def _begin(self, turn: list[GoalState], stage: Stage) -> None:
        self.taken.append(turn)
        for goal in turn:
            goal.stage = stage
            goal.weight = None if goal.first else goal.weight or self._tuning.pull
        self.restart()
