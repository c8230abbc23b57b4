"""ICAOD's crtfunc as a `Custom` criterion, and a check of its sensfunc."""

import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from icaopt import criteria
from icaopt.arrays import Array
from icaopt.design import Design
from icaopt.errors import caller_level
from icaopt.problem import Problem
from icaopt.uncertainty.bayes import Bayes
from icaopt.uncertainty.finite import Local

_ONLY_M = (
    "crtfunc may use x and w only to pass them to fimfunc, with the parameters that it was given: a criterion "
    "must be a function of the information matrix. For costs see Space(cost=...), and for aims at other "
    "parameter values, robust()."
)


class _Unseen:
    """Stands for x or w, which a function of M has no need to look into."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(_ONLY_M)

    __array__ = __len__ = __iter__ = __getitem__ = __float__ = __add__ = __radd__ = __sub__ = __rsub__ = _refuse
    __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = __matmul__ = __neg__ = __abs__ = _refuse


def _arguments(theta: dict[str, float], by_name: bool, many: bool) -> dict[str, Any]:
    """The parameters as ICAOD passes them. In a Bayesian problem they come as vectors, here of one entry."""
    if by_name:
        return {name: np.array([value]) if many else value for name, value in theta.items()}
    return {"param": np.array([list(theta.values())] if many else list(theta.values()))}


def custom(crtfunc: Callable[..., Any], convex: bool, by_name: bool, many: bool) -> criteria.Custom:
    """Giving a sensfunc is ICAOD's way of declaring a criterion convex."""
    x, w = _Unseen(), _Unseen()

    def criterion(matrix: Array, theta: dict[str, float]) -> Any:
        arguments = _arguments(theta, by_name, many)

        def fimfunc(*ordered: Any, **named: Any) -> Any:
            given = dict(zip(["x", "w", *arguments], ordered, strict=False)) | named
            same = all(np.array_equal(given.get(name, np.nan), value) for name, value in arguments.items())
            if not (same and given.get("x") is x and given.get("w") is w):
                raise TypeError(_ONLY_M)
            return [matrix] if many else matrix

        return crtfunc(x=x, w=w, **arguments, fimfunc=fimfunc)

    criterion.__name__ = getattr(crtfunc, "__name__", "crtfunc")
    return criteria.Custom(criterion, convex=convex)


def compare(sensfunc: Callable[..., Any], problem: Problem, design: Design, by_name: bool) -> None:
    """The sensitivity is derived from crtfunc. Warn if, at central parameter values, the user's own differs."""
    model, evaluator, many = problem.model, problem._compiled.evaluator, isinstance(problem.uncertainty, Bayes)
    theta = dict(zip(model.parameters, evaluator.central[:, 0].tolist(), strict=True))
    certificate = Problem(model, problem.space, Local(theta), problem.criterion).verify(design)
    if not np.isfinite(certificate.value):
        return

    def fimfunc(x: Any, w: Any, *_: Any, **__: Any) -> Any:
        matrix = model.information(Design(np.reshape(x, (len(model.predictors), -1)).T, np.atleast_1d(w)), theta)
        return [matrix] if many else matrix

    points, arguments = evaluator.domain.sample(7), _arguments(theta, by_name, many)
    theirs = [
        sensfunc(xi_x=point, x=design.points.T.ravel(), w=design.weights, **arguments, fimfunc=fimfunc)
        for point in points
    ]
    ours = certificate.sensitivity(points)
    if not np.abs(np.ravel(theirs) - ours).max() <= 1e-4 * (np.abs(ours).max() + certificate._certification.trace_gm):
        warnings.warn(
            "sensfunc is not the sensitivity function of crtfunc; the derived one is used.", stacklevel=caller_level()
        )
