"""Simple structures and doses whose measures are known exactly."""

import numpy as np

from superplan.grid import Dose, Grid
from superplan.patient.model import Slab, Structure


def rectangle(x0, y0, x1, y1):
    return np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], dtype=float)


def prism(*polygons, z=(0, 10), slabs=1):
    """The polygons from `z[0]` to `z[1]`, cut into equal slabs."""
    faces = np.linspace(*z, slabs + 1).tolist()
    outlines = tuple(np.array(polygon, dtype=float) for polygon in polygons)
    return Structure(
        "Solid",
        tuple(Slab(np.mean(faces[k : k + 2]), *faces[k : k + 2], outlines) for k in range(slabs)),
    )


def cube_grid(half_mm, spacing_mm):
    """A grid with a voxel centre at the origin that reaches at least `half_mm` each way."""
    count = int(np.ceil(half_mm / spacing_mm))
    return Grid((-count * spacing_mm,) * 3, (spacing_mm,) * 3, (2 * count + 1,) * 3)


def dose_from(grid, formula):
    """The dose `formula(x, y, z)` at the voxel centres."""
    z, y, x = np.meshgrid(*grid.axes[::-1], indexing="ij", sparse=True)
    return Dose(grid, np.zeros(grid.shape) + formula(x, y, z))
