"""Electrons carry the released energy along the lines that join neighbouring voxels.

Along a line, with S the energy released into its direction and t the step over the range, the
passing energy P becomes S + (P - S) exp(-t), and leaves S + (P - S) (1 - exp(-t)) / t as dose.
"""

import numpy as np

from superplan.base import Floats, Ints
from superplan.dose.collapsed_cone.kernel import STEPS

_THINNEST = 1e-3  # About air's step, below which float32 could not tell 1 - exp(-t).
_LINES_AT_ONCE = 1024


def transport(released: Floats, shares: Floats, thickness: Floats) -> Floats:
    """The dose of energy released from several directions, [source, y, x, z].

    `shares` is [direction, source]. `thickness` is each voxel's side over the electrons' range in
    it. The last voxel along each axis absorbs all, and must release nothing.
    """
    leading = (STEPS != 0).argmax(axis=1)
    dose = _along_z(released, shares[leading == 2], thickness)
    for axis, order in enumerate(([0, 1, 2], [1, 0, 2])):
        own, sources = leading == axis, released.swapaxes(1, axis + 1)
        planes, total = thickness.transpose(order), dose.transpose(order)
        _sweep(sources, shares[own], STEPS[own][:, order], planes, total)
    return dose


def _along_z(released: Floats, mix: Floats, thickness: Floats) -> Floats:
    """All that is released, and the dose less S of the directions down and up z, as in `mix`.

    Planes across z are scattered in memory, so a few rows of them are copied together at a time.
    """
    dose, count = np.empty(thickness.shape, np.float32), thickness.shape[2]
    mix = np.vstack([mix, np.ones_like(mix[0])])
    lines = released.reshape(len(released), -1)
    sides, sums = thickness.reshape(-1, count), dose.reshape(-1, count)
    for start in range(0, len(sides), _LINES_AT_ONCE):
        part = slice(start, start + _LINES_AT_ONCE)
        down, up, total = (mix @ lines[:, count * start : count * part.stop]).reshape(3, -1, count)
        step = np.negative(sides[part].T, order="C").clip(-np.inf, -_THINNEST)
        kept = np.exp(step)
        excess = np.zeros_like(kept)
        for way, source in ((-1, down), (1, up)):
            # From one voxel to the next, S - P is kept in part, and gains the rise in S.
            own = np.array(source.T[::way], order="C")
            own[1:] -= own[:-1]
            for before, after, share in zip(own, own[1:], kept[::way], strict=False):
                after += share * before
            excess[::way] -= own
        np.add(total, (excess * (kept - 1) / step).T, out=sums[part])
    return dose


def _sweep(sources: Floats, mix: Floats, steps: Ints, thickness: Floats, dose: Floats) -> None:
    """Add the dose less S, plane by plane so that all stays in the cache.

    Each direction's P lies in one long array. Sliding a window along it moves P to the next voxel
    with no copy.
    """
    count, height, width = thickness.shape
    size = height * width
    for way in (1, -1):
        own = steps[:, 0] == way
        shifts, shares = (steps[own, 1] * width + steps[own, 2]).tolist(), mix[own]
        squares, kinds = np.unique(np.abs(steps[own]).sum(axis=1), return_inverse=True)
        lengths = -np.sqrt(squares).astype(np.float32)[:, None, None]
        lines = [np.zeros(size + abs(shift) * count, dtype=np.float32) for shift in shifts]
        step, kept, excess = np.empty((3, len(squares), height, width), dtype=np.float32)
        released = np.empty((len(shifts), size), dtype=np.float32)
        keeps, totals = kept.reshape(-1, size), excess.reshape(-1, size)
        for done, plane in enumerate(range(count)[::way]):
            np.multiply(lengths, thickness[plane], out=step)
            np.exp(step.clip(-np.inf, -_THINNEST, out=step), out=kept)
            kept[:, -1] = kept[:, :, -1] = 0  # So nothing wraps round from one row to the next.
            excess.fill(0)
            np.matmul(shares, sources[:, plane].reshape(-1, size), out=released)
            for line, shift, kind, source in zip(lines, shifts, kinds, released, strict=True):
                start = max(shift, 0) * count - shift * done
                passing, total = line[start : start + size], totals[kind]
                passing -= source
                total += passing
                passing *= keeps[kind]
                passing += source
            kept -= 1
            kept /= step
            dose[plane] += np.einsum("kij,kij->ij", kept, excess)
