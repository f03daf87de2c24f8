"""From planar contours to slabs: how far along z each outline holds.

DICOM leaves that open. As in planning systems, an outline holds for its CT slice, which reaches
half way to the slices on either side.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from superplan.arrays import Floats, Mask
from superplan.errors import InputError
from superplan.patient.model import Slab, Structure
from superplan.patient.polygons import clean, resolve, shared_part
from superplan.patient.spacing import WIDEST_STEP_MM

_SAME_PLANE_MM = 0.06
_FLAT_MM = 0.6
_ON_SLICE = 0.2  # Of the slice's thickness.
_LONE_PLANE_MM = 1.0


def from_contours(
    name: str,
    contours: Iterable[Floats],
    ct_z_mm: Floats | None = None,
    colour: tuple[int, int, int] = (128, 128, 128),
    kind: str = "",
    *,
    literal: bool = False,
    warnings: list[str] | None = None,
) -> Structure:
    """The structure outlined by closed axial contours, each (n, 3) in LPS mm, in any order.

    With no `ct_z_mm`, the contours' own spacing stands for the CT's. Unless `literal`, slices
    that were skipped are filled and outlines that overlap are joined. What had to be judged is
    appended to `warnings`.
    """
    remarks = [] if warnings is None else warnings
    z, outlines = _by_plane(name, contours)
    if not outlines:
        return Structure(name, (), colour, kind)
    if not literal:
        resolved = [resolve(polygons) for polygons in outlines]
        outlines = [polygons for polygons, _ in resolved]
        if any(joined for _, joined in resolved):
            remarks.append(f"Outlines of {name!r} overlap on a slice and were joined; check it.")
    slices = implied_slices([z]) if ct_z_mm is None else np.asarray(ct_z_mm, dtype=np.float64)
    if len(slices) < 2:
        slices = z[0] + np.array([0, _LONE_PLANE_MM])
        remarks.append(
            f"{name!r} has one contour and no CT gives its thickness, "
            f"so {_LONE_PLANE_MM:g} mm was assumed."
        )
    cells = _cells(z, slices)
    if cells is None:
        if ct_z_mm is not None:
            remarks.append(
                f"The contours of {name!r} do not lie on the CT's slices and were used where they "
                "are; check that they belong to this CT."
            )
        own = implied_slices([z]) if len(z) > 1 else z[0] + slices[:2] - slices[0]
        cells = _cells(z, own)
        assert cells is not None
    z, lower, upper = cells
    if not literal:
        fill = _skipped(name, z, lower, upper, outlines, remarks)
        upper[:-1][fill] = lower[1:][fill] = ((z[:-1] + z[1:]) / 2)[fill]
    slabs = zip(z.tolist(), lower.tolist(), upper.tolist(), map(tuple, outlines), strict=True)
    return Structure(name, tuple(Slab(*slab) for slab in slabs), colour, kind)


def implied_slices(planes_z_mm: Sequence[Floats]) -> Floats:
    """The slices that contours at these z were likely drawn on, with the gaps filled in."""
    z = np.sort(np.concatenate([np.empty(0), *planes_z_mm]))
    z = z[np.diff(z, prepend=-np.inf) > _SAME_PLANE_MM]
    if len(z) < 3:
        return z
    steps = np.diff(z)
    before, after = np.append(steps[1], steps[:-1]), np.append(steps[1:], steps[-2])
    usual = np.where(steps > WIDEST_STEP_MM, np.minimum(before, after), np.maximum(before, after))
    usual = np.where(usual > WIDEST_STEP_MM, steps.min(), usual)
    parts = np.where(steps > 1.4 * usual, np.maximum(np.round(steps / usual), 2), 1)
    places = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(places[-1] + 1), places, z)


def _by_plane(name: str, contours: Iterable[Floats]) -> tuple[Floats, list[list[Floats]]]:
    """The ascending z of the planes, and the polygons on each."""
    found = []
    for contour in contours:
        points = np.asarray(contour, dtype=np.float64).reshape(-1, 3)
        if len(points) < 3:
            continue
        low, high = points[:, 2].min(), points[:, 2].max()
        if not high - low <= _FLAT_MM:
            raise InputError(
                f"The contours of {name!r} are not axial; export them on the CT's slices."
            )
        if (polygon := clean(points[:, :2])) is not None:
            found.append(((low + high) / 2, polygon))
    z: list[float] = []
    outlines: list[list[Floats]] = []
    for height, polygon in sorted(found, key=lambda pair: pair[0]):
        if not z or height - z[-1] > _SAME_PLANE_MM:
            z.append(height)
            outlines.append([])
        outlines[-1].append(polygon)
    return np.array(z), outlines


def _cells(z: Floats, slices: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The z and the borders of each plane's slice, or None unless each has a slice of its own."""
    below, above = slices[1] - slices[0], slices[-1] - slices[-2]
    # Contours may go on past the ends of a CT that was cropped.
    slices = np.concatenate(
        [
            slices[0] - below * np.arange(max((slices[0] - z[0]) // below, 0) + 2, 0, -1),
            slices,
            slices[-1] + above * np.arange(1, max((z[-1] - slices[-1]) // above, 0) + 3),
        ]
    )
    borders = (slices[1:] + slices[:-1]) / 2
    index = np.searchsorted(borders, z).clip(1, len(borders) - 1)
    lower, upper = borders[index - 1], borders[index]
    if np.any(np.abs(z - slices[index]) > _ON_SLICE * (upper - lower)) or 0 in np.diff(index):
        return None
    return slices[index], lower, upper


def _skipped(
    name: str,
    z: Floats,
    lower: Floats,
    upper: Floats,
    outlines: list[list[Floats]],
    remarks: list[str],
) -> Mask:
    """Which spaces between planes were skipped in drawing, and do not part two islands.

    Those are short, and either a single slice between like outlines or the structure's habit.
    """
    empty_mm = lower[1:] - upper[:-1]
    spaces = np.flatnonzero(empty_mm > _SAME_PLANE_MM)
    fill = np.zeros(len(empty_mm), dtype=bool)
    habit = len(spaces) > 1 and 2 * len(spaces) >= len(empty_mm)
    left = []
    for k in spaces:
        shared = shared_part(outlines[k], outlines[k + 1])
        single = empty_mm[k] < 1.5 * (upper[k] - lower[k])
        if empty_mm[k] <= WIDEST_STEP_MM and (shared > 0 if habit else single and shared > 0.5):
            fill[k] = True
        elif shared > 0.5:
            left.append(k)
    if fill.any():
        remarks.append(
            f"{name!r} skips slices ({_where(z, np.flatnonzero(fill))}), which were filled from "
            "the nearest contours; contour every slice to avoid this."
        )
    if left:
        remarks.append(
            f"{name!r} has a gap ({_where(z, np.array(left))}), which was left empty; "
            "interpolate its contours if it is one piece."
        )
    return fill


def _where(z: Floats, spaces: np.ndarray) -> str:
    more = f" and in {len(spaces) - 1} more" if len(spaces) > 1 else ""
    return f"between z = {z[spaces[0]]:g} and {z[spaces[0] + 1]:g} mm{more}"
