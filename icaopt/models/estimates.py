"""Gives the entries of a pilot fit to a model's parameters: by name, by the term that each multiplies, or in order."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.arrays.patterns import lattice
from icaopt.errors import ModelError, warn_of_ambiguity
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.information.model import ModelNames
from icaopt.inputs.columns import number_in
from icaopt.inputs.fits import Estimates, as_estimates

INTERCEPTS = ("Intercept", "const", "(Intercept)")
LEVEL_TERM = re.compile(r"(?:C\()?([\w.]+)[^\[]*\[(?:T\.)?(.*)\]")  # drug[T.B], or C(drug)[T.B]
TRIAL_POINTS = 24  # at which a term is compared with the formula's derivatives
SAME_TERM = 1e-12  # relative


class FitTarget(NamedTuple):
    """What is known of a model when a fit is matched to it."""

    names: ModelNames
    formula: str | None  # the mean or the linear predictor, if it is a single formula


class Match(NamedTuple):
    entries: list[int]  # for each parameter, its place in the fit
    remarks: list[str]


def read_theta(given: Any, target: FitTarget) -> tuple[dict[str, float], list[str]]:
    """A value for each parameter, from a mapping or a fit; and how they were read, if anything was inferred."""
    parameters, estimates = target.names.parameters, as_estimates(given, "theta")
    if estimates is None:
        return dict(zip(parameters, inputs.vector(given, parameters, "theta").tolist(), strict=True)), []
    entries, remarks = match(estimates, target, "theta")
    values = estimates.values[entries]
    readings = ["; ".join([f"theta: {inputs.describe(parameters, values)}", *remarks])] if remarks else []
    return dict(zip(parameters, values.tolist(), strict=True)), readings


def match(estimates: Estimates, target: FitTarget, what: str) -> Match:
    parameters, labels = target.names.parameters, estimates.labels
    if labels is None:
        if len(estimates.values) != len(parameters):
            raise ValueError(
                f"{what} has {len(estimates.values)} entries, for the {len(parameters)} parameters "
                f"{', '.join(parameters)}. Give one for each, in that order, or give them by name."
            )
        return Match(list(range(len(parameters))), ["matched by position"])

    names_terms = any(label in INTERCEPTS or label in target.names.predictors for label in labels)
    if not (estimates.is_fit or names_terms):
        return Match(inputs.order(labels, parameters, what, "parameter"), [])

    by_name = {name: name for name in parameters if name in labels}
    label_of = _by_term([label for label in labels if label not in by_name], target) | by_name
    unmatched = [name for name in parameters if name not in label_of]
    spare = [label for label in labels if label not in label_of.values()]
    if unmatched:
        offered = [label for label in spare if label not in estimates.derived]
        if len(offered) != len(unmatched):
            raise ValueError(
                f"{what} has no estimate of {inputs.listed(unmatched)}; it holds {inputs.listed(labels)}. "
                "Name the model's parameters as the fit does, or give the values by name."
            )
        label_of |= dict(zip(unmatched, offered, strict=True))
        spare = [label for label in spare if label not in offered]
        warn_of_ambiguity(
            f"{what} does not name {inputs.listed(unmatched)}, so its entries {inputs.listed(offered)} were taken for "
            "them, in that order. To be sure, name the model's parameters as the fit does."
        )
    remarks = [f"{name} is the fit's {label_of[name]!r}" for name in parameters if label_of[name] != name]
    if spare:
        remarks.append(f"its {inputs.listed(spare)} not used")
    return Match([labels.index(label_of[name]) for name in parameters], remarks)


def _by_term(labels: Sequence[str], target: FitTarget) -> dict[str, str]:
    """A regression labels a coefficient by its term, and that term is the formula's derivative by the coefficient."""
    if target.formula is None or not labels:
        return {}
    predictors, parameters, constants = target.names
    terms = {label: _term_as_formula(label) for label in labels}
    quoted = syntax.quoted_levels([target.formula, *terms.values()])
    categories = {name: {level: code + 1.0 for code, level in enumerate(levels)} for name, levels in quoted.items()}

    trials = 1 + lattice(TRIAL_POINTS, len(predictors) + len(parameters)).T
    for axis, name in enumerate(predictors):
        if name in categories:  # each level in turn, and 0 for any other
            trials[axis] = np.floor((trials[axis] - 1) * (len(categories[name]) + 1))
    text = syntax.with_codes(target.formula, categories)
    derivatives = Formula(text, predictors + parameters, by=parameters, constants=constants).gradient(trials)

    found = {}
    for label, term in terms.items():
        try:
            values: Array = Formula(syntax.with_codes(term, categories), predictors)(*trials[: len(predictors)]).value
        except ModelError:  # it is no term of these predictors
            continue
        is_its_derivative = np.isclose(derivatives, values, rtol=SAME_TERM, atol=0).all(axis=1)
        if np.count_nonzero(is_its_derivative) == 1:
            found[parameters[int(is_its_derivative.argmax())]] = label
    return found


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
