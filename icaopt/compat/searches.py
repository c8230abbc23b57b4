"""ICAOD's searches. Arguments go by ICAOD's names."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.compat import checks, controls
from icaopt.compat.arguments import Statement
from icaopt.compat.checks import Record
from icaopt.design import Design
from icaopt.errors import ConvergenceWarning
from icaopt.problem import Problem
from icaopt.result import Result
from icaopt.solvers.imperialist import ICA
from icaopt.space import Space


class _Call(NamedTuple):
    stated: Statement
    whole: Problem  # on the box from lx to ux, against which ICAOD checks even a design of fixed points
    fixed: Array | None
    control: dict[str, Any]


def _search(stated: Statement) -> Record:
    space, control = stated.space(), controls.checked("ICA_control", stated.take("ICA_control", None))
    iterations, x = inputs.integer(stated.take("iter"), "iter", 1), stated.take("x", None)
    fixed = None if x is None else stated.points(x)
    k = stated.take("k") if fixed is None else stated.take("k", len(fixed))
    if fixed is not None and k != len(fixed):
        raise ValueError(f"x holds {len(fixed)} points, but k={k}; leave k out.")
    solver, initial = _solver(control, iterations), stated.take("initial", None)
    control.setdefault("plot_3d", stated.take("plot_3d", "lattice"))
    stated.finish()
    whole = stated.problem(space)
    problem = whole if fixed is None else stated.problem(Space(candidates=fixed))
    starts = [] if initial is None else [_country(row, stated, k, fixed, solver) for row in np.atleast_2d(initial)]
    options = {"target_elb": control.get("stoptol", 0.99)} if control["stop_rule"] == "equivalence" else {}
    options |= {
        "k": k,
        "solver": solver,
        "initial": starts,
        "rng": control.get("rseed"),
        "progress": control.get("trace"),
    }
    return _run(_Call(stated, whole, fixed, control), lambda: problem.solve(**options), iterations)


def _solver(control: dict[str, Any], iterations: int) -> ICA:
    rules = {name: name for name in ("maxiter", "equivalence")}
    control["stop_rule"] = inputs.choice(control.get("stop_rule", "maxiter"), rules, "stop_rule")
    if "stoptol" in control and control["stop_rule"] == "maxiter":
        controls.no_effect("ICA_control['stoptol']", "it needs stop_rule='equivalence'")
    if control.get("sym") and "sym_point" not in control:
        raise ValueError("ICA_control's sym=True and sym_point go together.")
    if "sym_point" in control and "sym" not in control:
        controls.no_effect("ICA_control['sym_point']", "it needs sym=True")
    centre = control["sym_point"] if control.get("sym") else None
    settings = {native: control[name] for name, native in controls.SOLVER.items() if name in control}
    if control.get("checkfreq", 0) not in (0, np.inf):
        settings["check_every"] = control["checkfreq"]
    return ICA(max_iter=iterations, symmetric_about=centre, **settings)


def _country(row: Array, stated: Statement, k: int, fixed: Array | None, solver: ICA) -> Design:
    """A row of ``initial``: the flat points, then the weights, less what the settings fix."""
    centre = solver.symmetric_about
    split = 0 if fixed is not None else k * len(stated.model.predictors) if centre is None else k // 2
    size = split + (0 if solver.equal_weights else k if centre is None else (k + 1) // 2)
    if len(row) != size:
        raise ValueError(
            f"Each row of initial must hold {split} coordinates and {size - split} weights; got {len(row)} numbers."
        )
    points = stated.points(row[:split], "initial") if fixed is None else fixed
    weights = np.ones(k) if solver.equal_weights else row[split:]
    if centre is not None:
        points, weights = (
            np.vstack([2 * centre - points, points, [[centre]]])[:k],
            np.append(weights[: k // 2], weights)[:k],
        )
    return Design(points, weights / weights.sum())


def _run(call: _Call, solve: Callable[[], Result], iterations: int) -> Record:
    with warnings.catch_warnings():
        if call.control["stop_rule"] == "maxiter":  # this rule has no target to miss
            warnings.simplefilter("ignore", ConvergenceWarning)
        result = solve()
    # A search ends as soon as it cannot do better. Where ICAOD would have gone on, its last design is repeated.
    early = result.converged and call.control["stop_rule"] == "equivalence"
    steps = [*result.history, *[result.history[-1]] * (0 if early else iterations - len(result.history))]
    evol = []
    for number, step in enumerate(steps, 1):
        points, weights = step.design.points, step.design.weights
        if call.fixed is not None:
            same = (call.fixed[:, None] == points).all(axis=2)
            points, weights = call.fixed, same @ (weights / same.sum(axis=0))
        costs = np.array([step.value, step.mean_value])
        if result.worst_efficiency is not None:
            costs = result.problem._compiled.scale.standardized_efficiency(costs)
        evol.append(Record(iter=number, x=call.stated.flat(points), w=weights, min_cost=costs[0], mean_cost=costs[1]))
    out = [_row(entry) for entry in evol]
    check = checks.summary(call.stated, call.whole, result.design)
    design = Record(out[-1], max_sens=check.max_deriv, elb=check.ELB, time_sec=check.time)
    alg = Record(convergence="equivalence" if early else "maxiter")
    record = Record(evol=evol, out=out, design=design, sens=check, alg=alg, native=result, arg=call)
    if call.control.get("plot_sens"):
        checks.drawn(check.native, call.control["plot_3d"])
    if call.control.get("plot_cost"):
        result.plot("convergence")
    return record


def _row(entry: Record) -> Record:
    flat = {f"{letter}{i}": float(value) for letter in "xw" for i, value in enumerate(entry[letter], 1)}
    return Record(iter=entry.iter, **flat, min_cost=float(entry.min_cost), mean_cost=float(entry.mean_cost))


def locally(*model: Any, **arguments: Any) -> Record:
    """The locally optimal design at ``inipars``. The result has ``design``, ``evol``, ``out`` and ``sens``.

    >>> found = locally("~a*x/(b + x)", "x", ["a", "b"], lx=0, ux=4, inipars=[1, 2], k=2, iter=40)
    >>> found.evol[39].x.round(4), round(found.design.w1, 4)
    (array([1., 4.]), 0.5)
    """
    return _search(Statement("locally", model, arguments).local().user_criterion())


def minimax(*model: Any, **arguments: Any) -> Record:
    """The minimax design on the box from ``lp`` to ``up``; also ``n_grid``, ``standardized`` and ``localdes``.

    >>> round(minimax("~exp(-b*x)", "x", "b", lx=0, ux=3, lp=1, up=2, k=1, iter=40).design.x1, 4)
    0.5
    """
    return _search(Statement("minimax", model, arguments).minimax(grid=True).user_criterion())


def robust(*model: Any, **arguments: Any) -> Record:
    """The best design on average over the rows of ``parset``, with the probabilities ``prob``.

    >>> found = robust("~exp(-b*x)", "x", "b", lx=0, ux=3, parset=[[0.5], [1.5]], prob=[0.5, 0.5], k=1, iter=40)
    >>> round(found.design.x1, 4)
    1.0
    """
    return _search(Statement("robust", model, arguments).robust().user_criterion())


def bayes(*model: Any, **arguments: Any) -> Record:
    """The Bayesian design under ``prior``.

    >>> from icaopt.compat import uniform
    >>> round(bayes("~exp(-b*x)", "x", "b", lx=0, ux=3, prior=uniform(0.5, 1.5), k=1, iter=40).design.x1, 4)
    1.0
    """
    return _search(Statement("bayes", model, arguments).bayes().user_criterion())


def locallycomp(*model: Any, **arguments: Any) -> Record:
    """The locally DP-optimal design, with the weight ``alpha`` on D and the success probability ``prob``.

    >>> locallycomp("~a*x", "x", "a", lx=0, ux=1, inipars=1, alpha=0.5, prob="~x/2", k=1, iter=40).design.x1
    1.0
    """
    return _search(Statement("locallycomp", model, arguments).local().compound())


def bayescomp(*model: Any, **arguments: Any) -> Record:
    """The Bayesian DP-optimal design. The family is binomial by default.

    >>> from icaopt.compat import uniform
    >>> bayescomp("~a*x", "x", "a", lx=0, ux=1, prior=uniform(0.2, 0.4), alpha=0, prob="~a*x", k=1, iter=40).design.x1
    1.0
    """
    return _search(Statement("bayescomp", model, arguments).bayes("binomial").compound())


def multiple(**arguments: Any) -> Record:
    """Hyun and Wong's design for the Hill model, with the weights ``lambda_`` on D, the ED50 and the MED.

    >>> hill = dict(minDose=0.001, maxDose=1000, inipars=[0.008949, -1.79, 0.137, 1.7], delta=-1)
    >>> round(multiple(lambda_=[0.05, 0.05, 0.9], k=4, iter=100, **hill).design.x2, 5)
    0.00943
    """
    return _search(Statement("multiple", (), arguments).hill())


def update(object: Record, iter: int) -> Record:
    """Go on with a search for ``iter`` more iterations.

    >>> len(update(locally("~a*x", "x", "a", lx=0, ux=1, inipars=1, k=1, iter=5), iter=20).evol)
    25
    """
    return _run(
        object.arg,
        lambda: object.native.resume(iter, progress=object.arg.control.get("trace")),
        len(object.evol) + iter,
    )


bayes_update = update


def plot(x: Record, **arguments: Any) -> Record:
    """Check and draw the design of iteration ``iter``, the last by default; ``evolution`` draws the costs too.

    >>> round(plot(locally("~a*x", "x", "a", lx=0, ux=1, inipars=1, k=1, iter=20)).ELB, 6)
    1.0
    """
    options, call = Statement("plot", (), arguments), x.arg
    options.model, number = call.stated.model, inputs.integer(options.take("iter", len(x.evol)), "iter", 1)
    if number > len(x.evol):
        raise ValueError(f"iter={number}, but the search has {len(x.evol)} iterations.")
    for name in controls.KEYS.keys() - {"ICA_control"}:
        controls.dismiss(name, options.take(name, None))
    defaults = {
        "sensitivity": True,
        "evolution": False,
        "silent": True,
        "calculate_criterion": True,
        "plot_3d": call.control["plot_3d"],
    }
    asked = Record({name: options.take(name, default) for name, default in defaults.items()})
    options.finish()
    record = checks.summary(call.stated, call.whole, call.stated.design(x.evol[number - 1].x, x.evol[number - 1].w))
    if asked.evolution:
        record["axes"] = x.native.plot("convergence")
    if asked.sensitivity:
        record["axes"] = checks.drawn(record.native, asked.plot_3d)
    if not asked.silent:
        print(record)
    return record if asked.calculate_criterion else Record(record, crtval=None)
