"""Which targets are too far apart to be treated about one isocentre."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from superplan.patient import raster
from superplan.patient.model import Structure

# Between the boxes around two targets. Over a wider gap, leaves spend an arc crossing it.
GAP_MM = 50.0


def far_apart(targets: Sequence[Structure]) -> list[list[Structure]]:
    """The targets in groups, each with a wide gap to every other, in the targets' order."""
    low, high = np.array([raster.extent_lps(target) for target in targets]).transpose(1, 0, 2)
    gaps_mm = np.maximum(low[:, None] - high, low - high[:, None]).clip(0)
    # A target reaches all of its group in fewer steps than there are targets.
    joined = np.linalg.matrix_power(np.linalg.norm(gaps_mm, axis=2) < GAP_MM, len(targets))
    return [list(compress(targets, joined[first])) for first in np.unique(joined.argmax(axis=1))]
