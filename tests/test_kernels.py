import numpy as np
import pytest

from icaopt.kernels import Factor, quadratic_forms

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
