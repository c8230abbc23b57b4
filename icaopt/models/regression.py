"""The terms by which a regression labels its coefficients, held against a model's formula.

The term that a parameter multiplies is the formula's derivative by that parameter. Both are compared at trial points.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.arrays.patterns import lattice
from icaopt.errors import ModelError
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.formulas.intermediates import Intermediates
from icaopt.information.model import ModelNames
from icaopt.inputs.columns import number_in
from icaopt.inputs.fits import Estimates
from icaopt.inputs.tables import Categories

INTERCEPTS = ("Intercept", "const", "(Intercept)")
LEVEL_TERM = re.compile(r"(?:C\()?([\w.]+)[^\[]*\[(?:T\.)?(.*)\]")  # drug[T.B], or C(drug)[T.B]
TRIALS_PER_PARAMETER = 24
SAME_TERM = 1e-12  # relative
SAME_SUM = 1e-10  # for sums of terms, which round more


class FitTarget(NamedTuple):
    """What is known of a model when a fit is matched to it."""

    names: ModelNames
    formula: str | None  # the mean or the linear predictor, if it is a single formula
    link: str | None = None
    categories: Categories | None = None  # the numbers of named levels, if a space tells them
    numbered_levels: Mapping[str, Sequence[float]] | None = None  # of categorical factors whose levels are numbers

    @classmethod
    def of(
        cls, names: ModelNames, stated: Mapping[str, Any], levels: Mapping[str, Any], categories: Categories
    ) -> "FitTarget":
        """From the arguments with which a model was ``stated``, and the ``levels`` of its categorical factors."""
        formula, link = Intermediates(stated.get("where", {})).written_out(stated.get("formula")), stated.get("link")
        numbered = {name: own for name, own in levels.items() if not isinstance(own[0], str)}
        formula, link = (option if isinstance(option, str) else None for option in (formula, link))
        return cls(names, formula, link, categories, numbered)


class _Trials(NamedTuple):
    derivatives: Array  # (parameter, trial)
    terms: dict[str, Array]  # (trial,), for each label that is a term of the model's predictors
    is_linear: bool  # whether the formula is the sum of its parameters times these derivatives


def by_term(labels: Sequence[str], target: FitTarget) -> dict[str, str]:
    """For each parameter that multiplies one of these terms, its label."""
    if target.formula is None or not labels:
        return {}
    derivatives, terms, _ = _trials(target.formula, labels, target)
    found = {}
    for label, values in terms.items():
        is_its_derivative = np.isclose(derivatives, values, rtol=SAME_TERM, atol=0).all(axis=1)
        if np.count_nonzero(is_its_derivative) == 1:
            found[target.names.parameters[int(is_its_derivative.argmax())]] = label
    return found


def in_terms_of_the_model(fit: Estimates, target: FitTarget) -> Estimates | None:
    """The same linear predictor in the model's parameters, as when another level is its baseline; None if it has none.

    With the terms T and the derivatives D, T = AᵀD gives θ = A·β, with the covariance A·Σ·Aᵀ.
    """
    if target.formula is None or fit.labels is None:
        return None
    derivatives, terms, is_linear = _trials(target.formula, fit.labels, target)
    if not is_linear or len(terms) != len(derivatives):
        return None
    values = np.array(list(terms.values()))
    conversion, _, rank, _ = np.linalg.lstsq(derivatives.T, values.T)
    spans_the_terms = np.allclose(conversion.T @ derivatives, values, rtol=SAME_SUM, atol=SAME_SUM)
    if rank < len(derivatives) or not spans_the_terms:
        return None
    used = [fit.labels.index(label) for label in terms]
    covariance = None if fit.covariance is None else conversion @ fit.covariance[np.ix_(used, used)] @ conversion.T
    return Estimates(conversion @ fit.values[used], target.names.parameters, covariance)


def _trials(formula: str, labels: Sequence[str], target: FitTarget) -> _Trials:
    predictors, parameters, constants = target.names
    texts = {label: _term_as_formula(label) for label in labels}
    points = 1 + lattice(TRIALS_PER_PARAMETER * len(parameters), len(predictors) + len(parameters)).T

    categories = dict(target.categories or {})
    codes = {name: list(levels.values()) for name, levels in categories.items()}
    codes |= {name: list(levels) for name, levels in (target.numbered_levels or {}).items()}
    for name, levels in syntax.quoted_levels([formula, *texts.values()]).items():
        if name not in categories and name not in syntax.in_arithmetic(formula):  # so any numbers will do
            categories[name] = {level: code + 1.0 for code, level in enumerate(levels)}
            codes[name] = [0.0, *categories[name].values()]  # with 0 for any other level
    for axis, name in enumerate(predictors):
        if name in codes:
            points[axis] = np.take(codes[name], ((points[axis] - 1) * len(codes[name])).astype(int))

    model = Formula(syntax.with_codes(formula, categories), predictors + parameters, by=parameters, constants=constants)
    derivatives, terms = model.gradient(points), {}
    for label, text in texts.items():
        try:
            values = Formula(syntax.with_codes(text, categories), predictors)(*points[: len(predictors)]).value
        except ModelError:  # it is no term of these predictors
            continue
        terms[label] = np.broadcast_to(values, points.shape[1])
    as_a_sum = (derivatives * points[len(predictors) :]).sum(axis=0)
    is_finite = all(np.isfinite(part).all() for part in (derivatives, *terms.values()))
    return _Trials(derivatives, terms, is_finite and np.allclose(model(*points).value, as_a_sum, rtol=SAME_SUM))


def _term_as_formula(label: str) -> str:
    """From the labels of patsy and R, such as ``x:I(z ** 2)`` or ``C(drug)[T.B]``."""
    if label in INTERCEPTS:
        return "1"
    factors = []
    for factor in label.split(":"):
        level = LEVEL_TERM.fullmatch(factor)
        if level is None:
            factors.append(re.sub(r"^I\(", "(", factor))
        else:
            is_number = number_in(level[2]) is not None
            factors.append(f"({level[1]} == {level[2] if is_number else repr(level[2])})")
    return "*".join(factors)
