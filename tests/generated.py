"""Random design problems, and an audit of a result against the plain implementation."""

# ruff: noqa: E501 (the table of templates reads best with one on each line)

from dataclasses import dataclass

import numpy as np
from scipy import stats

from icaopt import Bayes, Design, Levels, Local, Minimax, Model, Problem, Robust, criteria
from tests import reference

# Formula, its families, and the ranges that parameters and predictors' upper ends are drawn from.
# X stands for x in other units. A predictor's range starts at 0, or at minus its upper end if that is negative.
TEMPLATES = [
    ("a*X/(b + X)", "gaussian poisson", {"a": (0.5, 50), "b": (0.02, 5)}, {"x": (1, 100)}),
    ("c + a*X/(b + X)", "gaussian poisson gamma", {"c": (0.5, 3), "a": (0.5, 50), "b": (0.05, 5)}, {"x": (2, 100)}),
    ("c + a*X**h/(b**h + X**h)", "gaussian gamma", {"c": (0.5, 3), "a": (1, 9), "b": (0.3, 3), "h": (0.6, 6)}, {"x": (6, 500)}),
    ("a*exp(-b*X)", "gaussian poisson", {"a": (0.1, 100), "b": (0.05, 10)}, {"x": (1, 50)}),
    ("c + a*exp(-b*X)", "gaussian inverse_gaussian", {"c": (0.5, 3), "a": (1, 9), "b": (0.2, 5)}, {"x": (2, 50)}),
    ("a*exp(-b*X) + c*exp(-d*X)", "gaussian", {"a": (1, 9), "b": (0.05, 0.3), "c": (1, 9), "d": (2, 20)}, {"x": (10, 100)}),
    ("s*(exp(-e*X) - exp(-a*X))", "gaussian", {"s": (1, 30), "e": (0.03, 0.3), "a": (1.5, 8)}, {"x": (12, 100)}),
    ("a*exp(-b*exp(-c*X))", "gaussian poisson", {"a": (1, 90), "b": (2, 8), "c": (0.2, 2)}, {"x": (8, 40)}),
    ("a/(1 + exp((m - X)/s))", "gaussian", {"a": (1, 90), "m": (2, 5), "s": (0.3, 2)}, {"x": (10, 40)}),
    ("c + a*exp(-((X - m)/s)**2)", "gaussian poisson", {"c": (1, 3), "a": (1, 9), "m": (2, 3), "s": (0.5, 1.5)}, {"x": (6, 60)}),
    ("c + a*sin(w*X + f)", "gaussian", {"c": (1, 3), "a": (1, 3), "w": (0.8, 2), "f": (0.2, 2)}, {"x": (5, 12)}),
    ("a + b*log(X + c)", "gaussian", {"a": (1, 3), "b": (1, 3), "c": (0.05, 5)}, {"x": (5, 200)}),
    ("a + b*X + c*X**2 + d*X**3", "gaussian", {"a": (1, 2), "b": (1, 2), "c": (1, 2), "d": (1, 2)}, {"x": (-3, -0.5)}),
    ("1/(1 + exp(-b*(X - a)))", "binomial", {"a": (0.2, 2), "b": (0.5, 5)}, {"x": (-8, -3)}),
    ("g + (1 - g)/(1 + exp(-b*(X - a)))", "binomial", {"g": (0.1, 0.3), "a": (0.2, 1), "b": (1, 3)}, {"x": (-6, -3)}),
    ("1 - exp(-exp(b*X - a))", "binomial", {"a": (1, 4), "b": (0.5, 2)}, {"x": (6, 12)}),
    ("exp(a + b*X - c*X**2)", "poisson gamma", {"a": (0.2, 2), "b": (0.2, 2), "c": (0.1, 1)}, {"x": (-4, -2)}),
    ("V*X/(K*(1 + y/J) + X)", "gaussian", {"V": (1, 9), "K": (0.5, 5), "J": (0.5, 5)}, {"x": (10, 50), "y": (10, 50)}),
    ("1/(1 + exp(a - b*X - c*y))", "binomial", {"a": (0.2, 3), "b": (0.5, 3), "c": (0.5, 3)}, {"x": (-3, -1), "y": (1, 3)}),
    ("exp(a - b*X + c*y - d*X*y)", "poisson", {"a": (0.2, 2), "b": (0.5, 3), "c": (0.3, 1), "d": (0.1, 1)}, {"x": (1, 4), "y": (1, 3)}),
    ("a*X*y/(1 + b*X + c*y + d*z)", "gaussian", {"a": (1, 9), "b": (0.3, 3), "c": (0.3, 3), "d": (0.3, 3)}, {"x": (2, 9), "y": (2, 9), "z": (2, 9)}),
    ("1/(1 + exp(a - b*X - c*y + d*z))", "binomial", {"a": (0.2, 1), "b": (0.5, 3), "c": (0.5, 2), "d": (0.5, 2)}, {"x": (-3, -1), "y": (-1, -0.9), "z": (1, 2)}),
]  # fmt: skip
KINDS = ("local", "local", "robust", "bayes", "bayes", "minimax", "minimax", "standardized")
CRITERIA = ("D", "D", "D", "D", "A", "c", "c", "Ds", "R", "I", "E", "G", "compound")


