"""Limits on the dose that no goal names: a fall-off, even targets, and the plan checks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from superplan.base import Dose, Floats
from superplan.evaluation import FAR_MM, NEAR_MM, on_grid, wants_more
from superplan.optimise.goal_limits import GoalLimit, in_reach, weight_of
from superplan.optimise.limits import Limit, Watch
from superplan.optimise.problem import Block, Problem
from superplan.optimise.rows import INSIDE_MM
from superplan.optimise.tuning import Tuning

EVEN = (0.95, 1.07)  # ICRU 50's range for a target, as shares of its prescription.


class CheckLimit(NamedTuple):
    """A limit well inside a plan check. At `factor` times its level, the check only just holds.

    No organ's goal that ranks after `rank` may gain at the check's expense.
    """

    limit: Limit
    factor: float
    rank: int


def preferences(problem: Problem, goals: Sequence[GoalLimit], tuning: Tuning) -> list[Limit]:
    """Weak limits: dose falls off outside the targets, and is even inside them."""
    targets, tissue, weight = problem.protocol.targets, problem.tissue, _weight(problem)
    prescriptions = np.array([[target.dose_gy] for target in targets])
    far = min(tuning.far_share * problem.evaluator.limits["far_dose"] / 100, 1)

    def fall_off(block: Block) -> Floats:
        share = far + (1 - far) * np.exp(-block.distance_mm / tuning.fall_off_mm)
        return (prescriptions * share).max(axis=0)

    own_gy = fall_off(tissue) * problem.evaluator.own_share
    limits = [Limit(tissue.rows, tissue.cc, 1, problem.prior_gy[tissue.rows] + own_gy, weight)]
    for target, block in zip(targets, problem.targets, strict=True):
        top_gy = EVEN[1] * np.maximum(target.dose_gy, fall_off(block))
        limits.append(Limit(block.rows, block.cc, 1, top_gy, tuning.sparing * weight))
        limits.append(_floor(problem, goals, target.structure, EVEN[0]))
    return limits


def checks(problem: Problem, goals: Sequence[GoalLimit], tuning: Tuning) -> list[CheckLimit]:
    """A floor under each target, and a ceiling over everything. They rank with the coverage."""
    least = problem.evaluator.limits["cold_spot"] / 100
    share, found = _inside(1, least, tuning), []
    for name in (target.structure for target in problem.protocol.targets):
        rank = min((goal.rank for goal in _coverage(goals, name)), default=0)
        factor = min(least / share + 2 * tuning.near, 1)
        floor, samples = _floor(problem, goals, name, share), problem.samples[name]
        points = samples.points_lps
        if len(floor.rows) < len(problem.blocks[name].rows):
            from scipy.spatial import KDTree  # Slow to load, and seldom needed.

            rows = problem.blocks[name].rows
            nearest = KDTree(problem.influence.points_lps[rows]).query(points)[1]
            points = points[in_reach(problem, problem.blocks[name])[nearest]]
        floor.watch = Watch(points, np.full(len(points), floor.level_gy[0]), float(floor.cc.mean()))
        found.append(CheckLimit(floor, factor, rank))
    return [CheckLimit(*_ceiling(problem, tuning), min(c.rank for c in found)), *found]


def _ceiling(problem: Problem, tuning: Tuning) -> tuple[Limit, float]:
    """Inside the checks of the hot spot and the far dose, and falling from the one to the other."""
    evaluator, grid = problem.evaluator, problem.engine.grid
    zones, limits = evaluator.zones(grid), evaluator.limits
    hot = _inside(1, limits["hot_spot"] / 100, tuning)
    far = _inside(tuning.far_share, 1, tuning) * limits["far_dose"] / 100
    far_gy = far * problem.course_gy
    prior_gy = on_grid(evaluator.prior, grid).gy if evaluator.prior else 0.0
    # A voxel to spare, so that the check holds on whatever grid it is read.
    reference_gy = zones.reference_gy
    if len({target.dose_gy for target in problem.protocol.targets}) > 1:
        beside = ndimage.generate_binary_structure(3, 1)
        reference_gy = ndimage.minimum_filter(reference_gy, footprint=beside).clip(zones.own_gy)
    outwards = np.clip((zones.distance_mm - FAR_MM) / NEAR_MM + 1, 0, 1)
    # Where an earlier course has used up the limit, this one may still pass through.
    hot_gy = np.maximum(hot * reference_gy, prior_gy + far_gy * (zones.own_gy == 0))
    level_gy = hot_gy + outwards * np.minimum(prior_gy + far_gy - hot_gy, 0)
    blocks = [*problem.targets, problem.tissue]
    rows, cc = np.concatenate([b.rows for b in blocks]), np.concatenate([b.cc for b in blocks])
    row_gy = Dose(grid, level_gy).at(problem.influence.points_lps[rows])
    found = Limit(rows, cc, 1, row_gy, _weight(problem))
    found.watch = Watch(np.flatnonzero(zones.body), level_gy[zones.body], grid.voxel_cc)
    room = min(limits["hot_spot"] / hot, limits["far_dose"] / far) / 100
    return found, max(room - tuning.near, 1)


def sparing(problem: Problem, spared: Sequence[GoalLimit]) -> Floats:
    """How fast the weighted sum of these goals' organs' mean doses rises with each column.

    An organ has upper limits only, and does not lie almost wholly in the targets.
    """
    goals = [steered.goal for steered in spared]
    organs = {goal.structure for goal in goals} - {g.structure for g in goals if wants_more(g)}
    weights = np.zeros(len(problem.prior_gy), np.float32)
    for name, block in problem.blocks.items():
        outside = block.distance_mm.min(axis=0) > INSIDE_MM
        if name in organs and block.cc[outside].sum() > block.cc.sum() / 4:
            weights[block.rows] = block.cc * weight_of(problem, block.cc.sum())
    return weights @ problem.influence.matrix


def _floor(problem: Problem, goals: Sequence[GoalLimit], target: str, share: float) -> Limit:
    """A share of the prescription, unless one of the target's goals asks for less."""
    block = problem.blocks[target]
    level_gy = share * problem.protocol.reference_gy(target)
    level_gy = min([level_gy, *(float(g.limit.level_gy.min()) for g in _coverage(goals, target))])
    reached = in_reach(problem, block)
    return Limit(block.rows[reached], block.cc[reached], -1, level_gy, _weight(problem))


def _coverage(goals: Sequence[GoalLimit], target: str) -> list[GoalLimit]:
    return [goal for goal in goals if goal.goal.structure == target and goal.limit.sign < 0]


def _inside(ideal: float, limit: float, tuning: Tuning) -> float:
    return ideal + tuning.check_share * (limit - ideal)


def _weight(problem: Problem) -> float:
    return 1 / sum(float(block.cc.sum()) for block in problem.targets)
