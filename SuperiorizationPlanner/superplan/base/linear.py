"""Linear interpolation in an array, three times as fast as `scipy.ndimage.map_coordinates`."""

import math
from collections.abc import Sequence

import numpy as np

from superplan.base.arrays import Floats

_AT_ONCE = 8192  # Few enough for the temporaries to stay in the cache.


def values_at(values: Floats, indices: Floats | Sequence[Floats]) -> Floats:
    """Finite values at fractional indices, one array an axis. Past the edge, the nearest value."""
    flat, places = values.ravel(), [np.ravel(index) for index in indices]
    corners = [0]
    for axis in range(values.ndim):
        stride = math.prod(values.shape[axis + 1 :])
        corners = [corner + step for corner in corners for step in (0, stride)]
    result = np.empty(len(places[0]), values.dtype)
    for start in range(0, len(result), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        first, shares = np.zeros(len(result[part]), np.intp), []
        for place, size in zip(places, values.shape, strict=True):
            inside = place[part].clip(0, size - 1)
            below = np.floor(inside)
            first *= size
            first += below.astype(np.intp)
            shares.append((inside - below).astype(values.dtype))
        found = np.empty((len(corners), len(first)), values.dtype)
        # A corner past the edge reads some other value, of which it takes no share.
        for corner, row in zip(corners, found, strict=True):
            flat[min(corner, len(flat) - 1) :].take(first, out=row, mode="clip")
        for share in shares:
            low, found = found[: len(found) // 2], found[len(found) // 2 :]
            found -= low
            found *= share
            found += low
        result[part] = found[0]
    return result.reshape(np.shape(indices[0]))