def total_variance(matrix, theta):
    """The A-criterion, as a user would write it for `Custom`."""
    return np.trace(np.linalg.inv(matrix))


@dataclass
class Generated:
    formula: str
    family: str
    space: dict
    theta: dict  # the central values
    box: dict  # the ranges of the uncertain ones
    kind: str
    criterion: str
    target: str
    lognormal: bool

    def uncertainty(self):
        if self.kind == "local":
            return Local(self.theta)
        if self.kind == "robust":
            return Robust(self.nodes()[0])
        if self.kind != "bayes":
            return Minimax(self.theta | self.box, standardized=self.kind == "standardized")
        return Bayes(self.theta | {name: self.margin(name) for name in self.box})

    def margin(self, name):
        low, high = self.box[name]
        return (
            stats.lognorm(np.log(high / low) / 8, scale=self.theta[name])
            if self.lognormal
            else stats.uniform(low, high - low)
        )

    def problem(self, **changes):
        named = {
            "c": criteria.C(self.target),
            "Ds": criteria.Ds(list(self.theta)[-2:]),
            "compound": criteria.Compound(["D", criteria.C(self.target)]),
            "custom": criteria.Custom(total_variance, convex=True, scale="inverse"),
        }
        model = Model(self.formula, list(self.space), list(self.theta), family=self.family)
        stated = {
            "model": model,
            "space": self.space,
            "uncertainty": self.uncertainty(),
            "criterion": named.get(self.criterion, self.criterion),
        }
        return Problem(**stated | changes)

    def nodes(self, fineness=1):
        """Parameter vectors by name for the plain implementation, and their probabilities; None for a maximum."""
        lines, shares = [], []
        for name in self.box if self.kind != "local" else ():
            if self.kind == "bayes":
                unit, weights = np.polynomial.legendre.leggauss(fineness * (64 if self.lognormal else 32))
                weights = weights * stats.norm.pdf(6 * unit) if self.lognormal else weights
                lines.append(self.margin(name).ppf(stats.norm.cdf(6 * unit) if self.lognormal else (unit + 1) / 2))
                shares.append(weights / weights.sum())
            else:
                lines.append(np.linspace(*self.box[name], 2 if self.kind == "robust" else 101))
                shares.append(np.full(len(lines[-1]), 1 / len(lines[-1])))
        probs = np.prod(np.meshgrid(*shares), axis=0).ravel() if lines else np.ones(1)
        thetas = {name: np.full(len(probs), value) for name, value in self.theta.items()}
        thetas |= {name: values.ravel() for name, values in zip(self.box, np.meshgrid(*lines), strict=False)}
        return thetas, None if self.kind in ("minimax", "standardized") else probs

    def random_design(self, rng, k):
        columns = [
            rng.choice(f.values, k) if isinstance(f, Levels) else f[0] + (f[1] - f[0]) * rng.random(k) ** 2
            for f in self.space.values()
        ]
        return Design(np.column_stack(columns), rng.dirichlet(np.full(k, 3.0)))


