import numpy as np
import pytest

from icaopt import Local, Model, ModelError
from icaopt.domains import Box
from icaopt.information import removable
from icaopt.information.length_scales import equidistributed
from tests.unit.problems import compiled


def test_even_change_gives_even_knots_and_the_extent_of_the_formula():
    # Δ/w = 6/4 and 2/W = 2/4, so ℓ = 1/2 and the range spans 8 of them.
    knots, extent = equidistributed(np.linspace(0, 4, 101), np.full(100, 0.06), (0, 4))
    assert knots == pytest.approx(np.linspace(0, 4, len(knots)))
    assert extent == pytest.approx(8)


@pytest.mark.parametrize("rate", [1e-3, 1.0, 1e6])
def test_the_length_scale_of_a_decay_is_its_own_whatever_the_range(rate):
    # At 0 the row x·exp(−bx) has the slope 1, and its largest value is 1/(e·b).
    domain = compiled(Model("exp(-b*x)", "x"), {"x": (0, 1e5)}, Local({"b": rate})).domain
    assert domain.length_scale(np.zeros((1, 1))).item() == pytest.approx(1 / (np.e * rate), rel=0.1)


def test_jumps_are_counted_and_oscillations_set_the_size_of_a_scan():
    assert compiled(Model("a + b*(x > 0.3) + c*(x > -0.6)", "x")).domain.features.jumps == 2
    hundred_periods = compiled(Model("a*sin(x)", "x"), {"x": (0, 200 * np.pi)}).domain
    assert hundred_periods.features.jumps == 0
    assert hundred_periods.scan_size(257) == pytest.approx(800, rel=0.05)


def test_a_pole_is_told_from_a_jump():
    with pytest.raises(ModelError, match=r"infinite near x = 0\.3"):
        compiled(Model("a/(x - 0.3)", "x"))


@pytest.mark.parametrize(
    ("function", "limit"),
    [(lambda x: np.sin(3 * x) / x, 3), (lambda x: 1 + x * np.log(x), 1), (np.log, np.nan), (lambda x: 1 / x, np.nan)],
)
def test_only_a_removable_singularity_has_a_limit(function, limit):
    domain, zero = Box.of_ranges(np.zeros(1), np.ones(1)), np.zeros((1, 1))
    found = removable.limits(lambda x, theta: function(x)[None], domain, zero, zero)
    assert found.item() == pytest.approx(limit, nan_ok=True)
