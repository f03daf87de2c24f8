"""Where one goal stands in a run, and how hard it may push."""

from dataclasses import dataclass
from enum import Enum, auto

from superplan.optimise.goal_limits import GoalLimit
from superplan.optimise.limits import Limit
from superplan.optimise.tuning import Tuning


class Stage(Enum):
    WAITING = auto()  # It has no say.
    TRYING = auto()  # It is having its turn.
    WON = auto()  # Later goals make way for it.
    PUT_OFF = auto()  # It stalled, and has no say until its equals have had their turns.
    LOST = auto()  # It goes on pushing, but nothing waits for it.


@dataclass(eq=False, kw_only=True)
class GoalState(GoalLimit):
    """The `first` goals are the coverage and what outranks it. Their `weight` starts as None.

    `spare` is the share by which the goal aims further in than the margin. `hold` keeps what it
    reached before it was lost.
    """

    first: bool
    stage: Stage = Stage.WAITING
    weight: float | None = None
    spare: float = 0.0
    hold: Limit | None = None

    @property
    def due(self) -> bool:
        return self.stage in (Stage.TRYING, Stage.WON)

    def pull(self, tuning: Tuning) -> float:
        """Its weight, as far as allowed: the farther it is from holding, the less may be spent."""
        if self.stage is Stage.WON:
            return tuning.most_pull
        short = tuning.near + max(self.miss, 0)
        return min(self.weight, tuning.pull / short**2) if self.weight else tuning.pull / short

    def steer(self, tuning: Tuning, higher_miss: float, settling: bool) -> None:
        """Push harder while missed, if the goals before it leave room. Yield if they leave none.

        A won goal's weight stays as it is, and so do all while the run is `settling`. They yield by
        their multipliers.
        """
        limit = self.limit
        # Another program's sampling moves an organ's figure more than a target's.
        inset = tuning.margin * (1 if self.on_target else 2) + self.spare
        limit.inset_gy = self.scale_gy * inset
        # Once it is held, a lower goal's jolt must not let it win at an equal's expense.
        if self.stage is Stage.LOST and self.miss < 0 and not (settling or self.hold):
            self.stage = Stage.WON
        if self.weight is None:
            return
        limit.peak_gy = self.scale_gy * tuning.near if limit.watch else 0.0
        allowed = -tuning.margin / 4 if settling and not self.due else tuning.near
        room = min(max(2 * (allowed - higher_miss) / tuning.near, -1), 1)
        steady = settling or self.stage is Stage.WON
        limit.frozen = steady and room < 0
        if limit.frozen:
            limit.multipliers *= tuning.cooling
        elif not steady and (room < 0 or self.miss > -inset):
            self.weight = max(self.pull(tuning) * tuning.growth**room, 1.0)
