"""A plain, slow implementation to check icaopt against: complex-step derivatives, explicit matrices, dense grids.

It shares no code with the library.
"""

import itertools

import numpy as np

VARIANCES = {
    "gaussian": lambda mu: 1 + 0 * mu,
    "binomial": lambda mu: mu * (1 - mu),
    "poisson": lambda mu: mu,
    "gamma": lambda mu: mu**2,
    "inverse gaussian": lambda mu: mu**3,
}


def differentiate(formula, values, by):
    """A formula's value and its gradient, (..., by). The formula is the tests' own text."""
    scope = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tanh": np.tanh}
    values = {name: np.asarray(value, complex) for name, value in values.items()}
    shape = np.broadcast_shapes(*(value.shape for value in values.values()))
    with np.errstate(all="ignore"):
        steps = {name: 1e-30 * (np.abs(values[name]) + (values[name] == 0)) for name in by}
        slopes = [eval(formula, scope, values | {name: values[name] + 1j * h}).imag / h for name, h in steps.items()]
        value = eval(formula, scope, values).real
    return np.broadcast_to(value, shape), np.stack([np.broadcast_to(s, shape) for s in slopes], axis=-1)


def weighted_gradient(formula, values, by, family):
    """g/√V, as (..., by)."""
    # A dose of zero is moved by next to nothing, so that 0·log 0 comes out as its limit.
    moved = {name: value if name in by else value + 1e-60 for name, value in values.items()}
    mean, gradient = differentiate(formula, moved, by)
    variance = VARIANCES[family](mean)
    # Where a probability has rounded to 1, the information is below 1e-13.
    least = 1e-14 if family == "binomial" else 1e-290
    return gradient / np.sqrt(np.where(variance > least, variance, np.inf))[..., None]


class Reference:
    """A model at fixed parameter vectors, given as columns by name."""

    def __init__(self, formula, predictors, thetas, family="gaussian"):
        self.formula, self.predictors, self.family = formula, list(predictors), family
        self.thetas = {name: np.atleast_1d(values) for name, values in thetas.items()}

    def rows(self, points, weighted=True):
        """(point, node, parameter)."""
        points = np.reshape(points, (len(points), -1))
        values = {name: points[:, [i]] for i, name in enumerate(self.predictors)}
        return weighted_gradient(
            self.formula, values | self.thetas, self.thetas, self.family if weighted else "gaussian"
        )

    def information(self, design):
        rows = self.rows(design.points)
        return np.einsum("k,kni,knj->nij", design.weights, rows, rows)

    def gradient_of(self, target):
        return differentiate(target, self.thetas, self.thetas)[1]

    def criterion(self, design, name, target=None):
        """At each node: the value, the matrix G = −∇ψ, and tr(G M)."""
        matrix = self.information(design)
        inverse, p = np.linalg.inv(matrix), matrix.shape[-1]
        if name == "D":
            return -np.linalg.slogdet(matrix)[1], inverse, np.full(len(matrix), p)
        weight = np.eye(p) if name == "A" else np.einsum("ni,nj->nij", *[self.gradient_of(target)] * 2)
        value = np.trace(weight @ inverse, axis1=1, axis2=2)
        return value, inverse @ weight @ inverse, value

    def gains(self, gradient, points):
        """tr(G I(x)), as (point, node)."""
        rows = self.rows(points)
        return np.einsum("kni,nij,knj->kn", rows, gradient, rows)


def grid(ranges, count):
    """A product grid, as (point, axis)."""
    return np.array(list(itertools.product(*(np.unique(np.linspace(low, high, count)) for low, high in ranges))))


def gauss_legendre(box, order):
    """Nodes by name, and their weights, for the uniform distribution on a box of ranges by name."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    lines = [low + (high - low) * (nodes + 1) / 2 for low, high in box.values()]
    probs = np.prod(list(itertools.product(weights / 2, repeat=len(box))), axis=1)
    return dict(zip(box, np.transpose(list(itertools.product(*lines))), strict=True)), probs


def optimal_weights(rows, iterations=4000):
    """The locally D-optimal weights on rows (point, parameter), by the multiplicative algorithm."""
    weights = np.full(len(rows), 1 / len(rows))
    for _ in range(iterations):
        inverse = np.linalg.inv(rows.T @ (weights[:, None] * rows))
        weights = weights * np.einsum("ki,ij,kj->k", rows, inverse, rows) / rows.shape[1]
    return weights
