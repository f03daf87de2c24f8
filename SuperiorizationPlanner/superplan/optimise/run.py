"""A run as it goes on: its plan, its record, and the best plan that it has judged."""

from collections.abc import Callable, Mapping
from typing import Generic

import numpy as np

from superplan.evaluation import Dvh, Evaluation, GoalResult
from superplan.optimise.history import Budget, Kind, Outcome, StopReason, Sweep, stop_reason
from superplan.optimise.monitor import Monitor

_SWEEPS_AHEAD = 24  # For the progress bar: about what a turn and its settling take.


class Run(Generic[Kind]):
    """`step` is the one that it began with, and `lag` what its leaves have yet to follow.

    `goals` are the last sweep's estimates. `final` is the last final dose, `unjudged` sweeps ago.
    """

    def __init__(self, start: Kind, budget: Budget, monitor: Monitor, step: float) -> None:
        self.plan, self.budget, self.step, self._monitor = start, budget, step, monitor
        self.lag = np.zeros(len(start.x), np.float32)
        self.goals: tuple[GoalResult, ...] = ()
        self.final: Evaluation | None = None
        self.unjudged = 0
        self._history: list[Sweep] = []
        self._best: tuple[Kind, Sweep, Evaluation] | None = None

    @property
    def sweeps(self) -> int:
        return len(self._history)

    @property
    def going(self) -> bool:
        return not self.sweeps or not (self._monitor.stopped or self.sweeps >= self.budget.sweeps)

    @property
    def is_best(self) -> bool:
        return bool(self._best and self._best[1] is self._history[-1])

    @property
    def keeps_checks(self) -> bool:
        """Whether the last final dose passes every check that the best one does."""
        if not self._best or not self.final:
            return False
        pairs = zip(self.final.checks, self._best[2].checks, strict=True)
        return all(now.ok or not was.ok for now, was in pairs if now.name != "conformity")

    def record(self, sweep: Sweep, goals: tuple[GoalResult, ...], dvhs: Mapping[str, Dvh]) -> None:
        self._history.append(sweep)
        self.goals, self.unjudged = goals, self.unjudged + 1
        ahead = min(self.sweeps + _SWEEPS_AHEAD + self.budget.improve_sweeps, self.budget.sweeps)
        self._monitor.report(self.sweeps / max(ahead, self.sweeps + 1), self.sweeps, goals, dvhs)

    def offer(self, final: Evaluation, is_worse: Callable[[Evaluation, Evaluation], bool]) -> None:
        """Only a plan that has been judged on its final dose can be the result."""
        self.final, self.unjudged = final, 0
        if self._best is None or not is_worse(final, self._best[2]):
            self._best = self.plan, self._history[-1], final

    def outcome(self, if_missed: StopReason) -> Outcome[Kind]:
        assert self._best
        reason = stop_reason(self._best[2], self._monitor.stopped, if_missed)
        return Outcome(*self._best, tuple(self._history), reason)
