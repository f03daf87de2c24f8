"""What a clinician expects without writing it down, as weak bounds that give way to goals.

Dose falls off around the targets, no part of a target is left cold or hot, and organs get as
little as the goals allow.
"""

from dataclasses import replace

import numpy as np

from superplan.arrays import Floats
from superplan.planning.case import Block, Case
from superplan.solver.art import Intervals
from superplan.solver.demand import Demand
from superplan.solver.steering import E

# As shares of a target's prescription.
TARGET_FLOOR = E("FLOOR", 0.96)
TARGET_CEILING = 1.07
FAR_CEILING = E("FAR", 0.4)
FALL_OFF_MM = E("FALL", 15)

TISSUE_RELAXATION = E("TISSUE", 0.1)
FLOOR_RELAXATION = E("FLOORR", 1)
TARGET_RELAXATION = E("TARGETR", 0.5)
# In the merit, an organ's mean dose as a share of the prescription weighs this much against the
# mean total variation per beamlet, as a share of the uniform intensity.
ORGAN_WEIGHT = E("ORGAN", 0.7)
ORGAN_PULL = E("PULL", 0.25)
MAXDROP = E("MAXDROP", 0.3)


class Wishes:
    def __init__(self, case: Case, demands: list[Demand]) -> None:
        self._case = case
        targets = case.protocol.targets
        self._prescriptions = np.array([[target.dose_gy] for target in targets])
        blocks = [case.blocks[target.structure] for target in targets]
        # A goal that asks for less or allows more than the usual window widens it.
        floors, ceilings = [], []
        for target, block in zip(targets, blocks, strict=True):
            own = [d.dose_gy for d in demands if d.rows is block.rows]
            floors.append(min([TARGET_FLOOR * target.dose_gy, *own]))
            ceilings.append(max([TARGET_CEILING * target.dose_gy, *own]))
        parts = [
            Intervals.of(case.tissue.rows, -np.inf, self._fall_off(case.tissue), TISSUE_RELAXATION)
        ]
        for block, ceiling in zip(blocks, ceilings, strict=True):
            inside = np.where(block.distance_mm < 1, np.array(ceilings)[:, None], 0).max(axis=0)
            upper = np.maximum(np.maximum(self._fall_off(block), inside), ceiling)
            parts.append(Intervals.of(block.rows, -np.inf, upper, TARGET_RELAXATION))
        self.floor = Intervals.joined(
            [Intervals.of(b.rows, low, np.inf, FLOOR_RELAXATION) for b, low in zip(blocks, floors, strict=True)]
        )
        self._bounds = Intervals.joined(parts)
        self._organ_rows = np.array([block.mean_row for block in _organs(case)], dtype=np.intp)

    def _fall_off(self, block: Block) -> Floats:
        share = FAR_CEILING + (1 - FAR_CEILING) * np.exp(-block.distance_mm / FALL_OFF_MM)
        return (self._prescriptions * share).max(axis=0)

    def intervals(self, strength: float) -> Intervals:
        """The bounds on points for one sweep, at a `strength` from 0 to 1."""
        ceiling = replace(self._bounds, relaxation=strength * self._bounds.relaxation)
        floor = replace(self.floor, relaxation=strength ** E("FP", 0.75) * self.floor.relaxation)
        return Intervals.joined([ceiling, floor])

    def sparing(self, dose: Floats, strength: float) -> Intervals:
        """A lower mean for each organ. A drop in proportion to the squared norm weighs all alike."""
        case, rows = self._case, self._organ_rows
        scale = case.art.matrix.shape[1] * case.unit**2 / case.protocol.prescription_gy
        drop = strength * ORGAN_PULL * ORGAN_WEIGHT * scale * case.art.norms_squared[rows]
        return Intervals.of(rows, -np.inf, dose[rows] - np.minimum(drop, MAXDROP * dose[rows]), 1.0)

    def merit(self, dose: Floats, total_variation: float) -> float:
        """Lower is better, among plans that do equally well on the goals."""
        case = self._case
        organs = float(dose[self._organ_rows].sum()) / case.protocol.prescription_gy
        return ORGAN_WEIGHT * organs + total_variation / (case.art.matrix.shape[1] * case.unit)


def _organs(case: Case) -> list[Block]:
    """The structures that have upper limits only, and lie mostly outside the targets."""
    goals = case.protocol.goals
    limited = {goal.structure for goal in goals if goal.sense == "<="}
    limited -= {goal.structure for goal in goals if goal.sense == ">="}
    return [
        block
        for name, block in case.blocks.items()
        if name in limited
        and block.cc @ (block.distance_mm.min(axis=0) > 1) > 0.25 * block.cc.sum()
    ]
