"""One random problem, stated by several routes that must agree unless the odd one out says something.

The routes are a formula; a Python function; the information matrix; and the formula again, with its prior in another
form and its tables in another library. Predictors and parameters come in units from 1e-9 to 1e9.
"""

import re
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from scipy import stats

from icaopt import Bayes, Design, Levels, Local, Minimax, Model, Problem, Robust, Space, criteria
from tests import reference
from tests.generated import Generated, generate

ROUTES = ("formula", "function", "information", "other forms")
KINDS = ("local", "local", "local", "robust", "robust", "bayes", "bayes", "bayes", "minimax")
CRITERIA = ("D", "D", "D", "D", "D", "c", "Ds", "R", "A", "I")
PEAKS = ("c + a/(1 + ((X - m)/s)**2)", "c + a*exp(-((X - m)/s)**2)", "c + a*(1 + tanh((X - m)/s))")
SCORES = np.linspace(-9, 9, 721) + 0.0123


def _in_halves(law, low, middle, high):
    """A symmetric law between two limits, as a mixture of its two halves."""
    return stats.Mixture([stats.truncate(law, low, middle), stats.truncate(law, middle, high)])


def _new_style(law, **shapes):
    return stats.make_distribution(law)(**shapes)


# Each law has its middle near 1 and a relative spread near w. It is given twice: frozen, and in some other form.
LAWS = {
    "uniform": lambda w, u: (
        stats.uniform(u * (1 - w), 2 * u * w),
        stats.rv_histogram(([1.0, 3.0], u * np.array([1 - w, 1 - w / 2, 1 + w])), density=False),
    ),
    "lognormal": lambda w, u: (stats.lognorm(w, scale=u), stats.exp(stats.Normal(mu=np.log(u), sigma=w))),
    "gamma": lambda w, u: (stats.gamma(w**-2, scale=u * w**2), _new_style(stats.gamma, a=w**-2) * (u * w**2)),
    "inverse gamma": lambda w, u: (
        stats.invgamma(w**-2, scale=u / w**2),
        _new_style(stats.invgamma, a=w**-2) * (u / w**2),
    ),
    "log-logistic": lambda w, u: (stats.fisk(2 / w, scale=u), stats.exp(stats.Logistic() * (w / 2) + np.log(u))),
    "truncated normal": lambda w, u: (
        stats.truncnorm(-1, 1, u, u * w),
        _in_halves(stats.Normal(mu=u, sigma=u * w), u * (1 - w), u, u * (1 + w)),
    ),
}


