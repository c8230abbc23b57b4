"""ICAOD's built-in information matrices, on the models of `icaopt.models`."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs, models
from icaopt.arrays import Array
from icaopt.models.model import Model

Function = TypeVar("Function", bound=Callable[..., Array])
_NATIVE: dict[Callable[..., Array], Callable[..., Model]] = {}


def native(fimfunc: Any) -> Model | None:
    """The model behind one of these functions, perhaps with its extra argument bound by `functools.partial`."""
    function, extra = (fimfunc.func, fimfunc.keywords) if isinstance(fimfunc, partial) else (fimfunc, {})
    return next((make(**extra) for known, make in _NATIVE.items() if known is function), None)


def _stands_for(make: Callable[..., Model]) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        _NATIVE[function] = make
        return function

    return register


def _matrix(
    function: Callable[..., Array], columns: list[ArrayLike], w: ArrayLike, param: ArrayLike, *extra: float
) -> Array:
    """Σ w·I(x), whatever the weights sum to."""
    model, weights, values = (
        _NATIVE[function](*extra),
        np.atleast_1d(inputs.array(w, "w")),
        inputs.array(param, "param"),
    )
    if values.shape != (len(model.parameters),):
        raise ValueError(f"param must hold {', '.join(model.parameters)}; got {values.size} numbers.")
    design = {**dict(zip(model.predictors, columns, strict=True)), "weight": weights / weights.sum()}
    return weights.sum() * model.information(design, dict(zip(model.parameters, values, strict=True)))


@_stands_for(models.logistic)
def FIM_logistic(x: ArrayLike, w: ArrayLike, param: ArrayLike) -> Array:
    """The information of ``models.logistic()``.

    >>> FIM_logistic([1, 2], [0.5, 0.5], [0.4, 1.3]).shape
    (2, 2)
    """
    return _matrix(FIM_logistic, [x], w, param)


@_stands_for(models.power_logistic)
def FIM_power_logistic(x: ArrayLike, w: ArrayLike, param: ArrayLike, s: float) -> Array:
    """The information of ``models.power_logistic(s)``.

    >>> FIM_power_logistic([1, 2], [0.5, 0.5], [0.4, 1.3], s=0.2).shape
    (2, 2)
    """
    return _matrix(FIM_power_logistic, [x], w, param, s)


@_stands_for(models.logistic_two_factor)
def FIM_logistic_2pred(x1: ArrayLike, x2: ArrayLike, w: ArrayLike, param: ArrayLike) -> Array:
    """The information of ``models.logistic_two_factor()``.

    >>> FIM_logistic_2pred([1, 2], [1, 2], [0.5, 0.5], [1, -2, 1, -1]).shape
    (4, 4)
    """
    return _matrix(FIM_logistic_2pred, [x1, x2], w, param)


@_stands_for(models.logistic_four_parameter)
def FIM_logistic_4par(x: ArrayLike, w: ArrayLike, param: ArrayLike) -> Array:
    """The information of ``models.logistic_four_parameter()``.

    >>> FIM_logistic_4par([1, 2], [0.5, 0.5], [1, 2, 8, 0]).shape
    (4, 4)
    """
    return _matrix(FIM_logistic_4par, [x], w, param)


@_stands_for(models.exponential_offset)
def FIM_exp_2par(x: ArrayLike, w: ArrayLike, param: ArrayLike) -> Array:
    """The information of ``models.exponential_offset()``.

    >>> FIM_exp_2par([1, 2], [0.5, 0.5], [1, 2]).shape
    (2, 2)
    """
    return _matrix(FIM_exp_2par, [x], w, param)


@_stands_for(models.log_linear)
def FIM_loglin(x: ArrayLike, w: ArrayLike, param: ArrayLike) -> Array:
    """The information of ``models.log_linear()``.

    >>> FIM_loglin([1, 2], [0.5, 0.5], [2, 3, 5]).shape
    (3, 3)
    """
    return _matrix(FIM_loglin, [x], w, param)


@_stands_for(models.sigmoid_emax)
def FIM_sig_emax(x: ArrayLike, w: ArrayLike, param: ArrayLike) -> Array:
    """The information of ``models.sigmoid_emax()``.

    >>> FIM_sig_emax([1, 2], [0.5, 0.5], [4, 11, 100, 5]).shape
    (4, 4)
    """
    return _matrix(FIM_sig_emax, [x], w, param)


@_stands_for(models.mixed_inhibition)
def FIM_mixed_inhibition(S: ArrayLike, I: ArrayLike, w: ArrayLike, param: ArrayLike) -> Array:
    """The information of ``models.mixed_inhibition()``.

    >>> FIM_mixed_inhibition([1, 2], [1, 2], [0.5, 0.5], [1, 5, 3, 5]).shape
    (4, 4)
    """
    return _matrix(FIM_mixed_inhibition, [S, I], w, param)


@_stands_for(models.alcohol_kinetics)
def FIM_kinetics_alcohol(x1: ArrayLike, x2: ArrayLike, w: ArrayLike, param: ArrayLike) -> Array:
    """The information of ``models.alcohol_kinetics()``.

    >>> FIM_kinetics_alcohol([1, 2], [1, 2], [0.5, 0.5], [1, 2, 3]).shape
    (3, 3)
    """
    return _matrix(FIM_kinetics_alcohol, [x1, x2], w, param)


@_stands_for(lambda tcensor: models.censored_exponential(tcensor))
def FIM_2par_exp_censor1(x: ArrayLike, w: ArrayLike, param: ArrayLike, tcensor: float) -> Array:
    """The information of ``models.censored_exponential(tcensor)``.

    >>> FIM_2par_exp_censor1([1, 2], [0.5, 0.5], [-2, 1], tcensor=30).shape
    (2, 2)
    """
    return _matrix(FIM_2par_exp_censor1, [x], w, param, tcensor)


@_stands_for(lambda tcensor: models.censored_exponential(tcensor, 2))
def FIM_3par_exp_censor1(x: ArrayLike, w: ArrayLike, param: ArrayLike, tcensor: float) -> Array:
    """The information of ``models.censored_exponential(tcensor, 2)``.

    >>> FIM_3par_exp_censor1([1, 2], [0.5, 0.5], [-2, 1, 1], tcensor=30).shape
    (3, 3)
    """
    return _matrix(FIM_3par_exp_censor1, [x], w, param, tcensor)


@_stands_for(lambda tcensor: models.censored_exponential(tcensor, 1, "random"))
def FIM_2par_exp_censor2(x: ArrayLike, w: ArrayLike, param: ArrayLike, tcensor: float) -> Array:
    """The information of ``models.censored_exponential(tcensor, 1, "random")``.

    >>> FIM_2par_exp_censor2([1, 2], [0.5, 0.5], [-2, 1], tcensor=30).shape
    (2, 2)
    """
    return _matrix(FIM_2par_exp_censor2, [x], w, param, tcensor)


@_stands_for(lambda tcensor: models.censored_exponential(tcensor, 2, "random"))
def FIM_3par_exp_censor2(x: ArrayLike, w: ArrayLike, param: ArrayLike, tcensor: float) -> Array:
    """The information of ``models.censored_exponential(tcensor, 2, "random")``.

    >>> FIM_3par_exp_censor2([1, 2], [0.5, 0.5], [-2, 1, 1], tcensor=30).shape
    (3, 3)
    """
    return _matrix(FIM_3par_exp_censor2, [x], w, param, tcensor)
