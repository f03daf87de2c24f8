"""All fields of a beam release their energy into shared arrays, which are transported once."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from superplan.base import Floats, Ints
from superplan.beams import Field
from superplan.dose.collapsed_cone import electrons, scatter
from superplan.dose.collapsed_cone.kernel import electron_shares
from superplan.dose.collapsed_cone.source import Focal, Wide, fan_of, runs
from superplan.dose.collapsed_cone.water import photons_of
from superplan.dose.interpolate import interpolation
from superplan.dose.kept import Kept, geometry_key
from superplan.dose.medium import Medium
from superplan.dose.rays import Fan, Voxels
from superplan.machine import Beam

COARSE_MM = 9.0
KEPT_BYTES = 250_000_000
_ELECTRON_REACH = 8.0  # Ranges in water past the lit voxels, which is two in lung.
_MOST_BUNDLES = 20
_BUNDLES_DEG = (0.01, 5.0, 11.0, 19.0)
_VALUES_AT_ONCE = 40_000_000
_YXZ = [1, 0, 2]


class CollapsedCone:
    """Arrays are indexed [y, x, z]. The fine one is padded to a whole number of coarse voxels."""

    def __init__(self, medium: Medium) -> None:
        grid, self._scored = medium.grid, medium.scored
        step_mm = grid.spacing_mm[0]
        self._factor = factor = max(round(COARSE_MM / step_mm), 1)
        padding = [(0, factor * max(-(-size // factor), 2) - size) for size in grid.shape]
        self._fine = Voxels.of(grid, np.pad(medium.density, padding))
        mass = _block_sums(self._fine.density, np.ones_like(self._fine.density), factor)
        self._per_mass = 1 / np.maximum(mass, np.float32(1e-4))
        centre = self._fine.origin_lps + (factor - 1) / 2 * step_mm
        self._coarse = Voxels(mass / factor**3, centre, factor * step_mm)
        self._onto_fine = [
            interpolation([(np.arange(size) - (factor - 1) / 2) / factor], [coarse]).toarray()
            for size, coarse in zip(np.take(grid.shape, [1, 2, 0]), mass.shape, strict=True)
        ]
        self._focal: Kept[Focal] = Kept(KEPT_BYTES)
        self._wide: Kept[Wide] = Kept(KEPT_BYTES // 5)

    def dose(
        self, fields: Sequence[Field], maps: Sequence[Floats], done: Callable[[int], None]
    ) -> Floats:
        """Gy, [z, y, x]. `done` is told how many fields are."""
        self._focal.make_room(map(geometry_key, fields))
        self._wide.make_room(map(_wide_key, fields))
        fans = [fan_of(self._fine, field) for field in fields]
        fine = np.zeros(self._fine.shape, dtype=np.float32)
        coarse = np.zeros(self._coarse.shape, dtype=np.float32)
        count = 0
        for beam, bundles, box in self._batches(fields, fans):
            photons, crop = photons_of(beam), tuple(map(slice, *box))
            kernel, density = photons.kernel, self._fine.density[crop]
            blocks = tuple(map(slice, *(box // self._factor)))
            # A spare voxel along each axis absorbs the electrons that leave.
            sharp = np.empty((len(bundles), *(box[1] - box[0] + 1)), dtype=np.float32)
            smooth = np.zeros((len(bundles), 3, *coarse.shape), dtype=np.float32)
            to_electrons, to_photons = [], []
            for bundle, own, (energy, *leaning) in zip(bundles, sharp, smooth, strict=True):
                own.fill(0)  # Only now, so that it is still in the cache when it is added to.
                middle = fields[bundle[0]]
                wide = self._wide.get(_wide_key(middle), partial(Wide, self._coarse, middle))
                for index in bundle:
                    field, fan, fluence = fields[index], fans[index], maps[index]
                    if fluence.any():
                        make = partial(Focal, self._fine, field, fan)
                        focal = self._focal.get(geometry_key(field), make)
                        fan.add(focal.released(fluence), own, box[0])
                    done(count := count + 1)
                for run in runs(fields, bundle):
                    extrafocal, contaminant = wide.released(
                        [fields[i] for i in run], [maps[i] for i in run]
                    )
                    energy += extrafocal
                    coarse += photons.gy * contaminant
                # What the wide Gaussians release is so smooth that its electrons need not move.
                coarse += photons.gy * energy
                mass = _block_sums(own[:-1, :-1, :-1], density, self._factor)
                energy[blocks] += mass * self._per_mass[blocks]
                for product, slope in zip(leaning, wide.slopes, strict=True):
                    np.multiply(energy, slope, out=product)
                axes = np.array(
                    [np.negative(middle.z_axis_lps), middle.x_axis_lps, middle.y_axis_lps]
                )
                to_photons.append(scatter.shares(axes[:, _YXZ]))
                to_electrons.append(electron_shares(_travel(middle)))

            thickness = np.pad(density, (0, 1)) * (self._fine.step_mm / kernel.electron_range_mm)
            shares = np.array(to_electrons, dtype=np.float32).T
            fine[crop] += photons.gy * electrons.transport(sharp, shares, thickness)[:-1, :-1, :-1]
            coarse += (photons.gy * kernel.scatter_ratio) * scatter.transport(
                smooth.reshape(-1, *coarse.shape),
                np.hstack(to_photons, dtype=np.float32),
                self._coarse.density * (self._coarse.step_mm / kernel.scatter_range_mm),
            )
        return self._summed(fine, coarse, all(fluence.min() >= 0 for fluence in maps))

    def _summed(self, fine: Floats, coarse: Floats, is_positive: bool) -> Floats:
        along_y, along_x, along_z = self._onto_fine
        by_slice = along_y @ np.ascontiguousarray(coarse.transpose(2, 0, 1)) @ along_x.T
        gy = (along_z @ by_slice.reshape(len(by_slice), -1)).reshape(self._scored.shape)
        gy += fine[: gy.shape[1], : gy.shape[2], : len(gy)].transpose(2, 0, 1)
        gy *= self._scored
        # Rounding leaves traces of either sign where there is no dose.
        return np.where(gy > 1e-12, gy, np.float32(0)) if is_positive else gy

    def _batches(
        self, fields: Sequence[Field], fans: Sequence[Fan]
    ) -> Iterator[tuple[Beam, list[list[int]], Ints]]:
        """As many bundles of one beam as fit in memory, and the box that their electrons reach."""
        by_beam: dict[Beam, list[int]] = {}
        for index, (field, fan) in enumerate(zip(fields, fans, strict=True)):
            if len(fan.planes):
                by_beam.setdefault(field.beam, []).append(index)
        for beam, own in by_beam.items():
            range_mm = photons_of(beam).kernel.electron_range_mm
            reach, factor = math.ceil(_ELECTRON_REACH * range_mm / self._fine.step_mm), self._factor
            boxes = np.array([fans[index].box() for index in own])
            first = np.maximum(boxes[:, 0].min(axis=0) - reach, 0) // factor * factor
            last = -(-(boxes[:, 1].max(axis=0) + reach) // factor) * factor
            box = np.array([first, np.minimum(last, self._fine.shape)])
            bundles = _bundles(fields, own)
            at_once = max(_VALUES_AT_ONCE // int(np.prod(box[1] - box[0])), 1)
            for start in range(0, len(bundles), at_once):
                yield beam, bundles[start : start + at_once], box


def _bundles(fields: Sequence[Field], own: Sequence[int]) -> list[list[int]]:
    """Fields whose energy leaves in the same directions, each time with the most central first.

    Few fields have a bundle each. Those of an arc share them.
    """
    axes = np.array([fields[index].z_axis_lps for index in own])
    centres = np.array([fields[index].isocenter_lps for index in own])
    together = np.abs(centres[:, None] - centres).max(axis=2) < 10
    cosines = np.where(together, np.einsum("ik,jk->ij", axes, axes), -1)
    for width_deg in _BUNDLES_DEG:
        bundles, free = [], np.ones(len(own), dtype=bool)
        while free.any():
            members = np.flatnonzero(
                free & (cosines[free.argmax()] > math.cos(math.radians(width_deg)))
            )
            free[members] = False
            central = -cosines[np.ix_(members, members)].sum(axis=1).round(9)
            bundles.append([own[member] for member in members[central.argsort(kind="stable")]])
        if len(bundles) <= _MOST_BUNDLES:
            break
    return bundles


def _travel(field: Field) -> tuple[float, float, float]:
    """The direction of the ray through the middle of the jaws, as (y, x, z)."""
    x1, x2, y1, y2 = field.jaws_mm
    along = np.array([(x1 + x2) / 2, (y1 + y2) / 2, -field.source_distance_mm])
    ray = along @ np.array([field.x_axis_lps, field.y_axis_lps, field.z_axis_lps])
    x, y, z = (ray / np.linalg.norm(ray)).tolist()
    return y, x, z


def _wide_key(field: Field) -> object:
    return field.beam, tuple(field.isocenter_lps), field.x_axis_lps, field.z_axis_lps


def _block_sums(values: Floats, weights: Floats, factor: int) -> Floats:
    layers = (each.reshape(-1, factor, *each.shape[1:]) for each in (values, weights))
    sums = np.einsum("yixz,yixz->yxz", *layers)
    sums = np.add.reduce([sums[:, at::factor] for at in range(factor)])
    return np.add.reduce([sums[:, :, at::factor] for at in range(factor)])
