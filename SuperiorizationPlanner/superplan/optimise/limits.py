"""Limits on the dose of rows: the one form that goals, checks and the fall-off all take."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from superplan.base import Dose, Floats, Grid, Ints, Mask

# From the rows' doses to one figure in Gy, and how fast that changes with each of them.
Average = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True, eq=False)
class Watch:
    """Places that a limit covers but has no rows for, each with its level.

    They are flat indices of the dose grid, or else points, (n, 3). Each stands for `cc`.
    """

    places: np.ndarray
    level_gy: Floats
    cc: float

    def gy(self, dose: Dose) -> Floats:
        return dose.gy.take(self.places) if self.places.ndim == 1 else dose.at(self.places)

    def points_lps(self, grid: Grid, chosen: Ints) -> Floats:
        places = self.places[chosen]
        return grid.centres(np.unravel_index(places, grid.shape)) if places.ndim == 1 else places


class Limit:
    """No more than `exempt_cc` of the rows may pass their level: up if `sign` is 1, else down.

    Each sweep exempts the worst rows and bounds the rest (Penfold et al. 2017). `weight` is that of
    one cc. `miss_gy` is negative while the limit holds. `bias_gy` is how much worse the final dose
    is than the rows make it look. The bounds aim `inset_gy` and `inset_cc` inside the limit.
    While it is `frozen`, no multiplier can grow. `peak_gy` is explained at `shares`.
    """

    def __init__(
        self,
        rows: Ints,
        cc: Floats,
        sign: int,
        level_gy: Floats | float,
        weight: float,
        exempt_cc: float = 0.0,
    ) -> None:
        self.rows, self.cc, self.sign = rows, cc.astype(np.float32), sign
        self.weight, self.exempt_cc = weight, exempt_cc
        self.level_gy = np.full(len(cc), level_gy, np.float32)
        self.multipliers = np.zeros(len(cc), np.float32)
        self.excess_gy = np.zeros(len(cc), np.float32)
        self.miss_gy = self.bias_gy = self.inset_gy = self.inset_cc = 0.0
        self.frozen, self.peak_gy = False, 0.0
        self.watch: Watch | None = None

    @property
    def exempt(self) -> Mask:
        return np.isinf(self.excess_gy)

    def past_gy(self, dose_gy: Floats) -> Floats:
        return self.sign * (dose_gy[self.rows] - self.level_gy)

    def observe(self, dose_gy: Floats) -> None:
        """Set `miss_gy`, and `excess_gy`, which is minus infinity for the exempt rows."""
        self.excess_gy = excess_gy = self.past_gy(dose_gy) + self.bias_gy
        if self.exempt_cc <= 0:
            self.miss_gy = float(excess_gy.max(initial=-np.inf))
            return
        self.miss_gy, order, within_cc = self.worst(excess_gy, self.exempt_cc)
        excess_gy[
            order[: np.searchsorted(within_cc[:-1], self.exempt_cc - self.inset_cc)]
        ] = -np.inf

    def worst(self, past_gy: Floats, cc: float) -> tuple[float, Ints, Floats]:
        """The least in the worst `cc`, the rows from the worst on, and their running volume."""
        order = np.argsort(-past_gy)
        within_cc = np.cumsum(self.cc[order])
        return (
            float(np.interp(cc, within_cc - self.cc[order] / 2, past_gy[order])),
            order,
            within_cc,
        )

    def shares(self, places: Ints) -> Floats:
        """Each row's part of the weight: its volume, and more within about `peak_gy` of the miss.

        Even weights would lower all the dose past a maximum, and leave its peak where it is.
        With a power of 1, the bulk still sharpens a target's edge, whose overshoot lifts the peak.
        """
        if not self.peak_gy or self.miss_gy <= 0:
            return self.cc[places]
        below_gy = self.miss_gy - self.excess_gy[places].clip(0, self.miss_gy)
        return self.cc[places] * ((self.miss_gy + self.peak_gy) / (below_gy + self.peak_gy)) ** 1.5

    def push(self, matrix: sparse.csr_array) -> Floats:
        """What the limit's multipliers add to the fluence in a sweep."""
        active = np.flatnonzero(self.multipliers)
        return -self.sign * (self.multipliers[active] @ matrix[self.rows[active]])

    def held(self, slack_gy: float, dose: Dose, factor: float = 1.0) -> "Limit":
        """A limit that keeps what this one has reached, but asks at most `factor` of its level."""
        hold, sign, room = copy(self), self.sign, abs(factor - 1)
        given_gy = np.maximum(self.excess_gy + slack_gy, room * self.level_gy)
        hold.level_gy = self.level_gy + sign * np.where(self.exempt, np.inf, given_gy)
        hold.multipliers = np.zeros_like(self.multipliers)
        hold.exempt_cc = hold.inset_gy = 0.0
        hold.frozen, hold.peak_gy = False, 0.0
        if watch := self.watch:
            level_gy = np.maximum(sign * watch.gy(dose) + slack_gy, sign * factor * watch.level_gy)
            hold.watch = replace(watch, level_gy=sign * level_gy)
        return hold

    def add_rows(self, dose: Dose, near_gy: float, first: int, most: int) -> Floats:
        """Bound some watched places that are near or past their level. Returns their points.

        Their rows will be numbered from `first`. The worse a place, the likelier it is chosen.
        """
        if not (watch := self.watch):
            return np.zeros((0, 3))
        past_gy = self.sign * (watch.gy(dose) - watch.level_gy) + near_gy
        chosen = np.flatnonzero(past_gy > 0)
        rng = np.random.default_rng(len(self.rows))  # Its own, so that no other limit is affected.
        chosen = chosen[np.argsort(rng.exponential(size=len(chosen)) / past_gy[chosen] ** 4)[:most]]
        self.rows = np.append(self.rows, first + np.arange(len(chosen)))
        self.cc = np.append(self.cc, np.full(len(chosen), watch.cc, np.float32))
        self.level_gy = np.append(self.level_gy, watch.level_gy[chosen].astype(np.float32))
        self.multipliers = np.append(self.multipliers, np.zeros(len(chosen), np.float32))
        watch.level_gy[chosen] = self.sign * np.inf
        return watch.points_lps(dose.grid, chosen)


class MeanLimit(Limit):
    """One bound, on an average of the rows: the mean, gEUD or mean EQD2."""

    def __init__(
        self, rows: Ints, cc: Floats, sign: int, level_gy: float, weight: float, average: Average
    ) -> None:
        super().__init__(rows, cc.sum(keepdims=True), sign, level_gy, weight)
        self._average = average
        self._slopes = np.zeros(len(rows), np.float32)

    def past_gy(self, dose_gy: Floats) -> Floats:
        value_gy, self._slopes = self._average(dose_gy[self.rows])
        return self.sign * (np.float32(value_gy) - self.level_gy)

    def row(self, matrix: sparse.csr_array) -> Floats:
        """How fast the average changes with each column, at the dose last observed."""
        return self._slopes.astype(np.float32) @ matrix[self.rows[0] : self.rows[-1] + 1]

    def push(self, matrix: sparse.csr_array) -> Floats:
        return -self.sign * self.multipliers * self.row(matrix)