def generate(seed, kinds=KINDS, names=CRITERIA):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    def draw(low, high):
        return float(np.sign(low) * np.exp(rng.uniform(*np.sort(np.log(np.abs([low, high]))))))

    formula, families, parameters, predictors = pick(TEMPLATES)
    unit, theta = pick([1, 1, 1e-9, 1e4]), {name: draw(*ends) for name, ends in parameters.items()}
    space = {name: (min(end := draw(*ends), 0), abs(end)) for name, ends in predictors.items()}
    space["x"] = (space["x"][0] * unit, space["x"][1] * unit)
    if rng.random() < 0.15:
        name = list(space)[-1]
        space[name] = Levels(space[name][0] + (space[name][1] - space[name][0]) * np.linspace(0, 1, pick([9, 40])) ** 2)
    widths = {name: rng.uniform(1.05, 1.8) for name in rng.choice(list(theta), pick([1, 2, 2]), replace=False).tolist()}
    box = {name: (theta[name] / width, theta[name] * width) for name, width in widths.items()}
    first, second = rng.choice(list(theta), 2, replace=False)
    target, criterion = pick([f"{first}", f"{first}/{second}", f"{first} + {second}"]), pick(names)
    return Generated(
        formula.replace("X", f"(x/{unit})"),
        pick(families.split()),
        space,
        theta,
        box,
        pick(kinds),
        criterion,
        target,
        rng.random() < 0.4,
    )


def audit(case, result, rng):
    """What is wrong with a result's claims, as a list of sentences."""
    problem, faults = result.problem, []
    for share in (0.01, 0.5):  # the bound of other designs may not exceed their efficiency, nor may any beat this one's
        other = case.random_design(rng, 2 * len(case.theta))
        mixed = Design(
            np.vstack([result.design.points, other.points]),
            np.append((1 - share) * result.design.weights, share * other.weights),
        )
        efficiency, elb = problem.efficiency(mixed, result.design), problem.verify(mixed).elb
        if elb > efficiency * (1 + 1e-6) or efficiency * result.elb > 1 + 1e-6:
            faults.append(f"a design of efficiency {efficiency} has the bound {elb}")
    # The plain rule for a prior has its own error, so what it finds must stand on a finer one too.
    return faults + (_against_plain(case, result, 1) and _against_plain(case, result, 3))


def _against_plain(case, result, fineness):
    faults, (thetas, probs) = [], case.nodes(fineness)
    plain = reference.Reference(case.formula, case.space, thetas, case.family.replace("_", " "))
    matrices = plain.information(result.design)
    spread = np.sqrt(matrices.diagonal(axis1=1, axis2=2)) + 1e-300
    regular = np.linalg.cond(matrices / spread[:, None] / spread[..., None]).max() < 1e9
    name = "A" if case.criterion == "custom" else case.criterion
    if name not in ("D", "A", "c") or case.kind == "standardized" or not regular:
        return faults
    values, gradient, masses = plain.criterion(result.design, name, case.target)
    value = values.max() if probs is None else values @ probs
    if (value - result.value if probs is None else abs(value - result.value)) > 2e-5 * masses[
        values.argmax()
    ] + 3 * result.certificate.value_error:
        faults.append(f"the value is {value}, not {result.value}")
    if probs is not None:
        count = int((2e6 * fineness**2 / len(probs)) ** (1 / len(case.space)))
        lines = [
            f.values
            if isinstance(f, Levels)
            else f[0] + (f[1] - f[0]) * np.linspace(0, 1, min(count, 20_001)) ** (2 if f[0] == 0 else 1)
            for f in case.space.values()
        ]
        points = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))
        plain_bound = masses @ probs / (plain.gains(gradient, points) @ probs).max()
        if result.elb > plain_bound + 2e-6:
            faults.append(f"a dense grid gives the bound {plain_bound}, not {result.elb}")
    return faults
