"""An MLC's limits, checked with no help from the sequencer."""

import numpy as np

SLACK_MM = 1e-6


def broken_limits(field, mlc, delivery):
    left = np.array([segment.left_mm for segment in delivery.segments])
    right = np.array([segment.right_mm for segment in delivery.segments])
    heights = np.diff(np.clip(mlc.leaf_boundaries_mm, *field.y_edges_mm[[0, -1]]))
    seen = np.diff(np.clip([left, right], *field.x_edges_mm[[0, -1]]), axis=0)[0]
    crossing = max((left[:, 1:] - right[:, :-1]).max(), (left[:, :-1] - right[:, 1:]).max())
    excesses = {
        "gap": mlc.min_gap_mm - (right - left).min(),
        "position": max(-left.min(), right.max()) - mlc.max_position_mm,
        "overtravel": max(left.max(), -right.min()) - mlc.max_overtravel_mm,
        "span": max(np.ptp(left), np.ptp(right)) - mlc.max_span_mm,
        "interdigitation": 0 if mlc.interdigitation else crossing,
        "area": 100 * mlc.min_segment_area_cm2 - (seen @ heights).min(),
        "MU": mlc.min_segment_mu - min(segment.mu_per_fraction for segment in delivery.segments),
    }
    return [name for name, excess in excesses.items() if excess > SLACK_MM]