@dataclass
class Stated:
    """A generated problem in odd units, with what each route needs."""

    case: Generated
    laws: dict  # for each uncertain parameter: a frozen law, and the same in another form
    past: np.ndarray | None  # (run, predictor)
    seed: int

    def __str__(self):
        case, laws = self.case, [pair[0].dist.name for pair in self.laws.values()]
        return f"{self.seed}: {case.kind} {' '.join(laws)} {case.criterion}, {case.family} {case.formula}"

    def routes(self):
        """The I-criterion needs a mean, which an information matrix does not give."""
        return [route for route in ROUTES if (route, self.case.criterion) != ("information", "I")]

    def problem(self, route):
        case, is_other = self.case, route == "other forms"
        named = {"c": criteria.C(case.target), "Ds": criteria.Ds(list(case.theta)[-2:])}
        runs = {} if self.past is None else {"past": self._tally() if is_other else Design(self.past), "n": 12}
        space = self._as_candidates() if is_other else case.space
        criterion = named.get(case.criterion, case.criterion)
        return Problem(self._model(route), space, self._uncertainty(is_other), criterion, **runs)

    def as_given(self, design, route):
        """A design as a user of that route would hold it."""
        if route != "other forms":
            return design
        return self._table(dict(zip(self.case.space, design.points.T, strict=True)) | {"weight": design.weights})

    def _model(self, route):
        case = self.case
        predictors, parameters = list(case.space), list(case.theta)
        if route == "function":
            arguments = ", ".join([*predictors, *reversed(parameters)])
            function = eval(f"lambda {arguments}: {case.formula}", vars(np).copy())
            return Model(function, predictors, parameters, family=case.family)
        if route == "information":
            return Model.from_information(self._information, predictors, parameters)
        return Model(case.formula, predictors, parameters, family=case.family)

    def _information(self, x, *theta):
        """g gᵀ/V, by complex steps. Like most users' functions, it broadcasts."""
        case = self.case
        settings = [x] if len(case.space) == 1 else list(x)
        values = dict(zip(case.space, settings, strict=True)) | dict(zip(case.theta, theta, strict=True))
        rows = np.moveaxis(reference.weighted_gradient(case.formula, values, case.theta, case.family), -1, 0)
        return rows[:, None] * rows

    def _uncertainty(self, is_other):
        case = self.case
        if case.kind == "local":
            return Local(np.array(list(case.theta.values())) if is_other else case.theta)
        if case.kind == "robust":
            return Robust(self._table(case.nodes()[0]) if is_other else case.nodes()[0])
        if case.kind == "minimax":
            return Minimax(case.theta | case.box)
        return Bayes(case.theta | {name: pair[is_other] for name, pair in self.laws.items()})

    def _as_candidates(self):
        space = self.case.space
        if not all(isinstance(factor, Levels) for factor in space.values()):
            return space
        return Space(candidates=self._table({name: np.array(factor.values) for name, factor in space.items()}))

    def _tally(self):
        settings, counts = np.unique(self.past, axis=0, return_counts=True)
        return self._table(dict(zip(self.case.space, settings.T, strict=True)) | {"count": counts})

    def _table(self, columns):
        """With the columns reversed, one more of them, odd titles, and perhaps numbers as text."""
        rng = np.random.default_rng(self.seed)
        library, as_text = [pd.DataFrame, pl.DataFrame, pa.table][rng.integers(3)], rng.random() < 0.3
        cells = {f" {name}": np.asarray(values).tolist() for name, values in reversed(columns.items())}
        cells = {title: list(map(repr, values)) if as_text else values for title, values in cells.items()}
        return library({"name": ["anyone"] * len(next(iter(cells.values())))} | cells)

    def plain_value(self, design):
        """D by the plain implementation, with a trapezoid rule in a prior's normal score; None if it has none."""
        case = self.case
        if case.criterion != "D" or case.kind == "minimax" or self.past is not None:
            return None
        thetas, probs = case.nodes() if case.kind != "bayes" else self._trapezoid_nodes()
        rows = reference.Reference(case.formula, case.space, thetas, case.family).rows(design.points)
        rows = np.moveaxis(rows * np.sqrt(design.weights)[:, None, None], 0, 1)  # (node, point, parameter)
        with np.errstate(all="ignore"):
            sizes = np.abs(rows).max(axis=1, keepdims=True)
            diagonal = np.abs(np.linalg.qr(np.nan_to_num(rows / sizes), mode="r").diagonal(axis1=1, axis2=2))
            values = -2 * np.log(diagonal * sizes[:, 0]).sum(axis=1)
        is_reliable = np.isfinite(values) & (diagonal.min(axis=1) > 1e-9)
        return values[is_reliable] @ probs[is_reliable] if probs[~is_reliable].sum() < 1e-9 else None

    def _trapezoid_nodes(self):
        scores = SCORES[:: 2 * len(self.laws) - 1]
        lines = [
            np.where(scores < 0, law.ppf(stats.norm.cdf(scores)), law.isf(stats.norm.sf(scores)))
            for law, _ in self.laws.values()
        ]
        probs = np.prod(np.meshgrid(*[stats.norm.pdf(scores)] * len(lines)), axis=0).ravel()
        thetas = {name: np.full(len(probs), value) for name, value in self.case.theta.items()}
        thetas |= {name: values.ravel() for name, values in zip(self.laws, np.meshgrid(*lines), strict=True)}
        return thetas, probs / probs.sum()


