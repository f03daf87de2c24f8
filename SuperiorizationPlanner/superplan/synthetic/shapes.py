"""Smooth solids whose axial sections are ellipses, as structures and as CT numbers."""

from collections.abc import Iterable, Sequence

import numpy as np

from superplan.arrays import Floats
from superplan.patient.model import CT, Identity, Slab, Structure
from superplan.patient.raster import mask_on_axes


def ellipsoid(
    name: str,
    centre: Sequence[float],
    radii: Sequence[float],
    z_mm: Floats,
    colour: tuple[int, int, int],
    kind: str,
    power: float = 2,
) -> Structure:
    angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    half = (z_mm[1] - z_mm[0]) / 2
    slabs = []
    for z in z_mm[np.abs(z_mm - centre[2]) < radii[2]]:
        scale = (1 - abs((z - centre[2]) / radii[2]) ** power) ** (1 / power)
        polygon = np.array(centre[:2]) + circle * np.array(radii[:2]) * scale
        slabs.append(Slab(float(z), float(z - half), float(z + half), (polygon,)))
    return Structure(name, tuple(slabs), colour, kind)


def paint(layers: Iterable[tuple[Structure, float]], x: Floats, y: Floats, z: Floats) -> CT:
    hu = np.full((len(z), len(y), len(x)), -1000, dtype=np.int16)
    for structure, value in layers:
        hu[mask_on_axes(structure, x, y, z)] = value
    return CT(hu, x, y, z)


def identity(label: str) -> Identity:
    return Identity(
        {"PatientName": f"Synthetic^{label}", "PatientID": f"SYNTHETIC-{label.upper()}"}
    )
