import numpy as np
import pytest
from scipy import ndimage

from superplan.base import values_at


@pytest.mark.parametrize("shape", [(5, 6, 7), (1, 4, 1), (1, 1, 1), (9, 2)])
@pytest.mark.parametrize("count", [0, 20_000])
def test_values_are_scipys_inside_and_past_the_edge(shape, count):
    random = np.random.default_rng(0)
    values, indices = random.random(shape[::-1]).T, random.uniform(-2, 10, (len(shape), count))
    expected = ndimage.map_coordinates(values, indices, order=1, mode="nearest")
    assert values_at(values, indices) == pytest.approx(expected, abs=1e-12)


def test_nodes_and_uniform_values_come_back_exactly():
    random = np.random.default_rng(0)
    values = random.random((3, 4, 5), np.float32)
    assert np.array_equal(values_at(values, np.indices(values.shape, float)), values)
    assert (values_at(np.full_like(values, 60.1), random.random((3, 99))) == np.float32(60.1)).all()
