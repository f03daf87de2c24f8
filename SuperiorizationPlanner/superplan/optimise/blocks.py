"""The bounds that one sweep visits, dealt at random into blocks."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from superplan.base import Floats, Ints
from superplan.optimise.limits import Limit, MeanLimit
from superplan.optimise.problem import Influence
from superplan.solver import Inequalities

# The rows of a block move together, which lets NumPy do the work.
_BLOCKS, _MOST_PASSES = 12, 4


class Blocks:
    """A bound is visited if it is pushing, or if its row is within `reach_gy` of it.

    Each limit comes with the cap on a multiplier for one cc. An average is one row against
    thousands, so it is visited before every block.
    """

    def __init__(
        self,
        influence: Influence,
        limits: Iterable[tuple[Limit, float]],
        reach_gy: float,
        visits: int,
        rng: np.random.Generator,
    ) -> None:
        self._chosen: list[tuple[Limit, Ints]] = []
        rows, values, averages = [], [], []
        for limit, cap in limits:
            excess = limit.excess_gy + limit.inset_gy
            pushing = (limit.multipliers > 0) & ~limit.exempt
            places = np.flatnonzero(pushing | (excess > -reach_gy))
            caps = cap * limit.shares(places)
            multipliers = np.minimum(limit.multipliers[places], caps)
            caps = multipliers if limit.frozen else caps
            sign = np.full(len(places), limit.sign, np.float32)
            bounds = np.stack([sign, excess[places], caps, multipliers], dtype=np.float32)
            if not isinstance(limit, MeanLimit):
                self._chosen.append((limit, places))
                rows.append(limit.rows[places])
                values.append(bounds)
            elif len(places):
                limit.multipliers = bounds[3]
                averages.append(_average(limit.row(influence.matrix), *bounds))
        # Within a block the rows stay in order, in which the matrix is much quicker to read.
        hands = rng.integers(_BLOCKS, size=sum(map(len, rows)), dtype=np.uint8)
        self._order = np.argsort(hands, kind="stable")
        dealt = np.concatenate(rows)[self._order]
        sign, excess, caps, self._multipliers = np.hstack(values).take(self._order, axis=1)
        norms = influence.norms_squared[dealt]
        self.violation_gy = float(np.sqrt(np.square(excess.clip(0)).sum() / len(influence.open_gy)))
        ends = np.searchsorted(hands[self._order], np.arange(_BLOCKS + 1))
        blocks = [
            Inequalities(
                influence.matrix,
                dealt[at],
                sign[at],
                excess[at],
                norms[at],
                caps[at],
                self._multipliers[at],
            )
            for at in map(slice, ends, ends[1:])
        ]
        self.passes = int(np.clip(round(visits / max(len(dealt), 1)), 1, _MOST_PASSES))
        self.inequalities = [*averages, *blocks]
        self.visits = [visit for block in blocks for visit in (*averages, block)]

    def store(self) -> None:
        """Hand the multipliers back to their limits."""
        multipliers = np.empty_like(self._multipliers)
        multipliers[self._order] = self._multipliers
        for limit, places in self._chosen:
            limit.multipliers[:] = 0
            limit.multipliers[places], multipliers = np.split(multipliers, [len(places)])


def _average(row: Floats, sign: Floats, excess: Floats, caps: Floats, own: Floats) -> Inequalities:
    norm = np.square(row).sum(keepdims=True) + 1e-20
    return Inequalities(
        sparse.csr_array(row[None]), np.zeros(1, np.intp), sign, excess, norm, caps, own
    )