def state(seed):
    rng = np.random.default_rng([seed, 1])
    case = generate(seed, KINDS, CRITERIA)
    case = replace(case, family=case.family.replace("_", " "), target=str(rng.choice(list(case.theta))))
    if rng.random() < 0.2:
        case = _with_narrow_peak(case, rng)
    case = _in_other_units(case, rng)

    laws = {}
    for name, (low, high) in case.box.items() if case.kind == "bayes" else ():
        is_heavy = case.criterion in ("D", "Ds", "R") and rng.random() < 0.5
        spread = (high - low) / (high + low) * (1.5 if is_heavy else 0.3)
        laws[name] = LAWS[rng.choice(list(LAWS))](spread, case.theta[name])
    past = None
    if rng.random() < 0.15:
        past = case.random_design(rng, 3).points[rng.integers(3, size=7)]
    return Stated(case, laws, past, seed)


def _with_narrow_peak(case, rng):
    """From a hundredth down to a hundred-thousandth of the range. Its centre is known to within its width."""
    centre, width = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-5, -2)
    theta = {"c": rng.uniform(1, 9), "a": rng.uniform(5, 90), "m": centre, "s": width}
    name = str(rng.choice(["m", "s"]))
    box = {name: (theta[name] - width / 2, theta[name] + width / 2)}
    formula, family = str(rng.choice(PEAKS)).replace("X", "(x/1)"), str(rng.choice(["gaussian", "poisson"]))
    return replace(case, formula=formula, family=family, space={"x": (0, 1)}, theta=theta, box=box, target=name)


def _in_other_units(case, rng):
    """A sum of variances makes sense only if the parameters share their unit."""
    names = [*case.space, *case.theta]
    units = dict(zip(names, (10.0 ** rng.integers(-9, 10, len(names))).tolist(), strict=True))
    if case.criterion == "A":
        units |= dict.fromkeys(case.theta, units[names[-1]])

    def scaled(factor, unit):
        return (
            Levels(np.multiply(factor.values, unit)) if isinstance(factor, Levels) else tuple(np.multiply(factor, unit))
        )

    return replace(
        case,
        formula=re.sub(rf"\b({'|'.join(names)})\b", lambda name: f"({name[0]}/{units[name[0]]})", case.formula),
        space={name: scaled(factor, units[name]) for name, factor in case.space.items()},
        theta={name: value * units[name] for name, value in case.theta.items()},
        box={name: scaled(ends, units[name]) for name, ends in case.box.items()},
    )


class Answer(NamedTuple):
    result: object  # None if the route refused
    said: list  # its warnings, or its refusal


class Comparison(NamedTuple):
    answers: dict  # by route
    silent: list  # disagreements that no route gave a sign of, as sentences


def compare(stated, max_time=None):
    """Solve by every route. Each result is then judged by every other route, and by the plain implementation."""
    answers = {route: _answer(stated, route, max_time) for route in stated.routes()}
    quiet = {route: answer.result for route, answer in answers.items() if not answer.said}
    silent = []
    with warnings.catch_warnings(action="ignore"):
        for route, result in quiet.items():
            plain = stated.plain_value(result.design)
            if plain is not None and abs(plain - result.value) > 3 * result.certificate.value_error + 1e-5:
                silent.append(f"{route} gives the value {result.value}, the plain implementation {plain}")
        first, *others = quiet or [None]
        for other in others:
            silent += _disagreements(stated, first, other, quiet) + _disagreements(stated, other, first, quiet)
    return Comparison(answers, silent)


def _answer(stated, route, max_time):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = stated.problem(route).solve(rng=stated.seed, progress=False, max_time=max_time)
        except ValueError as error:
            return Answer(None, [str(error)])
    return Answer(result, [str(warning.message) for warning in caught])


def _disagreements(stated, route, judge, results):
    """Between what one route claims for its design, and what another finds for it."""
    claimed, rival = results[route], results[judge]
    design = stated.as_given(claimed.design, judge)
    value, faults = rival.problem.value(design), []
    unit = len(stated.case.theta) if stated.case.criterion in ("D", "Ds", "R") else claimed.value
    errors = claimed.certificate.value_error + rival.certificate.value_error
    if not abs(value - claimed.value) <= 3 * errors + 1e-5 * unit:
        faults.append(f"{route} gives its design the value {claimed.value}, but {judge} gives {value}")
    efficiency = rival.problem.efficiency(design, rival.design)
    if not efficiency >= claimed.elb - 3 * errors / unit - 1e-6:
        faults.append(f"{route} gives the bound {claimed.elb}, but {judge} the efficiency {efficiency}")
    return faults
