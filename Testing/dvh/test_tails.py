"""Extreme doses against closed forms. An error must be small, and on the side of caution."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq
from support.solids import cube_grid, dose_from, prism, rectangle

from superplan.dvh.histogram import compute_dvh
from superplan.dvh.judge import judge
from superplan.dvh.sample import Samples, sample
from superplan.grid import Dose
from superplan.patient.model import Structure
from superplan.protocol.model import Goal, Metric, Protocol, Target

DMIN, DMAX = Metric("Dmin"), Metric("Dmax")
BODY = prism(rectangle(-130, -100, 130, 100), z=(-100, 100), slabs=67)


def extremes(dvh):
    return dvh.value(DMIN, "Gy", 1), dvh.value(DMAX, "Gy", 1)


def spike(height_gy, voxel=(40, 51, 37)):
    """A level 60 Gy but for one voxel of 3 mm."""
    grid = cube_grid(132, 3)
    gy = np.full(grid.shape, 60.0)
    gy[voxel] += height_gy
    return Dose(grid, gy)


# The share of a trilinear spike's height that is passed within 0.03 cc of its 0.216 cc.
SPIKE_SHARE = brentq(
    lambda t: 0.216 * (1 - t * (1 - np.log(t) + np.log(t) ** 2 / 2)) - 0.03, 0.01, 1
)


@pytest.mark.parametrize("height_gy", [10, -10])
def test_one_odd_voxel_in_ten_litres_is_found(height_gy):
    samples, dose = sample(BODY), spike(height_gy)
    dvh = compute_dvh(samples, dose)
    found = extremes(dvh)[height_gy > 0]
    assert 0 <= (found - 60) / height_gy - SPIKE_SHARE < 0.01
    assert dvh.dose_gy[[0, -1]] == pytest.approx(sorted([60, 60 + height_gy]))
    assert dvh.volume_cc == pytest.approx(10_400)
    even = compute_dvh(Samples(samples.points_lps, samples.cc), dose)
    assert abs(extremes(even)[height_gy > 0] - found) > 1, "The case is too easy."


@pytest.mark.parametrize(
    "goal",
    [
        Goal("Solid", DMAX, "<=", 60 + 10 * SPIKE_SHARE - 0.001, "Gy"),
        Goal("Solid", Metric("D", 0, "%"), "<=", 69.999, "Gy"),
        Goal("Solid", Metric("V", 69.9, "Gy"), "<=", 0, "cc"),
    ],
    ids=str,
)
def test_a_goal_missed_by_a_hair_is_missed(goal):
    protocol = Protocol("Test", (Target("Solid", 60),), (goal,))
    (result,) = judge(protocol, {"Solid": compute_dvh(sample(BODY), spike(10))})
    assert result.status == "missed"


def test_a_hot_spot_just_outside_does_not_count():
    box = prism(rectangle(3, -20, 40, 20), z=(-20, 20), slabs=13)
    dvh = compute_dvh(sample(box), spike(30, (44, 44, 44)))
    assert dvh.max_gy == pytest.approx(60)


def depth_of_corner(rises_gy, volume_cc, cc):
    """How far below its peak a linear dose has covered `cc` of a box, by inclusion-exclusion."""
    corners = np.array(list(product((0, 1), repeat=3)))

    def covered(depth):
        terms = (-1) ** corners.sum(axis=1) * np.maximum(depth - corners @ rises_gy, 0) ** 3
        return volume_cc * terms.sum() / 6 / rises_gy.prod() - cc

    return brentq(covered, 0, rises_gy.sum())


@pytest.mark.parametrize("seed", range(40))
def test_turned_boxes_in_any_gradient(seed):
    rng = np.random.default_rng(seed)
    half, angle = rng.uniform(4, 45, 3), rng.uniform(0, np.pi)
    turn = np.array([(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))])
    outline = rectangle(*-half[:2], *half[:2]) @ turn
    box = prism(outline, z=(-half[2], half[2]), slabs=int(half[2]))
    slope = rng.choice([-1, 1], 3) * rng.uniform(0.01, 0.5, 3)
    dose = dose_from(cube_grid(66, 3), lambda *xyz: 100 + sum(map(np.multiply, slope, xyz)))
    rises = 2 * half * np.abs([*turn @ slope[:2], slope[2]])
    dvh = compute_dvh(sample(box), dose)
    reach = rises.sum() / 2 - depth_of_corner(rises, 8 * half.prod() / 1000, 0.03)
    low, high = extremes(dvh)
    assert 0 <= high - (100 + reach) < 0.1
    assert 0 <= (100 - reach) - low < 0.1
    assert dvh.dose_gy[[0, -1]] == pytest.approx([100 - rises.sum() / 2, 100 + rises.sum() / 2])


def test_a_far_speck_sets_the_minimum():
    speck = prism(rectangle(0, 0, 4, 4), z=(110, 113))
    whole = Structure("Solid", BODY.slabs + speck.slabs)
    dose = dose_from(cube_grid(132, 3), lambda x, y, z: np.where(z > 104, 5, 60))
    assert extremes(compute_dvh(sample(whole), dose))[0] == pytest.approx(5)


def test_no_point_lies_past_the_curves_ends():
    rng = np.random.default_rng(0)
    grid = cube_grid(12, 3)
    for _ in range(10):
        solid = prism(rng.uniform(-15, 15, (7, 2)), z=(-14, rng.uniform(-10, 14)), slabs=3)
        dose = Dose(grid, rng.uniform(50, 60, grid.shape))
        dense = dose.at(sample(solid, 100_000).points_lps)
        dvh = compute_dvh(sample(solid, 500), dose)
        assert dvh.dose_gy[0] <= dense.min()
        assert dvh.max_gy >= dense.max()
