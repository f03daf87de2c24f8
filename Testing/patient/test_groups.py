from superplan.patient.groups import far_apart
from support.solids import prism, rectangle


def test_targets_are_grouped_through_those_between_them():
    a, b, c, d, far = (prism(rectangle(x, 0, x + 10, 10)) for x in (0, 50, 100, 150, 300))
    assert far_apart([d, far, a, c, b]) == [[d, a, c, b], [far]]
