"""Which of two plans is better by the priorities, and what stands in the way of a missed goal."""

import math
from collections.abc import Sequence
from dataclasses import replace

from scipy import sparse

from superplan.evaluation import Evaluation, GoalResult
from superplan.optimise.goal_limits import GoalLimit

# For each rank: how many of its goals a final dose misses, and by what share in all.
Standing = tuple[tuple[int, float], ...]
# A goal is named as a rival if it undoes this share of what the worst rival does.
_RIVAL_SHARE = 0.2
_FAR_SHORT = 5  # Times the difference that is clear among misses.
SAFETY = 0.0007  # The share of the dose by which a finer sample may move a goal.


def standing(goals: Sequence[GoalLimit], final: Evaluation) -> Standing:
    """The limits must show the same dose. Checks rank with the coverage, but conformity last."""
    missed = [g for g in goals if final.goals[g.place].status == "missed" or g.miss > -SAFETY]
    failed = [check for check in final.checks if not check.ok]
    by_rank: dict[float, list[float]] = {goal.rank: [] for goal in goals}
    for goal in missed:
        by_rank[goal.rank].append(max(_miss(goal, final.goals[goal.place]), 0))
    coverage = min((goal.rank for goal in goals if goal.limit.sign < 0), default=0)
    by_rank[coverage + 0.5] = [0.0 for check in failed if check.name != "conformity"]
    # An index can be chased by flattening the dose. That widens the isodose just below it.
    chased = any(goal.goal.metric.kind == "R" for goal in missed)
    by_rank[math.inf] = [
        check.value / check.limit - 1 if chased and check.name == "conformity" else 0.0
        for check in failed
    ]
    found = {rank: (len(misses), sum(misses)) for rank, misses in by_rank.items()}
    # To meet a target's maximum by leaving it far short of dose is no gain.
    short = [max(goal.miss, 0) for goal in goals if goal.rank == coverage and goal.limit.sign < 0]
    found[coverage - 0.5] = 0, sum(short) / _FAR_SHORT
    return tuple(found[rank] for rank in sorted(found))


def _miss(goal: GoalLimit, result: GoalResult) -> float:
    """An index misses by volume. A dose that is flat at its level is near in Gy, however wide."""
    if goal.goal.metric.kind == "R" and result.value and goal.goal.limit:
        return result.value / goal.goal.limit - 1
    return goal.miss


def keeps(goals: Sequence[GoalResult], like: Evaluation, final: Evaluation | None = None) -> bool:
    """Whether every goal holds that does in `like`, and with a final dose every check too."""
    checks = zip((final or like).checks, like.checks, strict=True)
    kept = (now.met or not was.met for now, was in zip(goals, like.goals, strict=True))
    return all(kept) and all(now.ok or not was.ok for now, was in checks)


def is_worse(one: Standing, other: Standing, tolerance: float) -> bool:
    """The highest rank at which they clearly differ decides."""
    for (count, miss), (other_count, other_miss) in zip(one, other, strict=True):
        if count != other_count:
            return count > other_count
        if abs(miss - other_miss) > tolerance:
            return miss > other_miss
    return False


def explained(
    results: Sequence[GoalResult], tried: Sequence[GoalLimit], matrix: sparse.csr_array, ended: bool
) -> tuple[GoalResult, ...]:
    """Each missed goal names those whose push on the fluence undoes its own, the worst first.

    Its value is the best that they allow only if the run `ended` of its own accord.
    """
    found = list(results)
    missed = [goal for goal in tried if results[goal.place].status == "missed"]
    pushes = {goal: goal.limit.push(matrix) for goal in tried} if missed else {}
    for goal in missed:
        others = [other for other in tried if other is not goal and other.rank <= goal.rank]
        undone = {other: -float((pushes[other] * pushes[goal]).sum()) for other in others}
        least = _RIVAL_SHARE * max([0, *undone.values()])
        rivals = sorted((g for g in others if undone[g] > least), key=undone.__getitem__)[::-1]
        found[goal.place] = replace(
            results[goal.place],
            competing=tuple(rival.goal for rival in rivals),
            best_value=results[goal.place].value if ended else None,
            ease=rivals[0].goal if rivals else None,
        )
    return tuple(found)
