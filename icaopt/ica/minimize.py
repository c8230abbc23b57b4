"""The algorithm as a general minimiser, with the conventions of `scipy.optimize`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.ica import engine
from icaopt.ica.world import Settings, World
from icaopt.runtime.callbacks import asks_to_stop

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    args: tuple[Any, ...] = (),
    *,
    x0: ArrayLike | None = None,
    rng: int | np.random.Generator | None = None,
    callback: Callable[[OptimizeResult], bool | None] | None = None,
    vectorized: bool = False,
    max_iter: int = 1000,
    patience: int = 100,
    tol: float = 1e-8,
    polish: bool = True,
    **settings: Any,
) -> OptimizeResult:
    """Find the global minimum of a function on a box by the imperialist competitive algorithm.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args) -> float`` for ``x`` of shape (n,). NaN counts as infinitely bad.
    bounds : sequence of (low, high), or scipy.optimize.Bounds
        Finite limits for each coordinate. ``fun`` is never called outside them.
    args : tuple, optional
        Further arguments of ``fun``.
    x0 : array_like, shape (n,) or (starts, n), optional
        Points to put in the first population.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same result.
    callback : callable, optional
        ``callback(intermediate_result)`` after each iteration. It stops the run by returning True or by
        raising `StopIteration`.
    vectorized : bool, optional
        If True, ``fun`` gets ``x`` of shape (n, S) and returns S values.
    max_iter : int, optional
        The most iterations.
    patience, tol : optional
        The run has converged when ``patience`` iterations together have lowered the best value by no more
        than ``tol`` times its size, or than ``tol**2`` times its fall since the start.
    polish : bool, optional
        Finish with L-BFGS-B from the best point, unless the callback stopped the run.
    **settings
        The constants of the algorithm, ``countries`` to ``local_search``, as in `ICA`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With ``x``, ``fun``, ``success``, ``message``, ``nit``, ``nfev`` (points scored), ``population``
        and ``population_energies``.

    Examples
    --------
    >>> import icaopt
    >>> from scipy.optimize import rosen
    >>> icaopt.minimize(rosen, [(-2, 2), (-2, 2)], rng=1).x.round(3)
    array([1., 1.])
    """
    known = [field.name for field in dataclasses.fields(Settings)]
    for name in settings.keys() - known:
        hint = inputs.suggestion(name, [*known, "max_iter", "patience", "tol", "polish", "rng"])
        raise TypeError(f"minimize() has no option {name!r}.{hint}")
    constants = Settings(**settings)
    max_iter, patience = inputs.integer(max_iter, "max_iter", 0), inputs.integer(patience, "patience", 1)
    tol = inputs.fraction(tol, "tol")
    box = _Box(fun, bounds, args if isinstance(args, tuple) else (args,), inputs.flag(vectorized, "vectorized"))
    generator = np.random.default_rng(rng)
    world = engine.populate(box.cost, box.starts(x0), constants, generator)

    record = [float(world.costs.min())]
    success, stopped, message = False, False, "The maximum number of iterations was reached."
    while len(record) <= max_iter and not (success or stopped):
        engine.advance(world, box.cost, constants, generator)
        record.append(float(world.costs.min()))
        if callback is not None and asks_to_stop(callback, box.report(world, nit=len(record) - 1)):
            stopped, message = True, "The callback stopped the run."
        elif len(record) > patience and np.isfinite(record[-1 - patience]):
            fall = next(filter(np.isfinite, record)) - record[-1]
            if record[-1 - patience] - record[-1] <= tol * max(abs(record[-1]), tol * fall):
                success, message = True, f"The best value has not changed in {patience} iterations."
    if record[-1] == np.inf:
        message = "The function was infinite or NaN at every point tried."
    elif inputs.flag(polish, "polish") and not stopped:
        _polish(world, box.cost)
    return box.report(world, nit=len(record) - 1, success=success, message=message)


class _Box:
    """A user's function on its box, seen as a batch cost on the unit cube."""

    def __init__(self, fun: Callable[..., Any], bounds: Any, args: tuple[Any, ...], vectorized: bool) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function of x, not {fun!r}.")
        if hasattr(bounds, "lb"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        pairs = inputs.array(bounds, "bounds")
        if pairs.ndim != 2 or not pairs.size:
            raise ValueError("bounds must hold a pair (low, high) for each coordinate, as in [(0, 1), (0, 5)].")
        self.lower, self.upper = np.array([inputs.interval(b, f"bounds[{i}]") for i, b in enumerate(pairs)]).T
        self.fun, self.args, self.vectorized = fun, args, vectorized

    def points(self, unit: Array) -> Array:
        return np.clip(self.lower + unit * (self.upper - self.lower), self.lower, self.upper)

    def starts(self, x0: ArrayLike | None) -> Array:
        n = len(self.lower)
        starts = np.empty((0, n)) if x0 is None else np.atleast_2d(inputs.array(x0, "x0"))
        if starts.shape[1:] != (n,):
            raise ValueError(f"x0 must have {n} coordinates, as bounds has; got shape {np.shape(starts)}.")
        if ((starts < self.lower) | (starts > self.upper)).any():
            raise ValueError("x0 lies outside bounds; move it inside, or widen the bounds.")
        return (starts - self.lower) / np.where(self.upper > self.lower, self.upper - self.lower, 1)

    def cost(self, unit: Array) -> Array:
        x = self.points(unit)
        values = self.fun(x.T, *self.args) if self.vectorized else [self.fun(row, *self.args) for row in x]
        costs = np.asarray(values)
        if costs.size != len(x) or costs.dtype.kind not in "iufb":
            wanted = "S numbers for x of shape (n, S)" if self.vectorized else "one number"
            raise ValueError(f"fun must return {wanted}; for {len(x)} points it gave {costs!r:.80}.")
        return costs.astype(float).ravel()

    def report(self, world: World, **fields: Any) -> OptimizeResult:
        from scipy.optimize import OptimizeResult

        population = self.points(world.positions)
        return OptimizeResult(
            x=population[world.best].copy(),
            fun=float(world.costs[world.best]),
            nfev=world.evaluations,
            population=population,
            population_energies=world.costs.copy(),
            **fields,
        )


def _polish(world: World, cost: engine.Cost) -> None:
    from scipy import optimize

    start = world.positions[world.best]
    with np.errstate(all="ignore"):  # the differences may straddle an infinite value
        found = optimize.minimize(
            lambda unit: engine.score(cost, np.nan_to_num(unit)[None])[0],
            start,
            method="L-BFGS-B",
            bounds=[(0, 1)] * len(start),
        )
    world.evaluations += found.nfev
    if found.fun < world.costs[world.best]:
        engine.admit(world, cost, found.x)
