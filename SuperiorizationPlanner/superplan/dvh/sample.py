"""Points that stand for a structure's volume."""

from dataclasses import dataclass

import numpy as np

from superplan.arrays import Floats, Ints
from superplan.patient.model import Structure
from superplan.patient.raster import volume_cc
from superplan.patient.scanline import Outlines, expand

POINTS = 40_000

# Steps with no common period with each other or with any grid.
_GOLDEN = (np.sqrt(5) - 1) / 2
_PLASTIC = 1.324717957244746 ** -np.array([1.0, 2.0])


@dataclass(frozen=True, eq=False)
class Samples:
    """Points (n, 3) inside a structure, and the volume (n,) that each stands for.

    With `structure`, a DVH looks again, more finely, wherever the dose is extreme.
    """

    points_lps: Floats
    cc: Floats
    structure: Structure | None = None


def sample(structure: Structure, points: int = POINTS) -> Samples:
    """About `points` points spread evenly through the slabs, whose volumes sum to the structure's.

    The same structure always gives the same points. An empty one gives none.
    """
    total_cc = volume_cc(structure)
    if total_cc <= 0:
        return Samples(np.empty((0, 3)), np.empty(0), structure)
    outlines = Outlines(structure)
    spacing_mm = float(np.cbrt(1000 * total_cc / points))
    slab, y, z_low, depth, height = _lines(outlines, spacing_mm)
    spans = outlines.spans(slab, y)
    counts = np.ceil(spans.length_mm / spacing_mm).astype(np.intp)
    span, place = expand(counts)
    line, width = spans.line[span], spans.length_mm[span] / counts[span]
    across, up = (0.5 + np.arange(len(span)) * _PLASTIC[:, None]) % 1
    x = spans.start_mm[span] + (place + across) * width
    z = z_low[line] + up * depth[line]
    cc = width * (depth * height)[line]
    return Samples(np.column_stack([x, y[line], z]), cc * (total_cc / cc.sum()), structure)


def _lines(outlines: Outlines, spacing_mm: float) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """Lines along x in layers of each slab: their slab, y, layer's floor, layer's depth, pitch."""
    thickness = outlines.upper_mm - outlines.lower_mm
    layers = np.ceil(thickness / spacing_mm).astype(np.intp)
    slab, layer = expand(layers)
    low, high = outlines.y_mm.min(), outlines.y_mm.max()
    rows = int(np.ceil((high - low) / spacing_mm))
    owner, row = expand(np.full(len(slab), rows))
    height = np.full(len(owner), (high - low) / rows)
    y = low + (row + (0.5 + owner * _GOLDEN) % 1) * height
    slab = slab[owner]
    depth = thickness[slab] / layers[slab]
    return slab, y, outlines.lower_mm[slab] + layer[owner] * depth, depth, height
