"""Regular grids along the DICOM patient axes, and a dose on one."""

from dataclasses import dataclass

import numpy as np

from superplan.base.arrays import Floats, Vector
from superplan.base.errors import InputError
from superplan.base.linear import values_at


@dataclass(frozen=True)
class Grid:
    """Voxel centres in LPS mm. Vectors are (x, y, z); arrays on the grid are indexed [z, y, x]."""

    origin_lps: Vector
    spacing_mm: Vector
    shape: tuple[int, int, int]

    def __post_init__(self) -> None:
        finite = np.isfinite([*self.origin_lps, *self.spacing_mm]).all()
        if not finite or min(self.spacing_mm) <= 0 or min(self.shape) < 1:
            raise InputError("The grid has no size or no position; check the image's geometry.")

    @property
    def axes(self) -> tuple[Floats, Floats, Floats]:
        """The x, y and z of the voxel centres, each ascending."""
        x, y, z = (
            origin + spacing * np.arange(count, dtype=np.float64)
            for origin, spacing, count in zip(
                self.origin_lps, self.spacing_mm, self.shape[::-1], strict=True
            )
        )
        return x, y, z

    @property
    def voxel_cc(self) -> float:
        return float(np.prod(self.spacing_mm)) / 1000

    def indices(self, points_lps: Floats) -> Floats:
        """Fractional [z, y, x] indices, shape (3, n), of points given as (n, 3)."""
        origin, spacing = np.array([self.origin_lps, self.spacing_mm])[:, ::-1, None]
        return np.subtract(np.transpose(points_lps)[::-1], origin, order="C") / spacing

    def centres(self, zyx: tuple[np.ndarray, ...]) -> Floats:
        """LPS positions, shape (n, 3), of voxels given as `np.nonzero` gives them."""
        origin, spacing = np.array([self.origin_lps, self.spacing_mm])[..., None]
        return (origin + np.array(zyx[::-1]) * spacing).T


@dataclass(frozen=True, eq=False)
class Dose:
    """Dose in Gy for the whole course, at the voxel centres of `grid`."""

    grid: Grid
    gy: Floats

    def __post_init__(self) -> None:
        if self.gy.shape != self.grid.shape:
            raise ValueError("The dose does not have its grid's shape.")
        if self.gy.dtype.kind != "f":
            raise ValueError("The dose must be floating-point, or interpolation would round it.")
        if not np.isfinite(self.gy).all():
            raise InputError("The dose has values that are not numbers; calculate it again.")

    def at(self, points_lps: Floats) -> Floats:
        """Trilinear dose at (n, 3) points. Past the grid, the nearest voxel's dose."""
        return values_at(self.gy, self.grid.indices(points_lps))

    def hot_spot(self) -> tuple[float, Vector]:
        """The highest dose in any voxel, and that voxel's centre."""
        voxel = np.unravel_index([self.gy.argmax()], self.gy.shape)
        x, y, z = self.grid.centres(voxel)[0].tolist()
        return float(self.gy[voxel][0]), (x, y, z)
