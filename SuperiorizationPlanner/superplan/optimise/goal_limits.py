"""Each kind of goal as a limit on rows, and the limit's correction from the goal's true value."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from superplan.base import Floats, Ints, Mask
from superplan.evaluation import (
    EXTREME_CC,
    Dvh,
    Evaluation,
    distance_mm,
    goal_point,
    in_gy,
    on_grid,
    wants_more,
    zero_beyond,
)
from superplan.optimise.limits import Limit, MeanLimit, Watch
from superplan.optimise.problem import Block, Problem
from superplan.optimise.rows import FARTHEST_MM, INSIDE_MM
from superplan.patient import raster
from superplan.protocol import Goal, eqd2_gy, physical_gy

# Open fields give a row that no fluence can cover less than this share of what they give the best.
_LEAST_OPEN_SHARE = 0.4
_SPOT_CC = 1.0  # A limit that exempts no more than this can be broken between its rows.


@dataclass(eq=False)
class GoalLimit:
    """`place` is in the protocol's goals. A miss is a share of `scale_gy`. Rank 0 is the first.

    A goal is not `attainable` if it needs dose where no field can give any, such as in air.
    """

    goal: Goal
    place: int
    limit: Limit
    rank: int
    on_target: bool
    scale_gy: float
    attainable: bool

    @property
    def miss(self) -> float:
        return self.limit.miss_gy / self.scale_gy


def goal_limits(problem: Problem) -> list[GoalLimit]:
    """One for each goal that has a limit and can be judged. At one rank, targets come first."""
    protocol, found = problem.protocol, []
    targets = {target.structure for target in protocol.targets}
    for place, goal in enumerate(protocol.goals):
        if goal.structure in problem.blocks and (limit := _limit(problem, goal)):
            level_gy = float(np.mean(limit.level_gy))
            scale_gy = math.sqrt(max(level_gy, 1.0) * problem.course_gy)
            on_target = goal.structure in targets
            rank, attainable = 2 * goal.rank + (not on_target), limit.exempt_cc >= 0
            if not attainable:  # The rest of the target must do, with no hard bargain at its edge.
                limit.exempt_cc /= -2
            found.append(GoalLimit(goal, place, limit, rank, on_target, scale_gy, attainable))
    return found


def weight_of(problem: Problem, cc: float) -> float:
    """That of one cc of a structure. A small one counts for more, but not for as much in all."""
    return 1 / math.sqrt(cc * sum(float(block.cc.sum()) for block in problem.targets))


def in_reach(problem: Problem, block: Block) -> Mask:
    """The rows that some fluence can cover: not those in air or at the very skin."""
    open_gy = problem.influence.open_gy[block.rows]
    return open_gy >= _LEAST_OPEN_SHARE * open_gy.max()


def correct(problem: Problem, steered: GoalLimit, final: Evaluation, dose_gy: Floats) -> None:
    """Set the limit's bias so that the rows, at this dose, agree with the final dose."""
    goal, limit, metric = steered.goal, steered.limit, steered.goal.metric
    value, dvh = final.goals[steered.place].value, final.dvhs[goal.structure]
    if value is None or not steered.attainable:
        return
    reference_gy, fractions = (
        problem.protocol.reference_gy(goal.structure),
        problem.protocol.fractions,
    )
    point = goal_point(goal, dvh, reference_gy, fractions)
    if metric.gives == "dose":
        gy = [in_gy(figure, goal.unit, reference_gy) for figure in (value, goal.limit or 0)]
        if metric.alpha_beta_gy and not isinstance(limit, MeanLimit):
            gy = [physical_gy(each, metric.alpha_beta_gy, fractions) for each in gy]
    elif point and not (final.prior and metric.alpha_beta_gy):
        gy = [dvh.dose_at(point[1] / 100 * dvh.volume_cc), point[0]]
    else:  # On no DVH. All that is known is how much volume has passed the level.
        cc = value * (1 if goal.unit == "cc" else dvh.volume_cc / (100 if goal.unit else 1))
        past_cc = cc if goal.sense == "<=" else dvh.volume_cc - cc
        bias_gy = -limit.worst(limit.past_gy(dose_gy), past_cc)[0]
        limit.bias_gy = bias_gy if past_cc > 0 else min(bias_gy, 0)
        return
    limit.observe(dose_gy)
    limit.bias_gy += limit.sign * (gy[0] - gy[1]) - limit.miss_gy


