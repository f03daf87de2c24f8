"""Short rounds in which a deliverable plan wins back the goals that a simpler model of it met."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from superplan.base import Dose
from superplan.evaluation import Evaluation, GoalResult, judge, wants_more
from superplan.optimise.history import Budget, Outcome, StopReason, stop_reason
from superplan.optimise.loop import Solver
from superplan.optimise.monitor import Monitor
from superplan.optimise.problem import Problem
from superplan.optimise.standing import SAFETY, keeps
from superplan.protocol import Goal

if TYPE_CHECKING:
    from superplan.optimise.arcs import Arcs
    from superplan.optimise.deliver import Segments

Deliverable = TypeVar("Deliverable", "Segments", "Arcs")

# Leaves soon stray to points that the solver does not sample, so the final dose is judged often.
ROUND = Budget(sweeps=10, improve_sweeps=0)
# If a higher goal is still lost after them, the lower ones make way.
LAST_ROUNDS, LAST_SHARE = Budget(sweeps=48, improve_sweeps=0), 1e-3
FACTORS = sorted((1 + step / 500 for step in range(-10, 11)), key=lambda factor: abs(factor - 1))


def settled(
    solver: Solver, rounds: Iterable[Outcome[Deliverable]], model: Outcome[Any], monitor: Monitor
) -> Outcome[Deliverable]:
    """The first round that keeps the model's goals and checks, or else the best by priority."""
    best: Outcome[Deliverable] | None = None

    def tries() -> Iterator[Outcome[Deliverable]]:
        for outcome in rounds:
            yield outcome
        assert best
        lowest = max((r.goal.rank for r in model.evaluation.goals if r.met), default=0)
        if any(goal.rank < lowest for goal in lost_goals(best.evaluation.goals, model.evaluation)):
            yield solver.settle(outcome.best, LAST_ROUNDS, monitor, LAST_SHARE)

    for outcome in tries():
        if kept := _keeping(outcome, model.evaluation):
            best = kept
        elif best is None or not solver.is_worse(outcome.evaluation, best.evaluation):
            best = outcome
        if kept or monitor.stopped:
            break
    assert best
    # The rounds' own budget is not the user's limit on sweeps, so the model's reason stands.
    if_missed: StopReason = "no_progress" if model.stop_reason == "goals_met" else model.stop_reason
    return replace(best, stop_reason=stop_reason(best.evaluation, monitor.stopped, if_missed))


def _keeping(outcome: Outcome[Deliverable], model: Evaluation) -> Outcome[Deliverable] | None:
    """The outcome, if it safely keeps the model's goals and checks.

    Dose is in proportion to the MU, so scaling them mends a near miss without another dose.
    """
    plan, found = outcome.best, outcome.evaluation
    factor = next(_safe_factors(plan.problem, found, model), None)
    if factor is None:
        return None
    if factor != 1:
        found = plan.problem.evaluator.quick(Dose(found.dose.grid, factor * found.dose.gy))
        outcome = replace(outcome, best=plan.scaled(factor), evaluation=found)
    return outcome if keeps(found.goals, model, found) else None


def _safe_factors(problem: Problem, found: Evaluation, model: Evaluation) -> Iterator[float]:
    """Those that lose no goal, and take nothing from a missed one to win a lower one back."""

    def holds(factor: float) -> bool:
        dvhs = {name: dvh.scaled(factor) for name, dvh in found.dvhs.items()}
        return not lost_goals(judge(problem.protocol, dvhs), model)

    rank = min((goal.rank for goal in lost_goals(found.goals, model)), default=0)
    higher = [r.goal for r in found.goals if r.met is False and r.goal.rank < rank]
    for factor in FACTORS:
        harms = factor != 1 and any(wants_more(goal) == (factor < 1) for goal in higher)
        if not harms and holds(factor - SAFETY) and holds(factor + SAFETY):
            yield factor


def lost_goals(results: Sequence[GoalResult], model: Evaluation) -> list[Goal]:
    pairs = zip(results, model.goals, strict=True)
    return [now.goal for now, before in pairs if before.met and now.met is False]
