"""Several aims at once, and the aim of a high success rate that DP-optimality mixes with D."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.criteria.base import (
    INTERMEDIATE_HESSIAN,
    LOG_DETERMINANT_HESSIAN,
    Criterion,
    CriterionContext,
    CriterionFunction,
    Score,
    Smoothing,
)
from icaopt.criteria.determinant import D, R
from icaopt.criteria.linear import A, I
from icaopt.criteria.maxima import E, G
from icaopt.criteria.scales import LogScale
from icaopt.criteria.statement import Part
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.information.evaluator import AveragedProbability
from icaopt.information.matrices import Information
from icaopt.models.callables import UserFunction


def as_criterion(criterion: str | Criterion) -> Criterion:
    if isinstance(criterion, Criterion):
        return criterion
    if not isinstance(criterion, str):
        hint = f" Call it: {criterion.__name__}(...)." if isinstance(criterion, type) else ""
        raise TypeError(f"criterion must be a letter or an object from icaopt.criteria; got {criterion!r}.{hint}")
    name = criterion.strip().upper().removesuffix("-OPTIMALITY").removesuffix("-OPTIMAL")
    needs = {"C": "C('a + 1/b')", "DS": "Ds(['a', 'b'])", "L": "L(['a', '1/b'])"}
    if name in ("T", "KL"):
        raise ValueError(
            f"The criterion {criterion!r} must be told the rival, as in criteria.{name}(rival, within=...)."
        )
    if name in needs:
        raise ValueError(f"The criterion {criterion!r} must be told what to estimate, as in criteria.{needs[name]}.")
    letters: dict[str, Any] = {"D": D, "A": A, "R": R, "E": E, "G": G, "I": I}
    return inputs.choice(name, letters, "criterion")()


class Compound(Criterion):
    """A weighted mix of criteria on the scale of log efficiency.

    Each part enters as its value over its degree (D, Ds, R) or as the log of its value (A, c, L, I, E, G),
    so the mix maximises Σ weight·log efficiency. A result's ``efficiencies`` holds each part's.

    Parameters
    ----------
    parts : sequence of criteria, or mapping of criterion to weight
    weights : array_like, optional
        They sum to 1; equal by default.

    Examples
    --------
    >>> from icaopt import criteria
    >>> criteria.Compound(["D", criteria.C("ed50")], weights=[0.25, 0.75])
    Compound(parts=[D(), C(target='ed50')], weights=[0.25, 0.75])
    """

    _label, _formula = "compound", "weighted log criteria"

    def __init__(self, parts: Sequence[Any] | Mapping[Any, float], weights: ArrayLike | None = None) -> None:
        if isinstance(parts, Mapping):
            if weights is not None:
                raise TypeError("parts already holds the weights; leave weights= out.")
            weights, parts = list(parts.values()), list(parts)
        if not isinstance(parts, list | tuple) or not parts:
            raise TypeError(f"parts must be a list of criteria, as in ['D', criteria.C('a')]; got {parts!r}.")
        self._criteria = [as_criterion(part) for part in parts]
        given = np.full(len(parts), 1 / len(parts)) if weights is None else inputs.aligned(weights, parts, "weights")
        self._weights = inputs.probabilities(given, len(parts), "weights").tolist()

    def _parts(self) -> list[tuple[Criterion, float]]:
        return list(zip(self._criteria, self._weights, strict=True))

    def _options(self) -> dict[str, Any]:
        return {"parts": self._criteria, "weights": self._weights}

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        parts = []
        for criterion, weight in self._parts():
            function = criterion._function_for(context)
            if function.fits_a_rival:
                raise ValueError(f"{criterion._label} must be a part of the Compound itself, not of one within it.")
            if not function.scale.is_homogeneous:
                raise ValueError("A Custom part of a Compound must declare its scale=, or it has no log efficiency.")
            if weight:
                parts.append((function, weight))
                context = context._replace(evaluator=context.evaluator.with_averages(function.averages))
        return _WeightedLogs(parts)


class _WeightedLogs(CriterionFunction):
    """ψ = Σ λⱼ·log criterionⱼ, so G = Σ λⱼ Gⱼ/tr(Gⱼ M)."""

    scale = LogScale()

    def __init__(self, parts: list[tuple[CriterionFunction, float]]) -> None:
        self.parts = parts
        functions = [function for function, _ in parts]
        self.convex = all(function.convex for function in functions)
        self.is_maximum = any(function.is_maximum for function in functions)
        self.least_rank = max(function.least_rank for function in functions)
        self.quadrature_error = max(function.quadrature_error for function in functions)
        self.width = max(function.width for function in functions)
        self.averages = tuple(average for function in functions for average in function.averages)
        if all(function.statement for function in functions):
            self.statement = tuple(
                part._replace(weight=weight * part.weight)
                for function, weight in parts
                for part in function.statement or ()
            )
        factors = {function.hessian_factor for function in functions}
        if factors == {LOG_DETERMINANT_HESSIAN}:
            self.hessian_factor = LOG_DETERMINANT_HESSIAN
        elif None not in factors:
            self.hessian_factor = INTERMEDIATE_HESSIAN

    def for_one_descent(self) -> CriterionFunction:
        parts = [(function.for_one_descent(), weight) for function, weight in self.parts]
        return self if parts == self.parts else _WeightedLogs(parts)

    def prepare(self, theta: Array) -> list[Any]:
        return [function.prepare(theta) for function, _ in self.parts]

    def score(self, information: Information, prepared: list[Any], smoothing: Smoothing, with_gradient: bool) -> Score:
        total = np.zeros(information.batch)
        roots, signs = [], []
        for (function, weight), own in zip(self.parts, prepared, strict=True):
            value, root, sign = function.score(information, own, smoothing, with_gradient)
            total += weight * function.scale.log_criterion(value)
            if with_gradient and root is not None:
                roots.append(root * np.sqrt(weight / function.scale.trace_gm(value)))
                signs.append(np.ones(root.shape[1:]) if sign is None else sign)
        if not with_gradient:
            return Score(total)
        return Score(total, np.concatenate(roots, axis=1), np.concatenate(signs))


class Probability(Criterion):
    """−log of a probability averaged over the design: as many successes as possible.

    Mixed with D in a `Compound`, this is the DP criterion of McGree and Eccleston. Its efficiency is the
    ratio of the mean probabilities.

    Parameters
    ----------
    formula : str or callable
        The probability of success, in the predictors, the parameters and the model's constants; or a
        function ``(x, *parameters)`` as for `Model`.

    Examples
    --------
    >>> from icaopt import criteria
    >>> dp = criteria.Compound(["D", criteria.Probability("expit(b0 + b1*x)")], weights=[0.5, 0.5])
    """

    _label, _formula = "probability", "-log mean probability"

    def __init__(self, formula: str | Callable[..., Any]) -> None:
        if isinstance(formula, str):
            syntax.parse(formula)
        elif not callable(formula):
            raise TypeError(f"Probability takes a formula such as 'expit(a + b*x)', or a function; got {formula!r}.")
        self._given = formula

    def _options(self) -> dict[str, Any]:
        return {"formula": self._given}

    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        evaluator, given = context.evaluator, self._given
        if context.space._sampling is not None:
            raise ValueError("The Probability criterion is for one observation, and cannot be combined with Samples.")
        if not evaluator.model.additive or evaluator.layout.nuisance:
            raise ValueError(
                "Probability cannot be combined with a small-sample, whole-design or random-intercept model."
            )
        next_column = evaluator.layout.size
        if callable(given):
            function = UserFunction(given, (), "The probability function")
            return _MeanProbability(function.tuned(evaluator.reference_design.points.T, evaluator.central), next_column)
        predictors, parameters, constants = evaluator.names
        text = syntax.with_codes(given, context.space._categories)
        formula = Formula(text, predictors + parameters, constants=constants, what="Probability")
        return _MeanProbability(lambda x, theta: formula(*x, *theta).value, next_column, formula)


class _MeanProbability(CriterionFunction):
    """Σ w·P is linear in the design as M is. So it is a 1 by 1 block of M, and this is that block's D-criterion."""

    scale = LogScale()
    least_rank = 0
    hessian_factor = LOG_DETERMINANT_HESSIAN

    def __init__(self, probability: Callable[[Array, Array], Any], column: int, formula: Formula | None = None) -> None:
        self.averages = (AveragedProbability("Probability", probability, formula),)
        self.statement = None if formula is None else (Part("determinant", average=column),)
        self.column = column

    def score(self, information: Information, prepared: None, smoothing: Smoothing, with_gradient: bool) -> Score:
        diagonal = information.whole.diagonal
        root = np.zeros((len(diagonal), 1, information.batch))
        root[self.column] = 1
        return Score(-np.log(diagonal[self.column]), root)
