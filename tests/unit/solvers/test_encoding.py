import numpy as np
import pytest

from icaopt import Levels, Space
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.solvers.encoding import Encoding
from icaopt.space import as_domain
from tests.unit.problems import measure

RANGE, LEVELS = (as_domain(Space({"x": factor}), "x") for factor in ((-1, 2), Levels([-1, 0, 1, 2])))
FREE, SYMMETRIC, EQUAL = DesignRestrictions(), DesignRestrictions(centre=0.0), DesignRestrictions(fixed_weights=True)


@pytest.mark.parametrize(
    ("domain", "k", "restrictions", "weights"),
    [
        (RANGE, 3, FREE, [0.2, 0.5, 0.3]),
        (RANGE, 7, FREE, [0.2, 0.5, 0.3]),
        (LEVELS, 4, FREE, [0.2, 0.5, 0.3]),
        (RANGE, 3, SYMMETRIC, [0.3, 0.4, 0.3]),
        (RANGE, 4, SYMMETRIC, [0.3, 0.4, 0.3]),
        (RANGE, 5, SYMMETRIC, [0.3, 0.4, 0.3]),
        (RANGE, 4, EQUAL, [0.25, 0.5, 0.25]),
    ],
)
def test_a_design_comes_back_from_its_country(domain, k, restrictions, weights):
    encoding = Encoding(domain, k, restrictions)
    country = encoding.encode(measure([-1, 0, 1], weights))
    assert country.shape == (encoding.size,)
    assert np.abs(country - 0.5).max() <= 0.5
    decoded = encoding.design(country)
    decoded = decoded._replace(points=decoded.points.round(12) + 0).distinct()
    assert decoded.points.ravel().tolist() == [-1, 0, 1]
    assert decoded.weights == pytest.approx(weights)


def test_every_country_keeps_the_least_weight():
    encoding = Encoding(RANGE, 4, FREE, min_weight=0.1)
    weights = encoding.decode(np.random.default_rng(0).random((200, encoding.size)) ** 4).weights
    assert weights.min() == pytest.approx(0.1)
    assert weights.sum(axis=1) == pytest.approx(1)
