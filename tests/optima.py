"""The optimal values of the problems in acceptance/test_criteria.py, by cutting planes. No code of the library is used.

``python -m tests.optima`` writes them to data/optima.json, which takes a few minutes.

Every criterion Ψ is convex in the design ξ. So its tangent at any design is a function h with Ψ(ξ) ≥ Σ wᵢh(xᵢ) for
all ξ, and for any mixture of tangents, min h(x) is a lower bound on the optimum. The value of any design is an upper
bound. A linear programme picks the best mixture and the next design to try, until the two bounds meet.
"""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from tests import reference

FILE = Path(__file__).parent / "data" / "optima.json"
FORMULA = "1/(1 + exp(-b*(x - a)))"
DOSES = np.linspace(-3, 4, 7001)  # keeping designs to this grid costs up to about 1e-6 of efficiency
GAP = 2e-7  # between the bounds, relative to the larger of 1 and the value
MAX_CUTS = 2000

LOGARITHMIC = ("D", "R", "Ds", "D of functions", "compound")  # standardized by a difference; the others by a ratio
NAMES = (*LOGARITHMIC, "A", "E", "G", "I", "I on a region", "c", "L", "custom")
NAMES_OVER_SLOPES = ("A", "E", "G", "R", "Ds", "c")


def outer(vectors):
    return vectors[..., :, None] * vectors[..., None, :]


class Scenarios:
    """The logistic model at the parameter vectors (a, b), which are called nodes."""

    def __init__(self, a, b):
        self.a, self.b = np.broadcast_arrays(np.atleast_1d(a), np.atleast_1d(b))
        thetas = {"a": self.a, "b": self.b}
        self.plain = reference.Reference(FORMULA, "x", thetas, "binomial")
        self.information = np.ascontiguousarray(outer(self.plain.rows(DOSES)).swapaxes(0, 1))  # (node, dose, 2, 2)
        self.probability = reference.differentiate(FORMULA, {"x": DOSES[:, None]} | thetas, "a")[0].T  # (node, dose)
        # The matrices B of the criteria tr(B M⁻¹).
        self.linear = {
            "A": np.eye(2),
            "I": np.trapezoid(outer(self.plain.rows(DOSES, weighted=False)), DOSES, axis=0) / np.ptp(DOSES),
            "I on a region": outer(self.plain.rows([0, 5], weighted=False)).mean(axis=0),
            "c": outer(self.plain.gradient_of("a + 3/b")),
            "L": outer(self.plain.gradient_of("a")) + 3 * outer(self.plain.gradient_of("1/b")),
        }

    def traces(self, matrices):
        """tr(B I(x)) for one matrix B at each node, as (node, dose)."""
        return (self.information.reshape(len(self.a), -1, 4) @ matrices.reshape(-1, 4, 1))[..., 0]

    def of_covariance(self, name, covariance):
        """At each node, the criterion ψ as a function of C = M⁻¹, and a subgradient ∂ψ/∂C."""
        variances = covariance.diagonal(axis1=1, axis2=2)
        if name in self.linear:
            return np.sum(self.linear[name] * covariance, axis=(1, 2)), self.linear[name]
        if name == "D":
            return np.linalg.slogdet(covariance)[1], np.linalg.inv(covariance)
        if name == "D of functions":  # of a and 1/b, whose Jacobian has the determinant −1/b²
            return np.linalg.slogdet(covariance)[1] - 4 * np.log(self.b), np.linalg.inv(covariance)
        if name == "R":
            return np.log(variances).sum(axis=1), np.eye(2) / variances[:, None]
        if name == "Ds":
            return np.log(variances[:, 1]), np.diag([0, 1]) / variances[:, 1, None, None]
        if name == "E":
            eigenvalues, eigenvectors = np.linalg.eigh(covariance)
            return eigenvalues[:, -1], outer(eigenvectors[:, :, -1])
        if name == "G":
            predictions = self.traces(covariance)
            return predictions.max(axis=1), self.information[np.arange(len(self.a)), predictions.argmax(axis=1)]
        if name == "custom":
            norm = np.linalg.norm(covariance, axis=(1, 2))
            return norm, covariance / norm[:, None, None]
        raise KeyError(name)

    def criterion(self, name, weights):
        """The values at each node, and their derivatives by the weights, as (node, dose)."""
        if name == "compound":
            (d, d_slopes), (e, e_slopes) = self.criterion("D", weights), self.criterion("E", weights)
            mean = self.probability @ weights
            values = 0.25 * d + 0.3 * np.log(e) - 0.2 * np.log(mean)
            return values, 0.25 * d_slopes + 0.3 * e_slopes / e[:, None] - 0.2 * self.probability / mean[:, None]
        matrices = weights @ self.information.reshape(len(self.a), -1, 4)
        covariance = np.linalg.inv(matrices.reshape(-1, 2, 2))
        values, gradient = self.of_covariance(name, covariance)
        return values, -self.traces(covariance @ gradient @ covariance)


