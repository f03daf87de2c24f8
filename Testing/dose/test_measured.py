"""The product's dose against measured beams and Monte Carlo."""

import numpy as np
import pytest

from support import dose_references as references


def test_tissue_phantom_ratios(data):
    curves = references.tpr(data, [20, 25, 30, 50, 70, 150, 200])
    for side in (30, 40, 50, 60, 80, 100, 150, 200):
        assert np.abs(curves[side].error).max() < 2, side


def test_output_factors(data):
    assert np.abs(references.output_factors(data).error).max() < 2


def test_depth_dose_past_the_build_up(data):
    assert np.abs(references.depth_dose(data).within(14, 300).error).max() < 2


@pytest.mark.parametrize("plane", ["INPLANE", "CROSSPLANE"])
def test_profile_within_2_percent_or_2_mm(data, plane):
    _, gamma = references.profile(data, plane)
    assert gamma.max() < 1


@pytest.mark.parametrize("energy_mv", [6, 10, 18])
def test_depth_dose_in_water_against_monte_carlo(energy_mv):
    curve, noise = references.simulated("water")[energy_mv, 100]
    past_build_up = (curve.at_mm > 40) & (curve.at_mm < 230)
    assert (np.abs(curve.error) < 2 + 2 * noise)[past_build_up].all()


def test_lung_error_is_what_the_warning_says():
    errors = [c.within(70, 120).error.mean() for c, _ in references.simulated("slabs").values()]
    assert min(errors) > 0 and max(errors) > 10
