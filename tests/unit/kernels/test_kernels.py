import numpy as np
import pytest
from scipy import special

from icaopt.kernels import Factor, quadratic_forms
from icaopt.kernels.loading import NUMPY_OPERATIONS
from icaopt.kernels.tape import record

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("p", "designs", "nodes"), [(1, 1, 1), (3, 40, 1), (5, 3, 100), (12, 1, 9)])
def test_the_factor_agrees_with_explicit_matrices(p, designs, nodes):
    rows, weights = RNG.normal(size=(p, 2 * p, designs * nodes)), RNG.random((2 * p, designs))
    matrices = np.einsum("irn,jrn,rn->nij", rows, rows, weights.repeat(nodes, axis=1))
    factor, targets = Factor.of(rows, weights), RNG.normal(size=(p, 2, nodes))
    assert factor.matrices() == pytest.approx(matrices)
    assert factor.log_det() == pytest.approx(np.linalg.slogdet(matrices)[1])
    solved = np.linalg.solve(matrices, np.tile(targets, designs).transpose(2, 0, 1))
    assert factor.unwhiten(factor.whiten(targets)).transpose(2, 0, 1) == pytest.approx(solved)


@pytest.mark.parametrize("nodes", [1, 7, 8, 200])
def test_quadratic_forms(nodes):
    rows, root, weights = (
        RNG.normal(size=(4, 2, 300, nodes)),
        RNG.normal(size=(4, 3, nodes)),
        RNG.normal(size=(3, nodes)),
    )
    expected = np.einsum("crkn,cn->kn", np.einsum("irkn,icn->crkn", rows, root) ** 2, weights)
    assert quadratic_forms(rows, root, weights) == pytest.approx(expected)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_point_with_far_less_information_still_counts(order):
    rows = np.array([[1, 2], [1e-60, 5e-60]])[order].T[..., None]
    assert Factor.of(rows, np.ones((2, 1))).log_det() == pytest.approx(2 * np.log(3e-60))


def test_units_do_not_matter():
    rows, units = RNG.normal(size=(3, 5, 1)), np.array([1e-40, 1, 1e40])[:, None, None]
    assert Factor.of(rows * units, np.ones((5, 1))).log_det() == pytest.approx(
        Factor.of(rows, np.ones((5, 1))).log_det()
    )


def test_repeated_points_are_exactly_singular():
    rows = RNG.normal(size=(3, 2, 50))[:, [0, 1, 0, 1]]
    assert Factor.of(rows, RNG.random((4, 50))).singular.all()


EDGES = [0.0, 1e-320, 1e-9, 0.5, 1.0, 37.0, 709.7, 745.0, 800.0, 1e300, np.inf]
RECORDED = {
    **{name: getattr(special if name == "ndtr" else np, name) for name in (*NUMPY_OPERATIONS, "negative")},
    **{f"to the {power}": lambda u, power=power: u**power for power in (-3, -0.5, 1.5, 2, 7, 0.3)},
}


@pytest.mark.parametrize("name", RECORDED)
def test_a_tape_agrees_with_numpy(name):
    function, count = RECORDED[name], getattr(RECORDED[name], "nin", 1)
    values = np.concatenate([EDGES, np.negative(EDGES), [np.nan], np.random.default_rng(0).normal(0, 30, 150)])
    if name.startswith("to the"):  # the root of −∞ is NaN; its power is not
        values = values[values > -np.inf]
    tape = record(lambda x, theta: [function(*[x[0], theta[0]][:count])], 1, 1)
    with np.errstate(all="ignore"):
        expected = np.broadcast_to(function(*[values[:, None], values][:count]), (len(values),) * 2)
    tolerance = 1e-12 if name == "ndtr" else 2e-15  # far out, the rounding of ndtr's argument is magnified
    np.testing.assert_allclose(tape(values[None], values[None]).ravel(), expected.ravel(), tolerance, 1e-305)


@pytest.mark.parametrize(("points", "nodes"), [(1, 1), (300, 1), (1, 300), (50, 7), (3, 128), (3, 129), (0, 5)])
def test_a_tape_gives_each_point_at_each_node(points, nodes):
    def function(x, theta):
        return [x[1], theta[0], 2.5, np.log(x[0]) * np.exp(theta[1]) + x[1], np.sqrt(theta[1]), x[0] * x[0]]

    rng = np.random.default_rng(0)
    x, theta = rng.random((2, points)), rng.random((2, nodes))
    expected = np.broadcast_arrays(*function(x[..., None], theta[:, None]))
    np.testing.assert_allclose(record(function, 2, 2)(x, theta).ravel(), np.ravel(expected), 1e-12)


@pytest.mark.parametrize("function", [np.tan, np.min, np.asarray, lambda u: u > 0])
def test_what_a_tape_cannot_hold_is_left_to_numpy(function):
    assert record(lambda x, theta: [function(x[0])], 1, 1) is None