def best_reply(tangents):
    """The weights w that minimise the largest row of tangents @ w, and the mixture of rows that proves it."""
    rows, columns = tangents.shape
    solution = linprog(
        np.append(np.zeros(columns), 1),
        A_ub=np.column_stack([tangents, -np.ones(rows)]),
        b_ub=np.zeros(rows),
        A_eq=[np.append(np.ones(columns), 0)],
        b_eq=[1],
        bounds=[(0, None)] * columns + [(None, None)],
    )
    weights, mixture = np.maximum(solution.x[:-1], 0), np.maximum(-solution.ineqlin.marginals, 0)
    return weights / weights.sum(), mixture / mixture.sum()


def minimize(objective):
    """The least value over designs on DOSES of a convex function, which returns a value and a subgradient."""
    trial = np.full(len(DOSES), 1 / len(DOSES))
    columns = np.arange(0, len(DOSES), 500)  # the doses that the linear programme may use so far
    tangents = np.empty((MAX_CUTS, len(DOSES)))
    lower, upper = -np.inf, np.inf
    for cut in range(MAX_CUTS):
        value, slopes = objective(trial)
        if value < upper:
            upper, best = value, trial
        tangents[cut] = value + slopes - slopes @ trial
        # The shift and the factor change no solution, but keep the solver's own tolerances well below GAP.
        reply, mixture = best_reply(100 * (tangents[: cut + 1, columns] - upper) / max(1, abs(upper)))
        mixed = mixture @ tangents[: cut + 1]
        lower = max(lower, mixed.min())
        if upper - lower < GAP * max(1, abs(upper)):
            return float(upper)
        # The reply alone may be singular, so go only part of the way to it.
        trial = 0.7 * best
        trial[columns] += 0.3 * reply
        padded = np.pad(mixed, 1, constant_values=np.inf)
        dips = np.flatnonzero((mixed < padded[:-2]) & (mixed <= padded[2:]) & (mixed < upper))
        columns = np.union1d(columns, dips)
    raise RuntimeError(f"The optimum is only known to lie between {lower} and {upper}.")


def least_mean(name, scenarios, probs):
    def objective(weights):
        values, slopes = scenarios.criterion(name, weights)
        return probs @ values, probs @ slopes

    return minimize(objective)


def least_maximum(name, scenarios, local_optima=None):
    def objective(weights):
        values, slopes = scenarios.criterion(name, weights)
        if local_optima is not None and name in LOGARITHMIC:
            values = values - local_optima
        elif local_optima is not None:
            values, slopes = values / local_optima, slopes / np.array(local_optima)[:, None]
        return values.max(), slopes[values.argmax()]

    return minimize(objective)


def local_optimum(name, a, b):
    return least_maximum(name, Scenarios(a, b))


def optimal_values(name):
    """A criterion's optimal value under each kind of uncertainty."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    locations = np.linspace(-1, 1, 5)
    local_optima = [local_optimum(name, a, 1.5) for a in locations]
    values = {
        "local": local_optimum(name, 0.3, 1.5),
        "robust": least_mean(name, Scenarios([-1, 0, 1], [1, 2, 1.5]), np.array([0.2, 0.5, 0.3])),
        "bayes": least_mean(name, Scenarios(nodes, 1.5), weights / 2),
        "minimax": least_maximum(name, Scenarios(np.linspace(-1, 1, 801), 1.5)),
        "local optima": local_optima,
        "standardized": least_maximum(name, Scenarios(locations, 1.5), local_optima),
    }
    if name in NAMES_OVER_SLOPES:
        # The worst cases are the ends of the range, except that E has one near 1.41, where the grid is finer.
        slopes = np.union1d(np.linspace(1, 3, 21), np.linspace(1.401, 1.429, 29))
        local_optima = [local_optimum(name, 0.3, b) for b in slopes]
        values["standardized over slopes"] = least_maximum(name, Scenarios(0.3, slopes), local_optima)
    return values


def recorded():
    return json.loads(FILE.read_text())


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(optimal_values(name))}" for name in NAMES]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
