"""Dose bounds that follow the goals from sweep to sweep."""

import os
from collections.abc import Sequence

import numpy as np

from superplan.arrays import Floats, Ints, Mask
from superplan.solver.art import Art, Intervals
from superplan.solver.demand import Demand

E = lambda k, v: float(os.environ.get(k, v))
RELAXATION = E("RELAX", 0.5)
MARGIN = E("MARGIN", 0.003)
REACH = E("REACH", 0.03)
REACH_VOLUME = E("REACHV", 0.05)
GAIN = E("GAIN", 0.5)
MAX_SHIFT = E("CAP", 0.1)
YIELD = E("YIELD", 0.9)
REGAIN = E("REGAIN", 1.03)
XGAIN = E("XGAIN", 0.1)
XCAP = E("XCAP", 0.008)
DECAY = E("DECAY", 0.5)
REPEAT = int(E("REPEAT", 10))
SAFE = E("SAFE", 0.5)
PATIENCE = E("PATIENCE", 8)


class Steering:
    def __init__(self, demands: Sequence[Demand], art: Art, scale_gy: float) -> None:
        self.demands = list(demands)
        self._art = art
        self._scale_gy = scale_gy
        self._shifts = [np.zeros(len(demand.rows)) for demand in demands]
        self._ranks = np.array([demand.rank for demand in demands])
        self.strength = np.ones(len(demands))
        self._gap = np.zeros(len(demands))
        self.calm = 1.0
        self._extra = np.zeros(len(demands))
        self._waited = np.zeros(len(demands))
        self._pressed: list[Intervals] = []

    def intervals(self, dose: Floats, steady: Floats, bias_gy: Floats) -> list[Intervals]:
        orders: dict[int, Ints] = {}
        self._pressed = []
        for index, demand in enumerate(self.demands):
            if id(demand.rows) not in orders:
                orders[id(demand.rows)] = np.argsort(steady[demand.rows])
            order = orders[id(demand.rows)][:: -demand.sign]
            self._pressed.append(self._bound(index, dose, steady, order, bias_gy[index]))
        return self._pressed

    def _bound(self, index: int, dose: Floats, steady: Floats, order: Ints, bias_gy: float) -> Intervals:
        demand, shift = self.demands[index], self._shifts[index]
        signed = demand.sign * steady[demand.rows]
        aim = demand.sign * (demand.dose_gy - bias_gy) - MARGIN * self._scale_gy
        passed_cc = np.cumsum(demand.cc[order])
        allowed_cc = demand.allowed_cc
        if demand.by_volume:
            beyond_cc = demand.cc[signed > aim].sum()
            allowed_cc = max(allowed_cc, beyond_cc - REACH_VOLUME * passed_cc[-1])
        exempt = min(int(np.searchsorted(passed_cc, allowed_cc)), len(order) - 1)
        held = order[exempt:]
        level = signed[held[0]]
        whole = min(int(np.searchsorted(passed_cc, demand.allowed_cc)), len(order) - 1)
        self._gap[index] = (signed[order[whole]] - aim) / self._scale_gy
        if not demand.by_volume:
            aim = max(aim, level - REACH * self.strength[index] ** 0.5 * self._scale_gy)
        self._extra[index] = np.clip(self._extra[index] + XGAIN * (level - aim), 0, XCAP * self._scale_gy)
        aim -= self._extra[index]
        shift[order[:exempt]] *= DECAY
        signed = demand.sign * dose[demand.rows[held]]
        shift[held] = np.clip(shift[held] + GAIN * (signed - aim), 0, MAX_SHIFT * self._scale_gy)
        bound = demand.sign * (aim - shift[held])
        lower, upper = (-np.inf, bound) if demand.sign > 0 else (bound, np.inf)
        bounds = Intervals.of(demand.rows[held], lower, upper, self.calm * RELAXATION * self.strength[index])
        return Intervals.joined([bounds] * REPEAT) if len(demand.rows) == 1 else bounds

    def give_way(self, dose: Floats) -> None:
        short = self._gap > SAFE * MARGIN
        self._waited = np.where(short, self._waited + 1, np.maximum(self._waited - 1, 0))
        self._waited = np.minimum(self._waited, PATIENCE + 3)
        stuck = short & (self._waited > PATIENCE)
        ranks = self._ranks + 0.5 * (self._gap > 0.05)
        outranked = ranks[:, None] > ranks[None, :]
        free = ~(outranked & short).any(axis=1)
        self.strength[free] = np.minimum(self.strength[free] * REGAIN, 1)
        if (outranked & stuck).any():
            blame = np.where(outranked & stuck, self.opposition(dose), 0)
            blame *= E('LOW', 10) ** np.unique(ranks, return_inverse=True)[1][:, None]
            worst = np.maximum(blame.max(axis=0), 1e-12)
            self.strength *= YIELD ** np.clip(blame / worst, 0, 1).max(axis=1)

    def opposition(self, dose: Floats) -> Floats:
        """Entry [i, j] is the share of demand j's pull on the fluence that demand i undoes."""
        pulls = np.zeros((len(self.demands), self._art.matrix.shape[1]))
        for pull, demand, bounds in zip(pulls, self.demands, self._pressed, strict=True):
            force = bounds.excess(dose) * bounds.relaxation / self._art.norms_squared[bounds.rows]
            active = force > 0
            pull += demand.sign * (force[active] @ self._art.matrix[bounds.rows[active]])
        products = pulls @ pulls.T
        return -products / np.maximum(np.diag(products), 1e-30)
