"""The history of a search."""

from typing import NamedTuple

from icaopt.design import Design


class Step(NamedTuple):
    """One iteration of a search.

    Attributes
    ----------
    iteration : int
    value : float
        Of the best design so far. Between checks it is taken on the search's own parameter values, which
        for minimax and Bayesian problems only approximate the criterion.
    mean_value : float
        The mean over the imperialists; the same as ``value`` for a solver without any.
    elb : float or None
        The bound, at an iteration that ended with a check.
    design : Design

    Examples
    --------
    >>> import icaopt
    >>> result = icaopt.locally(icaopt.Model("a + b*x", "x"), {"x": (0, 1)}, {"a": 0, "b": 1})
    >>> result.history[0].iteration, result.history[-1].elb == result.elb
    (1, True)
    """

    iteration: int
    value: float
    mean_value: float
    elb: float | None
    design: Design
