from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from superplan.solver.art import Art, Intervals
from superplan.solver.superiorize import Steps, superiorized
from superplan.solver.tv import TotalVariation


def tv_by_definition(map_):
    framed = np.pad(map_, 1)
    return sum(
        np.hypot(framed[u + 1, v] - framed[u, v], framed[u, v + 1] - framed[u, v])
        for u in range(framed.shape[0] - 1)
        for v in range(framed.shape[1] - 1)
    )


def random_maps(seed):
    rng = np.random.default_rng(seed)
    masks = [rng.random(rng.integers(1, 7, 2)) < 0.8 for _ in range(3)]
    masks[0][0, 0] = True
    maps = [rng.uniform(1, 9, mask.shape) * mask for mask in masks]
    return masks, maps, np.concatenate([m[mask] for m, mask in zip(maps, masks, strict=True)])


def test_one_lit_beamlet_has_the_variation_of_its_edges():
    assert TotalVariation([np.ones((1, 1), bool)])(np.array([3.0])) == pytest.approx(6 + 3 * 2**0.5)


@given(st.integers(0, 10_000))
def test_variation_is_summed_by_field_with_a_zero_border(seed):
    masks, maps, x = random_maps(seed)
    assert TotalVariation(masks)(x) == pytest.approx(sum(map(tv_by_definition, maps)))


@given(st.integers(0, 10_000))
def test_the_direction_is_the_numerical_gradient_reversed(seed):
    masks, _, x = random_maps(seed)
    phi = TotalVariation(masks)
    gradient = np.array([phi(x + 1e-6 * e) - phi(x - 1e-6 * e) for e in np.eye(len(x))])
    assert phi.nonascending(x) == pytest.approx(-gradient / np.linalg.norm(gradient), abs=1e-4)


def test_a_dark_map_has_no_direction_and_does_not_stall_the_loop():
    phi = TotalVariation([np.ones((3, 3), bool)])
    run = superiorized(lambda x: x, phi, np.zeros(9), Steps(1.0, 0.99, 10))
    assert not next(run).any()


def test_perturbations_never_raise_the_objective():
    masks, _, x = random_maps(3)
    phi = TotalVariation(masks)
    run = superiorized(lambda y: y, phi, x, Steps(100.0, 0.9, 2))
    values = [phi(x), *map(phi, islice(run, 20))]
    assert np.all(np.diff(values) <= 0)
    assert values[-1] < 0.5 * values[0]


def test_superiorization_reaches_the_bounds_with_the_known_least_variation():
    # Each row asks for a mean of at least 1 in one column. Plain ART loads the columns unevenly.
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.2, 1, (8, 8))
    weights /= weights.sum(axis=0)
    dense = np.array([(weights * (np.arange(8) == column)).ravel() for column in range(8)])
    art, bounds = Art(sparse.csr_array(dense)), Intervals.of(np.arange(8), 1.0, 2.0, 1.0)
    phi = TotalVariation([np.ones((8, 8), bool)])

    def last(count):
        run = superiorized(
            lambda x: art.sweep(x, bounds), phi, np.zeros(64), Steps(1, 0.995, count)
        )
        return list(islice(run, 200))[-1]

    smooth, plain = last(5), last(0)
    assert (dense @ smooth).min() > 0.999
    assert phi(smooth) < 1.02 * phi(np.ones(64)) < 0.8 * phi(plain)
    assert plain == pytest.approx(art.sweep(np.zeros(64), bounds))
