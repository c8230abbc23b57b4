"""The four ways to ask for a design, and their compromise. Each builds a `Problem` and solves it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.aim import Aim
from icaopt.criteria.base import Criterion
from icaopt.design import Design
from icaopt.models.model import Model
from icaopt.problem import Problem
from icaopt.records.history import Step
from icaopt.result import Result
from icaopt.solvers.base import Solver
from icaopt.space import Space
from icaopt.uncertainty.base import Uncertainty
from icaopt.uncertainty.bayes import Bayes
from icaopt.uncertainty.finite import Local, Robust
from icaopt.uncertainty.minimax import Minimax


class _ProblemOptions(TypedDict, total=False):
    criterion: str | Criterion
    past: Any
    prior_information: ArrayLike | None
    n: int | None


class Options(_ProblemOptions, total=False):
    """The keyword options of `Problem` and of `Problem.solve`."""

    k: int | None
    target_elb: float
    solver: Solver | None
    initial: Any
    rng: int | np.random.Generator | None
    max_time: float | None
    callback: Callable[[Step], bool | None] | None
    progress: bool | None
    workers: Any
    prove: bool | None


def locally(
    model: Model, space: Space | Mapping[str, Any], theta: Mapping[str, float] | Any = None, **options: Unpack[Options]
) -> Result:
    """The best design if the parameters are as guessed.

    Parameters
    ----------
    model : Model
    space : mapping or Space
        For each predictor a range ``(low, high)`` or `Levels`.
    theta : mapping, array_like or fit, optional
        The guess of each parameter: by name, in the order of ``model.parameters``, or a fit of lmfit or statsmodels.
        It may be left out where the design does not depend on it, as for a linear model.
    **options
        ``criterion``, ``past``, ``prior_information`` and ``n`` as in `Problem`; ``k``, ``target_elb``, ``solver``,
        ``initial``, ``rng``, ``max_time``, ``callback``, ``progress``, ``workers`` and ``prove`` as in `Problem.solve`.

    Examples
    --------
    >>> import icaopt
    >>> model = icaopt.Model("b0 + b1*x", predictors="x", family="binomial", link="logit")
    >>> icaopt.locally(model, {"x": (0, 6)}, theta={"b0": -4, "b1": 1.3333}).design.points.round(3).ravel()
    array([1.842, 4.158])
    """
    return _solve(model, space, Local(theta), options)


def minimax(
    model: Model,
    space: Space | Mapping[str, Any],
    theta: Mapping[str, Any],
    *,
    standardized: bool = False,
    n_grid: int | None = None,
    local_design: Callable[..., Design] | None = None,
    **options: Unpack[Options],
) -> Result:
    """The design that is best in the worst case, for parameters that are only known to lie in ranges.

    ``theta``, ``standardized``, ``n_grid`` and ``local_design`` are as in `Minimax`; the rest as in `locally`.

    Examples
    --------
    >>> import icaopt
    >>> model = icaopt.Model("a*x / (b + x)", predictors="x")
    >>> result = icaopt.minimax(model, {"x": (0, 2000)}, theta={"a": 1, "b": (100, 500)}, standardized=True)
    >>> result.design.points.round(1).ravel(), round(result.worst_efficiency, 3)
    (array([ 177.8, 2000. ]), 0.882)
    """
    return _solve(model, space, Minimax(theta, standardized, n_grid, local_design=local_design), options)


def bayes(
    model: Model, space: Space | Mapping[str, Any], prior: Any, *, cubature: str = "auto", **options: Unpack[Options]
) -> Result:
    """The design that is best on average over a prior distribution of the parameters.

    ``prior`` and ``cubature`` are as in `Bayes`; the rest as in `locally`.

    Examples
    --------
    >>> import icaopt
    >>> model = icaopt.Model("b*(x - a)", predictors="x", family="binomial", link="logit")
    >>> icaopt.bayes(model, {"x": (-2, 2)}, prior={"a": (-0.3, 0.3), "b": (6, 8)}).design.weights.round(3)
    array([0.368, 0.263, 0.368])
    """
    return _solve(model, space, Bayes(prior, cubature=cubature), options)


def robust(
    model: Model,
    space: Space | Mapping[str, Any],
    thetas: Any,
    probs: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """The design that is best on average over a few plausible parameter vectors.

    ``thetas`` and ``probs`` are as in `Robust`; the rest as in `locally`.

    Examples
    --------
    >>> import icaopt
    >>> model = icaopt.Model("exp(-b*x)", predictors="x")
    >>> icaopt.robust(model, {"x": (0, 5)}, thetas=[{"b": 0.5}, {"b": 1.5}]).design.points.round(3)
    array([[1.]])
    """
    return _solve(model, space, Robust(thetas, probs), options)


def compromise(
    aims: Sequence[Aim], space: Space | Mapping[str, Any], *, combine: str = "mean", **options: Unpack[Options]
) -> Result:
    """The design that serves several aims at once, each with its own model, parameters and criterion.

    Parameters
    ----------
    aims : list of Aim
        Those with ``at_least`` are floors, and the design is the best for the others that keeps them. If all have a
        floor, all count.
    space : mapping or Space
    combine : {"mean", "worst", "sum"}, optional
        What is maximised: the weighted mean of the log efficiencies; the least efficiency; or, for T and KL, the
        weighted sum of the criteria themselves, in which the pairs that are easy to tell apart count most.
    **options
        As in `locally`, without ``criterion`` and ``prior_information``.

    Raises
    ------
    ValueError
        If no design can keep the floors. It gives the highest that can be kept.

    Examples
    --------
    >>> from icaopt import Aim, Model, compromise
    >>> line, parabola = Model("a + b*x", "x"), Model("a + b*x + c*x^2", "x")
    >>> result = compromise([Aim(line), Aim(parabola, at_least=0.9)], {"x": (-1, 1)})
    >>> [round(efficiency, 3) for efficiency in result.efficiencies]
    [0.922, 0.9]
    """
    if "criterion" in options:
        raise TypeError("Each aim has its own criterion, as in Aim(model, theta, 'D'); leave criterion= out.")
    return _solved({"aims": aims, "space": space, "combine": combine}, options)


def _solve(model: Model, space: Space | Mapping[str, Any], uncertainty: Uncertainty, options: Any) -> Result:
    return _solved({"model": model, "space": space, "uncertainty": uncertainty}, options)


def _solved(pieces: dict[str, Any], options: Any) -> Result:
    for name in options.keys() - Options.__optional_keys__:
        hint = inputs.suggestion(name, Options.__optional_keys__)
        hint = {"seed": " Use rng=.", "max_iter": " Use solver=ICA(max_iter=...)."}.get(name, hint)
        raise TypeError(f"There is no option {name!r}.{hint} The options are {', '.join(Options.__annotations__)}.")
    stated = {name: options.pop(name) for name in _ProblemOptions.__optional_keys__ & options.keys()}
    return Problem._unprepared(**pieces, **stated).solve(**options)
