"""A beam's pencil kernel as a weighted sum of a few fixed Gaussians on the isocentre plane.

A Gaussian separates into X and Y and integrates over a beamlet in closed form, so that convolving
a fluence map is a product of small matrices. Depth and divergence change the weights alone.
"""

from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtr

from superplan.arrays import Floats
from superplan.dose import nyholm
from superplan.errors import InputError
from superplan.fields.model import MU_PER_INTENSITY
from superplan.machine.beam import Beam

SIGMAS_MM = np.array([0.4, 1.7, 4.0, 9.0, 19.0, 38.0, 75.0, 150.0])
FWHM_PER_SIGMA = 2.3548

_RANGES_MM = np.geomspace(0.3, 300, 100)


class Kernel:
    """`weights` are in Gy for one unit of intensity, before inverse square and head scatter."""

    def __init__(self, beam: Beam) -> None:
        self.beam = beam
        self.sigmas_mm = np.hypot(SIGMAS_MM, beam.source_fwhm_mm / FWHM_PER_SIGMA)
        self._gy = 1.0
        # The published kernel's own TPR20/10 is about 1% below the quality that it is given.
        self._quality = beam.tpr_20_10
        for _ in range(8):
            at_20, at_10 = self.axis_dose(100, np.array([200, 100]), beam.source_distance_mm)
            miss = beam.tpr_20_10 - at_20 / at_10
            self._quality += miss
        if not abs(miss) < 1e-4:
            raise InputError(
                f"No pencil kernel has a TPR20/10 of {beam.tpr_20_10:g}; check the beam's value."
            )
        at = beam.calibration
        found = self.axis_dose(at.field_mm, np.array([at.depth_mm]), at.ssd_mm + at.depth_mm)
        self._gy = at.cgy_per_mu * MU_PER_INTENSITY / 100 / float(found[0])

    def weights(self, depth_mm: Floats, distance_mm: Floats | float) -> Floats:
        """Each Gaussian's weight, along a new last axis, at water depths and source distances."""
        shrink = self.beam.source_distance_mm / np.asarray(distance_mm)
        return sum(
            self._gy * term.energy[..., None] * _mixture(term.range_mm * shrink)
            for term in nyholm.terms(self._quality, depth_mm)
        )

    def spread(self, at_mm: Floats, edges_mm: Floats, extra_mm2: float = 0.0) -> Floats:
        """The share of each Gaussian that strips between edges give at positions on one axis.

        The shape is (Gaussians, positions, strips). `extra_mm2` is added to every variance.
        """
        sigmas = np.sqrt(np.maximum(self.sigmas_mm**2 + extra_mm2, 0.1))
        return np.diff(ndtr((edges_mm - at_mm[:, None]) / sigmas[:, None, None]))

    def head_scatter(self, width_mm: float, height_mm: float) -> float:
        """Sc of the square with the jaw opening's ratio of area to perimeter."""
        side_mm = 2 * width_mm * height_mm / (width_mm + height_mm)
        return float(np.interp(side_mm, *zip(*self.beam.head_scatter, strict=True)))

    def off_axis(self, x_edges_mm: Floats, y_edges_mm: Floats) -> Floats:
        """The open beam's relative fluence at the centre of each cell, [Y, X]."""
        x, y = ((edges[1:] + edges[:-1]) / 2 for edges in (x_edges_mm, y_edges_mm))
        return np.interp(np.hypot(x, y[:, None]), *zip(*self.beam.off_axis, strict=True))

    def axis_dose(self, side_mm: float, depth_mm: Floats, distance_mm: Floats | float) -> Floats:
        """Gy for one unit of intensity on the axis of a square field in water."""
        edges = np.linspace(-side_mm / 2, side_mm / 2, 2 * int(np.ceil(side_mm / 10)) + 1)
        strips = self.spread(np.zeros(1), edges)[:, 0]
        shares = np.einsum("cy,yx,cx->c", strips, self.off_axis(edges, edges), strips)
        gain = (
            self.head_scatter(side_mm, side_mm) * (self.beam.source_distance_mm / distance_mm) ** 2
        )
        return gain * (self.weights(depth_mm, distance_mm) @ shares)


@lru_cache(maxsize=8)
def kernel_of(beam: Beam) -> Kernel:
    return Kernel(beam)


def _mixture(range_mm: Floats) -> Floats:
    """Weights that add up to one and stand for exp(-r / range) / r."""
    table = _mixtures()
    place = np.interp(np.log(range_mm), np.log(_RANGES_MM), np.arange(len(table)))
    below = np.minimum(place.astype(np.intp), len(table) - 2)
    return table[below] + (place - below)[..., None] * np.diff(table, axis=0)[below]


@cache
def _mixtures() -> Floats:
    """A least-squares fit of the Fourier transforms for each range, with no negative weight."""
    k = np.concatenate([[0], np.geomspace(1e-3, 3, 120)])[:, None]
    importance = np.exp(-0.5 * k**2)  # The source blurs away anything finer.
    importance[0] = 100  # Energy is conserved.
    basis = importance * np.exp(-0.5 * (k * SIGMAS_MM) ** 2)
    gram, moments = basis.T @ basis, basis.T @ (importance / np.hypot(1, k * _RANGES_MM))
    table = np.zeros((len(_RANGES_MM), len(SIGMAS_MM)))
    for row, moment in zip(table, moments.T, strict=True):
        # scipy.optimize.nnls takes longer to import than a plan takes to find its dose.
        used = np.arange(len(SIGMAS_MM))
        while (weights := np.linalg.solve(gram[np.ix_(used, used)], moment[used])).min() < 0:
            used = np.delete(used, weights.argmin())
        row[used] = weights / weights.sum()
    return table
