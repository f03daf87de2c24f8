"""Points that stand for a structure's volume."""

from dataclasses import dataclass

import numpy as np

from superplan.arrays import Floats, Ints
from superplan.patient.model import Structure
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
    outlines = Outlines(structure)
    piece_cc, centres = outlines.quadrature(np.array([0.5]))
    total_cc = piece_cc.sum()
    if total_cc <= 0:
        return Samples(np.empty((0, 3)), np.empty(0), structure)
    spacing_mm = float(np.cbrt(1000 * total_cc / points))
    slab, y, z_low, depth, height = _lines(outlines, spacing_mm, points)
    spans = outlines.spans(slab, y)
    if not spans.length_mm.any():  # Specks so far apart that every line passed between them.
        return Samples(centres[piece_cc > 0], piece_cc[piece_cc > 0], structure)
    pitch_mm = max(spacing_mm, spans.length_mm.sum() / (2 * points))
    counts = np.ceil(spans.length_mm / pitch_mm).astype(np.intp)
    span, place = expand(counts)
    line, width = spans.line[span], (spans.length_mm / np.maximum(counts, 1))[span]
    across, up = scatter(len(span))
    x = spans.start_mm[span] + (place + across) * width
    z = z_low[line] + up * depth[line]
    cc = width * (depth * height)[line]
    return Samples(np.array([x, y[line], z]).T, cc * (total_cc / cc.sum()), structure)


def scatter(count: int) -> Floats:
    """Points (2, count) in the unit square, of which every run is evenly spread."""
    steps = 0.5 + np.arange(count) * _PLASTIC[:, None]
    return steps - np.floor(steps)


def _lines(
    outlines: Outlines, spacing_mm: float, most: int
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """Lines along x in layers of each slab: their slab, y, layer's floor, layer's depth, pitch."""
    slabs, first = np.unique(outlines.slab, return_index=True)
    low = np.minimum.reduceat(outlines.y_mm, first)
    breadth = np.maximum.reduceat(outlines.y_mm, first) - low
    thickness = (outlines.upper_mm - outlines.lower_mm)[slabs]
    # A structure that fills little of its box, such as a few seeds, would need lines without end.
    spacing_mm = max(spacing_mm, np.sqrt((breadth * thickness).sum() / (4 * most)))
    layers, rows = (np.ceil(size / spacing_mm).astype(np.intp) for size in (thickness, breadth))
    of_layer, layer = expand(layers)
    owner, row = expand(rows[of_layer])
    k = of_layer[owner]
    height, depth = breadth[k] / rows[k], thickness[k] / layers[k]
    y = low[k] + (row + (0.5 + owner * _GOLDEN) % 1) * height
    return slabs[k], y, outlines.lower_mm[slabs[k]] + layer[owner] * depth, depth, height
