"""Reading voxels' doses from a field's convolved fluence, compiled. See `gather_numpy`."""

import numba
import numpy as np

from superplan.arrays import Floats, Ints
from superplan.dose.view import COARSE_MM, FINE_MM, View


class Reader:
    def __init__(self, view: View, columns: Ints, slices: Ints) -> None:
        self._arguments = *view.geometry, columns, slices

    def add(self, planes: Floats, dose: Floats) -> None:
        _add(*self._arguments, planes, dose, np.float32(1 / FINE_MM), np.float32(1 / COARSE_MM))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add(
    x_node: Floats,
    y_scale: Floats,
    gain: Floats,
    first_row: Ints,
    level: Ints,
    height_mm: Floats,
    y_axis: Floats,
    weights: Floats,
    columns: Ints,
    slices: Ints,
    planes: Floats,
    dose: Floats,
    per_fine: np.float32,
    per_coarse: np.float32,
) -> None:
    low, high, before = y_axis[0], y_axis[1], y_axis[2]
    one = np.uint32(1)  # Unsigned indices spare numba its test for negative ones.
    for voxel in range(len(dose)):
        column, slice_ = np.uint32(columns[voxel]), np.uint32(slices[voxel])
        y_mm = height_mm[slice_] * y_scale[column]
        fine = min(max(y_mm, low), high)
        y = before + (fine - low) * per_fine + (y_mm - fine) * per_coarse
        i, j = np.uint32(x_node[column]), np.uint32(y)
        right, up = x_node[column] - np.float32(i), y - np.float32(j)
        row = np.uint32(first_row[column] + level[column, slice_])
        a = b = c = d = np.float32(0)
        for gaussian in range(planes.shape[2]):
            weight = weights[row, gaussian]
            a += weight * planes[i, j, gaussian]
            b += weight * planes[i, j + one, gaussian]
            c += weight * planes[i + one, j, gaussian]
            d += weight * planes[i + one, j + one, gaussian]
        near, far = a + up * (b - a), c + up * (d - c)
        dose[voxel] += gain[column] * (near + right * (far - near))
