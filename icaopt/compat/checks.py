"""ICAOD's checks of a given design, and its efficiencies. Arguments go by ICAOD's names."""

import time
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.certificate import Certificate
from icaopt.compat import callbacks
from icaopt.compat.arguments import Statement
from icaopt.design import Design
from icaopt.problem import Problem


class Record(dict[str, Any]):
    """An R list: its entries can be read as ``record.x`` or as ``record["x"]``. It prints as its native result."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"There is no entry {name!r}; there are {', '.join(self)}.") from None

    def __repr__(self) -> str:
        return repr(self["native"]) if "native" in self else super().__repr__()


def reported(certificate: Certificate) -> float:
    """ICAOD reports a standardized criterion as the least efficiency."""
    efficiency = certificate._record.worst_efficiency
    return certificate.value if efficiency is None else efficiency


def drawn(certificate: Certificate, plot_3d: str) -> Any:
    surface = (
        inputs.choice(plot_3d, {"lattice": False, "rgl": True}, "plot_3d") and certificate.design.points.shape[1] == 2
    )
    return certificate.plot("surface" if surface else "sensitivity")


def summary(stated: Statement, problem: Problem, design: Design) -> Record:
    started = time.perf_counter()
    certificate = problem.verify(design)
    if stated.sensfunc is not None:
        callbacks.compare(stated.sensfunc, problem, design, stated.by_name)
    record = Record(type=certificate._record.approach, max_deriv=certificate.max_sensitivity, ELB=certificate.elb)
    if certificate.worst_cases is not None:
        record.update(
            optima=np.array([list(case.values()) for case in certificate.worst_cases]), mu=certificate.measure
        )
    if certificate.peak is not None:
        record.update(pointval=certificate.sensitivity(design.points))
    return Record(record, crtval=reported(certificate), time=time.perf_counter() - started, native=certificate)


def _check(stated: Statement, x: str = "x") -> Record:
    design, space = stated.design(stated.take(x), stated.take("w")), stated.space()
    plot, plot_3d, silent = (
        stated.take("plot_sens", False),
        stated.take("plot_3d", "lattice"),
        stated.take("silent", True),
    )
    with_value = stated.take("calculate_criterion", True)
    stated.finish()
    record = summary(stated, stated.problem(space), design)
    if plot:
        record["axes"] = drawn(record.native, plot_3d)
    if not silent:
        print(record)
    return record if with_value else Record(record, crtval=None)


def senslocally(*model: Any, **arguments: Any) -> Record:
    """Check a design at ``inipars``. The result has ``ELB``, ``max_deriv`` and ``crtval``.

    >>> check = senslocally("~a + b*x", "x", ["a", "b"], x=[-1, 0, 1], w=[1/3] * 3, lx=-1, ux=1, inipars=[0, 1])
    >>> round(check.ELB, 6)
    0.8
    """
    return _check(Statement("senslocally", model, arguments).local().user_criterion())


def sensminimax(*model: Any, **arguments: Any) -> Record:
    """Check a design on the box from ``lp`` to ``up``. The result adds ``optima`` and ``mu``.

    >>> sensminimax("~exp(-b*x)", "x", "b", x=0.5, w=1, lx=0, ux=3, lp=1, up=2).optima
    array([[2.]])
    """
    return _check(Statement("sensminimax", model, arguments).minimax().user_criterion())


def sensrobust(*model: Any, **arguments: Any) -> Record:
    """Check a design on the rows of ``parset``, with the probabilities ``prob``.

    >>> round(sensrobust("~exp(-b*x)", "x", "b", x=1, w=1, lx=0, ux=3, parset=[[0.5], [1.5]], prob=[0.5, 0.5]).ELB, 6)
    1.0
    """
    return _check(Statement("sensrobust", model, arguments).robust().user_criterion())


def sensbayes(*model: Any, **arguments: Any) -> Record:
    """Check a design under ``prior``.

    >>> from icaopt.compat import uniform
    >>> round(sensbayes("~exp(-b*x)", "x", "b", x=1, w=1, lx=0, ux=3, prior=uniform(0.5, 1.5)).crtval, 6)
    2.0
    """
    return _check(Statement("sensbayes", model, arguments).bayes().user_criterion())


def senslocallycomp(*model: Any, **arguments: Any) -> Record:
    """Check a design for the DP criterion, with the weight ``alpha`` on D and the success probability ``prob``.

    >>> round(senslocallycomp("~a*x", "x", "a", x=1, w=1, lx=0, ux=1, inipars=1, alpha=0.5, prob="~x/2").ELB, 6)
    1.0
    """
    return _check(Statement("senslocallycomp", model, arguments).local().compound())


def sensbayescomp(*model: Any, **arguments: Any) -> Record:
    """Check a design for the DP criterion under ``prior``. The family is binomial by default.

    >>> from icaopt.compat import uniform
    >>> check = sensbayescomp("~a*x", "x", "a", x=1, w=1, lx=0, ux=1, prior=uniform(0.2, 0.4), alpha=0, prob="~a*x")
    >>> round(check.ELB, 6)
    1.0
    """
    return _check(Statement("sensbayescomp", model, arguments).bayes("binomial").compound())


def sensmultiple(**arguments: Any) -> Record:
    """Check a design for the three aims of `multiple`.

    >>> hill = dict(minDose=0.001, maxDose=1000, inipars=[0.008949, -1.79, 0.137, 1.7], delta=-1)
    >>> doses, weights = [0.001, 0.009426562, 0.01973041, 1000], [0.4806477, 0.40815, 0.06114173, 0.05006055]
    >>> round(sensmultiple(dose=doses, w=weights, lambda_=[0.05, 0.05, 0.9], **hill).crtval, 5)
    2.57228
    """
    return _check(Statement("sensmultiple", (), arguments).hill(), "dose")


def _efficiency(stated: Statement, kinds: dict[str, bool]) -> float:
    if inputs.choice(stated.take("type", "D"), kinds, "type"):
        stated.criterion = stated.probability()
    first, second = (stated.design(stated.take(f"x{i}"), stated.take(f"w{i}")) for i in (1, 2))
    stated.finish()
    points = np.concatenate([first.points, second.points])
    space = dict(zip(stated.model.predictors, zip(points.min(axis=0), points.max(axis=0), strict=True), strict=True))
    return stated.problem(space).efficiency(first, second)


def leff(*model: Any, **arguments: Any) -> float:
    """The efficiency of the design (``x1``, ``w1``) against (``x2``, ``w2``) at ``inipars``; ``type`` "D" or "PA".

    >>> round(leff("~a*x", "x", "a", inipars=1, x1=1, w1=1, x2=2, w2=1), 6)
    0.25
    """
    return _efficiency(Statement("leff", model, arguments).local(), {"D": False, "PA": True})


def beff(*model: Any, **arguments: Any) -> float:
    """As `leff`, under ``prior``.

    >>> from icaopt.compat import uniform
    >>> round(beff("~a*x", "x", "a", prior=uniform(1, 2), x1=1, w1=1, x2=2, w2=1), 6)
    0.25
    """
    return _efficiency(Statement("beff", model, arguments).bayes(), {"D": False, "PA": True})


def meff(*model: Any, **arguments: Any) -> float:
    """As `leff`, in the worst case between ``lp`` and ``up``. With ``standardized``, it needs ``localdes``.

    >>> round(meff("~a*x", "x", "a", lp=1, up=2, x1=1, w1=1, x2=2, w2=1), 6)
    0.25
    """
    if arguments.get("standardized") and arguments.get("localdes") is None:
        raise TypeError(
            "meff() has no design space in which to find local optima, so standardized=True needs localdes."
        )
    return _efficiency(Statement("meff", model, arguments).minimax(), {"D": False})
