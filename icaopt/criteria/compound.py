"""Several aims at once, and the aim of a high success rate that DP-optimality mixes with D."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.criteria.base import Criterion, Rule, Scale, Score, Smoothing
from icaopt.criteria.determinant import D, R
from icaopt.criteria.information import Information
from icaopt.criteria.linear import A, I
from icaopt.criteria.maxima import E, G
from icaopt.formulas import syntax
from icaopt.formulas.formula import Formula
from icaopt.inputs import Array
from icaopt.models.callables import UserFunction
from icaopt.models.experiment import Averaged, Experiment


def as_criterion(criterion: str | Criterion) -> Criterion:
    if isinstance(criterion, Criterion):
        return criterion
    if not isinstance(criterion, str):
        hint = f" Call it: {criterion.__name__}(...)." if isinstance(criterion, type) else ""
        raise TypeError(f"criterion must be a letter or an object from icaopt.criteria; got {criterion!r}.{hint}")
    name = criterion.strip().upper().removesuffix("-OPTIMALITY").removesuffix("-OPTIMAL")
    needs = {"C": "C('a + 1/b')", "DS": "Ds(['a', 'b'])", "L": "L(['a', '1/b'])"}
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

    def _rule(self, experiment: Experiment) -> Rule:
        parts = []
        for criterion, weight in self._parts():
            rule = criterion._rule(experiment)
            if rule.scale.kind == "general":
                raise ValueError("A Custom part of a Compound must declare its scale=, or it has no log efficiency.")
            if weight:
                parts.append((rule, weight))
                experiment = replace(experiment, averaged=experiment.averaged + rule.averaged)
        return _Mix(parts)


class _Mix(Rule):
    scale = Scale("log")

    def __init__(self, parts: list[tuple[Rule, float]]) -> None:
        self.parts = parts
        rules = [rule for rule, _ in parts]
        self.convex = all(rule.convex for rule in rules)
        self.kinked = any(rule.kinked for rule in rules)
        bends = {rule.bend for rule in rules}
        self.bend = None if None in bends else 1.0 if bends == {1.0} else 1.6
        self.least_rank = max(rule.least_rank for rule in rules)
        self.error = max(rule.error for rule in rules)
        self.width = max(rule.width for rule in rules)
        self.averaged = sum((rule.averaged for rule in rules), ())

    def prepare(self, theta: Array) -> list[Any]:
        return [rule.prepare(theta) for rule, _ in self.parts]

    def score(self, information: Information, prepared: list[Any], smoothing: Smoothing, slope: bool) -> Score:
        total, roots, signs = np.zeros(information.batch), [], []
        for (rule, weight), ready in zip(self.parts, prepared, strict=True):
            value, root, sign = rule.score(information, ready, smoothing, slope)
            total += weight * (np.log(value) if rule.scale.kind == "inverse" else value / rule.scale.degree)
            if slope and root is not None:
                roots.append(root * np.sqrt(weight / rule.scale.mass(value)))
                signs.append(np.ones(root.shape[1:]) if sign is None else sign)
        return Score(total, np.concatenate(roots, axis=1), np.concatenate(signs)) if slope else Score(total)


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

    def _rule(self, experiment: Experiment) -> Rule:
        model, given = experiment.model, self._given
        if not experiment.source.additive or experiment.source.nuisance:
            raise ValueError(
                "Probability cannot be combined with a small-sample, whole-design or random-intercept model."
            )
        if callable(given):
            function = UserFunction(given, (), "The probability function")
            return _MeanProbability(
                function.tuned(experiment.spread.points.T, experiment.typical[:, None]), experiment.columns
            )
        text, variables = syntax.with_codes(given, experiment.categories), model.predictors + model.parameters
        formula = Formula(text, variables, constants=model._constants, what="Probability")
        return _MeanProbability(lambda x, theta: formula(*x, *theta).value, experiment.columns)


class _MeanProbability(Rule):
    """The mean is carried as one more 1 by 1 block of information, so this is the D-criterion of that block."""

    scale, least_rank, bend = Scale("log"), 0, 1.0

    def __init__(self, probability: Averaged, column: int) -> None:
        self.averaged, self.column = (probability,), column

    def score(self, information: Information, prepared: None, smoothing: Smoothing, slope: bool) -> Score:
        diagonal = information.whole.diagonal
        root = np.zeros((len(diagonal), 1, information.batch))
        root[self.column] = 1
        return Score(-np.log(diagonal[self.column]), root)
