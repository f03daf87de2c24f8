"""Planning from goals: superiorized ART, with the priorities as caps on its multipliers."""

from weakref import WeakKeyDictionary

import numpy as np

from superplan.base import Dose, Floats
from superplan.evaluation import Evaluation, GoalResult
from superplan.optimise.blocks import Blocks
from superplan.optimise.estimate import Estimate
from superplan.optimise.history import Budget, Kind, Outcome
from superplan.optimise.iterate import Iterate
from superplan.optimise.monitor import Monitor
from superplan.optimise.priorities import Priorities
from superplan.optimise.problem import Problem
from superplan.optimise.rows import ADDED_ROWS, FULL_DIRECTIONS
from superplan.optimise.run import Run
from superplan.optimise.standing import Standing, explained, is_worse, keeps, standing
from superplan.optimise.tuning import Tuning
from superplan.solver import Smoother, project

_SETTLING = 5  # How many times faster the step cools while a plan settles.
_LEAST_STEP = 0.02  # Of the first. The caps shrink with the step, and would let won goals go.
_ROUNDS = 10  # The most for which a plan settles. In the last three, goals must make way.
_LAG_KEPT = 0.95  # Of what leaves could not follow. Ideal fluence has no lag.


class Solver:
    """One problem's multipliers, priorities and corrections, which go on from run to run."""

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int = 0,
        superiorize: bool = True,
        tuning: Tuning | None = None,
    ) -> None:
        self.problem, self._tuning = problem, tuning or Tuning()
        self._rng = np.random.default_rng(seed)
        self._priorities = Priorities(problem, self._tuning)
        self._estimate = Estimate(problem)
        self._smoother = Smoother(problem.variation, 5)
        self._smoothing = self._tuning.smoothing * problem.unit if superiorize else 0.0
        self._step = self._tuning.step
        self._violation_gy, self._best_possible = 0.0, False
        self._standings: WeakKeyDictionary[Evaluation, Standing] = WeakKeyDictionary()

    def run(
        self, start: Kind, budget: Budget, monitor: Monitor, step_share: float = 1.0
    ) -> Outcome[Kind]:
        """Give each rank its turns, and then improve the plan. Leaves need a smaller `step_share`.

        A rank that took effort is settled before the next has any say, just as if it were the
        last. So a lower goal cannot change what the higher ones reach.
        """
        priorities, turns = self._priorities, self._priorities.turns
        priorities.resume()
        run = self._begin(start, budget, monitor, step_share)
        self._take_turn(run)
        effort, began = False, run.sweeps
        while run.going:
            if effort or any(goal.miss > self._tuning.near for goal in turns.waiting):
                self._settle(run)
            if effort and run.going and turns.regroup():
                self._set_step(run.step)
                self._take_turn(run)
                self._settle(run)
            if not turns.waiting or not run.going or not run.final:
                break
            priorities.begin_rank(self.problem, self._estimate.gy, run.final)
            effort, began = False, run.sweeps
            while run.going and turns.next_in_rank(hurry=3 * run.sweeps > budget.sweeps):
                self._set_step(run.step)
                self._take_turn(run)
                effort = True
        self._best_possible = run.going
        self._improve(run, began + budget.improve_sweeps - run.sweeps)
        self._settle(run)
        return run.outcome("no_progress" if self._best_possible else "max_sweeps")

    def refine(
        self, start: Kind, like: Evaluation, budget: Budget, monitor: Monitor, step_share: float
    ) -> Outcome[Kind]:
        """Sweep until a plan keeps the goals and checks that an earlier result meets."""
        if like not in self._standings:
            return self.run(start, budget, monitor, step_share)
        self._priorities.turns.keep_only(like)
        run = self._begin(start, budget, monitor, step_share)
        while run.going:
            self._advance(run, self._tuning.cooling)
            if run.unjudged >= self._tuning.patience // 2 and keeps(run.goals, like):
                self._judge(run)
            if run.is_best and run.final and keeps(run.final.goals, like, run.final):
                break
        return run.outcome("no_progress")

    def settle(
        self, start: Kind, budget: Budget, monitor: Monitor, step_share: float
    ) -> Outcome[Kind]:
        """Go on from `refine`, and give up lower goals until the higher ones hold."""
        run = self._begin(start, budget, monitor, step_share)
        self._settle(run)
        return run.outcome("no_progress")

    def _take_turn(self, run: Run[Kind]) -> None:
        turns = self._priorities.turns
        while run.going:
            self._advance(run, 1.0)
            # No turn ends before a final dose, and the first is given up only on a fresh one.
            first = run.final is None or (len(turns.taken) == 2 and turns.stalled)
            if first and turns.is_over and run.unjudged >= self._tuning.patience // 2:
                self._judge(run)
            over = turns.is_over and not (first and run.unjudged)
            if over and not self._priorities.try_again(self.problem, run.plan, self._estimate.gy):
                break
        turns.end()

    def _improve(self, run: Run[Kind], sweeps: int) -> None:
        patience = self._tuning.patience
        sweeps = min(sweeps, run.budget.sweeps - run.sweeps - 3 * patience)
        if sweeps > 0:
            self._set_step(run.step)
        # Settling takes the last few.
        for _ in range(sweeps - patience // 2 if sweeps > patience else sweeps):
            if run.going:
                self._advance(run, self._tuning.cooling)

    def _settle(self, run: Run[Kind]) -> None:
        """Sweep until the goals within reach hold on the final dose.

        Each sweep jolts them by a share of the step, so that now shrinks fast. After a round that
        brings them little nearer they aim further in, or else the lowest in the way gives up.
        """
        turns, patience = self._priorities.turns, self._tuning.patience
        if run.unjudged >= patience // 2 or run.budget.rough:
            self._judge(run)
        if run.budget.rough:
            return
        # Half of the sweeps are left for lower ranks, whether there are any or not.
        left = run.budget.sweeps - run.sweeps
        end = run.sweeps + min(_ROUNDS * patience, max(left // 2, 4 * patience), left)
        while run.going and (run.unjudged or turns.short() or not run.keeps_checks):
            shortfall = turns.shortfall()
            for number in range(1, patience + 1):
                if not run.going or (number > patience // 2 and not turns.short()):
                    break
                self._advance(run, self._tuning.cooling**_SETTLING, settling=True)
            stalled = self._tuning.growth * turns.shortfall() > shortfall
            late = run.sweeps >= end - 3 * patience
            if turns.short() and (late or (stalled and not turns.aim_further())):
                self._priorities.make_way(self._estimate.gy)
            if not turns.short() or run.unjudged >= 2 * patience or run.sweeps >= end:
                self._judge(run)
            if run.sweeps >= end:
                break

    def _begin(self, start: Kind, budget: Budget, monitor: Monitor, step_share: float) -> Run[Kind]:
        self._observe(start, exactly=True)
        self._set_step(step_share * self._tuning.step)
        return Run(start, budget, monitor, self._step)

    def _advance(self, run: Run[Kind], cooling: float, settling: bool = False) -> None:
        """One sweep. A final dose costs many, so it is computed here only if overdue."""
        patience = self._tuning.patience
        self._set_step(self._step * cooling)
        self._step = max(self._step, _LEAST_STEP * run.step)
        # What leaves could not follow is asked of them again, as in ADMM.
        wanted = self._sweep(run.plan.x.astype(np.float32), run.lag) + run.lag
        run.plan = run.plan.towards(wanted)
        run.lag = _LAG_KEPT * (wanted - run.plan.x).astype(np.float32)

        self._observe(run.plan)
        self._priorities.steer(settling)
        goals, dvhs = self._estimate.judged()
        run.record(self._estimate.record(run.sweeps + 1, self._violation_gy, goals), goals, dvhs)
        if not run.going or run.unjudged >= (3 * patience if run.final else patience):
            self._judge(run)

    def _judge(self, run: Run[Kind]) -> None:
        if run.unjudged:
            run.offer(self.judge(run.plan), self.is_worse)

    def judge(self, plan: Iterate) -> Evaluation:
        """Judge the final dose, and correct the rows and the limits by it."""
        final = self.problem.evaluator.quick(plan.dose())
        self._add_rows(final.total)
        self._estimate.correct(self.problem, plan, final)
        self._priorities.correct(self.problem, self._estimate.gy, final)
        self._standings[final] = standing(self._priorities.goals, final)
        return final

    def is_worse(self, evaluation: Evaluation, other: Evaluation) -> bool:
        """Compare the evaluations of two of this solver's outcomes, by the priorities."""
        return is_worse(self._standings[evaluation], self._standings[other], 2 * self._tuning.near)

    def explain(self, results: tuple[GoalResult, ...]) -> tuple[GoalResult, ...]:
        """The results, in which each missed goal says what it can reach and what is in its way."""
        tried = [goal for goal in self._priorities.turns.begun if goal.attainable]
        return explained(results, tried, self.problem.influence.matrix, self._best_possible)

    def _sweep(self, x: Floats, lag: Floats) -> Floats:
        """Perturb the fluence, and project it back onto the bounds."""
        problem, tuning = self.problem, self._tuning
        # With this scale, a weight of 1 on the targets moves a beamlet by about one step.
        scale = self._step * problem.columns * problem.unit**2 / problem.course_gy
        caps = [(limit, scale * limit.weight * w) for limit, w in self._priorities.weights()]
        reach_gy = 2 * tuning.near * problem.course_gy
        blocks = Blocks(problem.influence, caps, reach_gy, tuning.visits, self._rng)

        y = self._priorities.scatter.scale * x + sum(block.push() for block in blocks.inequalities)
        y = self._smoother(y - scale * self._priorities.sparing, self._step * self._smoothing)
        y[self._priorities.scatter.shut] = -np.inf
        most = tuning.most * problem.unit / (2 if len(problem.fields) > FULL_DIRECTIONS else 1)
        y = project(blocks.visits, x, y - lag, blocks.passes, most)

        blocks.store()
        self._priorities.scatter.scale, self._violation_gy = 1.0, blocks.violation_gy
        return y

    def _set_step(self, step: float) -> None:
        """A shorter step needs smaller multipliers to undo it. Larger ones must grow anew."""
        for limit in self._priorities.limits:
            limit.multipliers *= min(step / self._step, 1)
        self._step = step

    def _observe(self, plan: Iterate, exactly: bool = False) -> None:
        self._estimate.follow(plan, exactly)
        self._priorities.observe(self._estimate.gy)

    def _add_rows(self, total: Dose) -> None:
        """A sample can miss the worst place, and the solver then leans on the gap."""
        near_gy = 4 * self._tuning.near * self.problem.course_gy
        points = np.zeros((0, 3))
        for limit in self._priorities.limits:
            first = len(self.problem.prior_gy) + len(points)
            more = limit.add_rows(total, near_gy, first, ADDED_ROWS)
            points = np.concatenate([points, more])
        if len(points):
            self.problem = self.problem.with_points(points)
