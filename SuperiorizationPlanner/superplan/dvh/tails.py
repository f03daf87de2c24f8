"""A second, finer look at the hottest and the coldest part of a structure.

One even sample of a body stands for ten times the 0.03 cc at which Dmax is read, so even samples
alone can miss a hot spot altogether. Here every cell that holds an extreme dose is sampled anew.
"""

import numpy as np

from superplan.arrays import Floats
from superplan.dvh.cells import Cells, Peaks
from superplan.dvh.sample import scatter
from superplan.grid import Dose
from superplan.patient.model import Structure
from superplan.patient.scanline import Outlines, expand

TAIL_SHARE = 0.01
# A tail is sampled along lines in z, of several points each. The wider its range of doses, as a
# share of the structure's highest, the more lines it takes.
_RANGES, _COLUMNS = (0.0, 0.1), (600, 8000)
_POINTS_PER_COLUMN = 4
# The lines are densest within the most extreme cells of this total volume, and thin out after.
_CORE_CC = 0.3
# A tail's volume is overstated by this many standard errors of a random sample of its size.
_CAUTION = 1.5


def with_fine_tails(
    structure: Structure, dose: Dose, dose_gy: Floats, cc: Floats
) -> tuple[Floats, Floats]:
    """Even samples' doses and volumes, with both tails replaced by finer ones.

    They include the true extremes, and their volumes have the same sum.
    """
    cells = Cells(Outlines(structure), dose)
    rank = int(TAIL_SHARE * len(dose_gy))
    cold, hot = np.partition(dose_gy, [rank, -1 - rank])[[rank, -1 - rank]].tolist()
    cold_gy, cold_cc = _tail(cells, -1, -cold, hot)
    hot_gy, hot_cc = _tail(cells, 1, hot, hot)
    middle = (cold <= dose_gy) & (dose_gy <= hot)
    total_cc, middle_cc = cc.sum(), cc[middle]
    # A speck can have too few samples for its tails to be the small parts that they should be.
    shrink = min(1, total_cc / 2 / max(cold_cc.sum() + hot_cc.sum(), 1e-300))
    cold_cc, hot_cc = cold_cc * shrink, hot_cc * shrink
    middle_cc *= (total_cc - cold_cc.sum() - hot_cc.sum()) / middle_cc.sum()
    return (
        np.concatenate([-cold_gy, dose_gy[middle], hot_gy]),
        np.concatenate([cold_cc, middle_cc, hot_cc]),
    )


def _tail(cells: Cells, sign: int, level_gy: float, high_gy: float) -> tuple[Floats, Floats]:
    """Samples of where `sign` times the dose passes `level_gy`: that product, and their volumes."""
    peaks = cells.peaks(sign, level_gy)
    if not len(peaks.peak_gy):
        return np.empty(0), np.empty(0)
    spread = (peaks.peak_gy[0] - level_gy) / max(high_gy, 1e-9)
    gy, cc = _sample_cells(cells, peaks, sign, float(np.interp(spread, _RANGES, _COLUMNS)))
    order = np.flatnonzero(gy > level_gy)
    order = order[np.argsort(-gy[order])]
    gy, cc = gy[order], cc[order]
    # So that what error remains makes a hot spot hotter and a cold spot colder.
    cc = cc + _CAUTION * np.diff(np.sqrt(np.cumsum(cc**2)), prepend=0)
    return np.append(peaks.peak_gy[0], gy), np.append(1e-9, cc)


def _sample_cells(cells: Cells, peaks: Peaks, sign: int, columns: float) -> tuple[Floats, Floats]:
    """`sign` times the dose, and the volume, of points inside the structure in these cells."""
    size = peaks.upper_lps - peaks.lower_lps
    cell_cc = size.prod(axis=1) / 1000
    effort = cell_cc / (np.cumsum(cell_cc) + _CORE_CC)
    counts = np.ceil(effort * (columns / effort.sum())).astype(np.intp)
    cell, place = expand(counts)
    across, up = scatter(len(cell))
    down = (place + scatter(len(counts))[1][cell]) / counts[cell]
    x = peaks.lower_lps[cell, 0] + size[cell, 0] * across
    y = peaks.lower_lps[cell, 1] + size[cell, 1] * down
    inside = np.flatnonzero(cells.outlines.contains(peaks.slab[cell], x, y))
    cell, x, y = cell[inside], x[inside], y[inside]
    floor, ceiling = (
        sign * cells.dose.at(np.array([x, y, corner[cell, 2]]).T)
        for corner in (peaks.lower_lps, peaks.upper_lps)
    )
    height = (np.arange(_POINTS_PER_COLUMN)[:, None] + up[inside]) / _POINTS_PER_COLUMN
    cc = np.tile((cell_cc / counts / _POINTS_PER_COLUMN)[cell], _POINTS_PER_COLUMN)
    return (floor + height * (ceiling - floor)).ravel(), cc
