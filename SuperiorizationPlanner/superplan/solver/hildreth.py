"""ART with a memory (Hildreth 1957; Herman and Lent 1978), on blocks of rows at a time.

Each inequality keeps a multiplier: how far it has pushed the vector along its row. A visit pushes
further if the inequality is violated, and gives back what it no longer needs. A cap on the
multiplier is the hardest that it may push, so inequalities that conflict have a compromise.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from superplan.base import Floats, Ints


class Inequalities:
    """A block of `excess + sign * matrix[rows] @ (x - origin) <= 0`.

    Its multipliers change in place.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        rows: Ints,
        sign: Floats,
        excess: Floats,
        norms_squared: Floats,
        caps: Floats,
        multipliers: Floats,
    ) -> None:
        self._rows = matrix[rows]
        self._columns = self._rows.T
        self.sign, self.excess = sign, excess
        self.norms_squared, self.caps, self.multipliers = norms_squared, caps, multipliers

    def push(self) -> Floats:
        """What the multipliers, as they stand, add to the vector."""
        return -(self._columns @ (self.sign * self.multipliers))

    def visit(self, moved: Floats) -> Floats:
        """Update the multipliers at `origin + moved`, and give the change of their push.

        The rows move together, by the share of their own steps that is best for all.
        """
        excess = self.excess + self.sign * (self._rows @ moved)
        wanted = self.multipliers + excess / self.norms_squared
        change = np.minimum(np.maximum(wanted, 0), self.caps) - self.multipliers
        move = self._columns @ (self.sign * change)
        # Not `@`: BLAS would wake its threads for these, and they spin on a busy machine.
        gain, length = (change * excess).sum(), (move * move).sum()
        share = gain / length if 0 <= gain < length else 1.0
        self.multipliers += share * change
        return -share * move


def project(
    blocks: Sequence[Inequalities], origin: Floats, pushed: Floats, passes: int, most: float
) -> Floats:
    """A sweep from `pushed`, which holds every block's push already, to between 0 and `most`.

    Each block leaves the vector leaning its own way, so the result is the last pass's mean.
    """
    y = pushed.copy()
    for _ in range(passes):
        total = np.zeros_like(y)
        for block in blocks:
            y += block.visit(y.clip(0, most) - origin)
            total += y
    return (total / len(blocks)).clip(0, most)
