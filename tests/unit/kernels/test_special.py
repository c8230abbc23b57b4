import numpy as np
import pytest
from scipy import special

from icaopt.kernels import trace
from icaopt.kernels.tape import tape_of


def on_a_tape(operation, *arguments):
    given = trace.variables(len(arguments), 0)
    return tape_of(given, [given[0].apply(operation, *given)])(
        np.array(np.broadcast_arrays(*arguments), float), np.empty((0, 1))
    )[0]


def test_the_normal_quantile():
    p = np.array([-1, 0, 1e-300, 1e-20, 0.01, 0.4999, 0.5, 0.7, 1 - 1e-12, 1, 2])
    assert on_a_tape("quantile", p) == pytest.approx(special.ndtri(p), rel=1e-14, abs=1e-15, nan_ok=True)


def test_lamberts_function():
    z = np.array([-0.3678, -0.2, -1e-9, 0, 1e-30, 0.5, 2.7, 2.8, 1e5, 1e300])
    assert on_a_tape("lambert", z, 0) == pytest.approx(special.lambertw(z, tol=1e-15).real, rel=1e-13, abs=0)
    assert on_a_tape("lambert", [1], [1e4]) == pytest.approx(special.wrightomega(1e4), rel=1e-14)
    assert np.isnan(on_a_tape("lambert", [-1], [0]))


@pytest.mark.parametrize("order", [0, 1, 2, 7, 40])
def test_polygamma(order):
    x = np.array([-2.3, 0.01, 1, 7.5, 30, 1e4])
    assert on_a_tape("polygamma", order, x) == pytest.approx(special.polygamma(order, x), rel=1e-12, abs=0)