def _limit(problem: Problem, goal: Goal) -> Limit | None:
    protocol, block, metric = problem.protocol, problem.blocks[goal.structure], goal.metric
    if goal.limit is None:
        return None
    whole_cc, reference_gy = float(block.cc.sum()), protocol.reference_gy(goal.structure)
    sign, weight = -1 if wants_more(goal) else 1, weight_of(problem, whole_cc)
    if metric.kind in ("Dmean", "gEUD"):
        average = partial(_average, problem, goal, block)
        level_gy = in_gy(goal.limit, goal.unit, reference_gy)
        return MeanLimit(block.rows, block.cc, sign, level_gy, weight, average)
    rows, cc = block.rows, block.cc
    if metric.kind == "R":
        rows, cc = _around(problem, block)
        level_gy, hot_cc = (metric.at or 0) / 100 * reference_gy, goal.limit * whole_cc
        whole_cc = float(cc.sum())
        # A small target's rows are finer than voxels. One voxel beside it must not outweigh many.
        weight *= min(float(block.cc.mean()) / problem.engine.grid.voxel_cc, 1)
    elif metric.kind == "Dfar":
        far = problem.tissue.distance_mm.min(axis=0) >= min(metric.at or 0, FARTHEST_MM)
        far &= _own_targets(block)[problem.tissue.distance_mm.argmin(axis=0)]
        rows, cc = problem.tissue.rows[far], problem.tissue.cc[far]
        level_gy, hot_cc = in_gy(goal.limit, goal.unit, reference_gy), EXTREME_CC
        if metric.alpha_beta_gy:
            level_gy = physical_gy(level_gy, metric.alpha_beta_gy, protocol.fractions)
        whole_cc = float(cc.sum())
    else:
        whole = Dvh.from_samples(np.zeros(1), np.array([whole_cc]))
        if not (point := goal_point(goal, whole, reference_gy, protocol.fractions)):
            return None
        level_gy, hot_cc = point[0], point[1] / 100 * whole_cc
    exempt_cc = hot_cc if sign > 0 else whole_cc - hot_cc
    if exempt_cc >= whole_cc:
        return None
    if sign < 0 and any(block is target for target in problem.targets):
        # What no fluence can cover uses up the exempt volume, and may force nothing.
        reached = in_reach(problem, block)
        rows, cc, exempt_cc = rows[reached], cc[reached], exempt_cc - cc[~reached].sum()
    # An index exempts the target itself, which is no spot however small it is.
    spot = sign > 0 and exempt_cc <= _SPOT_CC and metric.kind != "R"
    if spot and metric.kind != "Dfar" and goal.structure == problem.engine.patient.body:
        rows, cc = _around(problem, block)  # Its own rows are too far apart where the dose peaks.
    levels_gy = _with_prior(problem, goal, level_gy, problem.prior_gy[rows])
    limit = Limit(rows, cc, sign, levels_gy, weight, exempt_cc)
    if spot:
        limit.watch = _watch(problem, goal, level_gy)
    return limit


def _own_targets(block: Block) -> Mask:
    """The targets that a structure overlaps, or all if it overlaps none."""
    own: Mask = block.distance_mm.min(axis=1) < INSIDE_MM
    return own | ~own.any()


def _around(problem: Problem, block: Block) -> tuple[Ints, Floats]:
    """The rows of the targets that a structure overlaps, and of the tissue nearest to those."""
    own = _own_targets(block)
    nearest = own[problem.tissue.distance_mm.argmin(axis=0)]
    rows, cc = [problem.tissue.rows[nearest]], [problem.tissue.cc[nearest]]
    for place in np.flatnonzero(own):
        target = problem.targets[place]
        new = (target.distance_mm[:place][own[:place]] > 0).all(axis=0)
        rows.append(target.rows[new])
        cc.append(target.cc[new])
    return np.concatenate(rows), np.concatenate(cc)


def _watch(problem: Problem, goal: Goal, level_gy: float) -> Watch:
    """A target's dose peaks at a voxel's centre, and a small organ's at its surface."""
    patient, grid, prior = problem.engine.patient, problem.engine.grid, problem.evaluator.prior
    samples, targets = problem.samples[goal.structure], problem.protocol.targets
    if (
        goal.metric.kind != "Dfar"
        and 8 * samples.cc.mean() < grid.voxel_cc
        and all(t.structure != goal.structure for t in targets)
    ):
        points = samples.points_lps
        prior_gy = zero_beyond(prior).at(points) if prior else np.zeros(len(points), np.float32)
        return Watch(points, _with_prior(problem, goal, level_gy, prior_gy), samples.cc.mean())
    if goal.metric.kind == "Dfar" and (mm := goal.metric.at):
        body = problem.evaluator.zones(grid).body
        own = _own_targets(problem.blocks[goal.structure])
        away = np.array(
            [distance_mm(patient.structure(t.structure), grid, 2 * mm) for t in targets]
        )
        inside = (
            body & (away.min(axis=0) >= mm) & (away.min(axis=0) < 2 * mm) & own[away.argmin(axis=0)]
        )
    else:
        inside = raster.mask(patient.structure(goal.structure), grid)
    voxels = np.flatnonzero(inside)
    prior_gy = on_grid(prior, grid).gy.take(voxels) if prior else np.zeros(len(voxels), np.float32)
    return Watch(voxels, _with_prior(problem, goal, level_gy, prior_gy), grid.voxel_cc)


def _with_prior(problem: Problem, goal: Goal, level_gy: float, prior_gy: Floats) -> Floats:
    """The level of the summed physical dose. In an EQD2 goal, the prior dose is EQD2 already."""
    alpha_beta_gy, fractions = goal.metric.alpha_beta_gy, problem.protocol.fractions
    if not alpha_beta_gy:
        return np.full(len(prior_gy), level_gy, np.float32)
    left_gy = eqd2_gy(level_gy, alpha_beta_gy, fractions) - prior_gy
    own_gy = physical_gy(left_gy.clip(0), alpha_beta_gy, fractions) + left_gy.clip(None, 0)
    return (prior_gy + own_gy).astype(np.float32)


def _average(problem: Problem, goal: Goal, block: Block, dose_gy: Floats) -> tuple[float, Floats]:
    slopes = block.cc / block.cc.sum()
    shares, metric, fractions = slopes, goal.metric, problem.protocol.fractions
    if alpha_beta_gy := metric.alpha_beta_gy:
        prior_gy = problem.prior_gy[block.rows]
        own_gy = dose_gy - prior_gy
        dose_gy = prior_gy + eqd2_gy(own_gy, alpha_beta_gy, fractions)
        slopes = slopes * (2 * own_gy / fractions + alpha_beta_gy) / (2 + alpha_beta_gy)
    if metric.kind == "Dmean" or not metric.at:
        return float((shares * dose_gy).sum()), slopes
    dose_gy = np.maximum(dose_gy, 1e-3, dtype=np.float64)
    value_gy = float((shares * dose_gy**metric.at).sum() ** (1 / metric.at))
    return value_gy, slopes * (dose_gy / value_gy) ** (metric.at - 1)
