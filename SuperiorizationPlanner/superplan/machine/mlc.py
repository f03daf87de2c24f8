"""A multileaf collimator's geometry and limits. Lengths are mm on the isocentre plane."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Mlc:
    """`max_span_mm` is the greatest distance between two leaves of one bank in a field."""

    name: str
    leaf_boundaries_mm: tuple[float, ...]
    source_distance_mm: float
    max_position_mm: float
    max_overtravel_mm: float
    max_span_mm: float
    min_gap_mm: float
    interdigitation: bool
    transmission: float
    min_segment_area_cm2: float
    min_segment_mu: float
