"""One solve of a system with its sensitivities, by the library's integrator and by others; and memory over many.

    python -m benchmarks.integrators

The others get the rates and their exact Jacobian as tapes, which is the quickest that they can be called from Python.
They also get the times in advance, where the library's solution serves any time afterwards. CVODE runs if the package
scikit-sundae is installed.
"""

import importlib.util
import resource
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import integrate

from benchmarks import equations
from benchmarks.timing import duration, header, median_seconds, row
from icaopt import Problem
from icaopt.arrays import Array
from icaopt.equations import assembly, solutions
from icaopt.equations.system import Quantity
from icaopt.tolerances import validity

TOLERANCE = validity.ODE_LEVELS[0].tolerance
BATCH = 200
SOLVES_FOR_MEMORY = 500_000


class Case:
    def __init__(self, problem: Problem) -> None:
        evaluator = problem._compiled.evaluator
        self.request = evaluator.model.responses[0].solutions.request
        self.settings = np.vstack([[0.0], evaluator.central])
        self.times = np.linspace(0, self.request.horizon, 25)
        system = self.request.task.system
        self.layout = system.layout
        symbolic = assembly._Symbolic(system.text)
        traced = assembly._Trace(symbolic, self.layout, staged=False)
        rates, n = [traced.value(rate) for rate in symbolic.rates], self.layout.states
        self._rates = traced.quantity(map(traced.columns, rates), n * self.layout.columns)
        self._jacobian = traced.quantity([[traced.by_states(r).get(i, 0.0) for i in range(n)] for r in rates], n, n)
        self._variables = np.zeros((self.layout.size, 1))
        self._variables[self.layout.settings] = self.settings
        self.start = system.initial(self._variables).ravel()
        units = np.append(1, 1 / evaluator.central[:, 0])
        self.floor = np.tile(units, n) * TOLERANCE * validity.ODE_LEVELS[0].depth * np.abs(self.start).max()

    def _at(self, quantity: Quantity, time: float, extended: Array) -> Array:
        self._variables[0], self._variables[self.layout.extended, 0] = time, extended
        return quantity(self._variables)[..., 0]

    def rates(self, time: float, extended: Array) -> Array:
        return self._at(self._rates, time, extended)

    def jacobian(self, time: float, extended: Array) -> Array:
        return np.kron(self._at(self._jacobian, time, extended), np.eye(self.layout.columns))

    def observed(self, course: Array) -> Array:
        return course.reshape(len(course), self.layout.states, -1)[:, list(self.request.observed)]


def ours(case: Case, count: int = 1, level: int = 0) -> Array:
    solution = solutions.solve(case.request._replace(level=level), case.settings.repeat(count, axis=1))
    values = solution.at(np.tile(case.times, count), np.arange(count).repeat(len(case.times)))
    return values.T[: len(case.times)].reshape(len(case.times), len(case.request.observed), -1)


def lsoda(case: Case) -> Array:
    options = {"rtol": TOLERANCE, "atol": case.floor, "mxstep": 10**6, "tfirst": True}
    return case.observed(integrate.odeint(case.rates, case.start, case.times, Dfun=case.jacobian, **options))


def radau(case: Case) -> Array:
    options = {"rtol": TOLERANCE, "atol": case.floor, "jac": case.jacobian, "t_eval": case.times}
    return case.observed(integrate.solve_ivp(case.rates, case.times[[0, -1]], case.start, "Radau", **options).y.T)


def cvode(case: Case) -> Array:
    from sksundae.cvode import CVODE

    def rates(time: float, extended: Array, out: Array) -> None:
        out[:] = case.rates(time, extended)

    def jacobian(time: float, extended: Array, _: Array, out: Array) -> None:
        out[:] = case.jacobian(time, extended)

    solver = CVODE(rates, jacfn=jacobian, rtol=TOLERANCE, atol=case.floor, max_num_steps=10**6)
    return case.observed(solver.solve(case.times, case.start).y)


def cell(solve: Callable[[Case], Array], case: Case, count: int = 1) -> str:
    """The time for one trajectory, and the largest error as a share of its column, against the tightest level."""
    seconds, values = median_seconds(lambda _: solve(case), 3)
    reference = ours(case, level=len(validity.ODE_LEVELS) - 1)
    errors = np.abs(values - reference).max(axis=(0, 1)) / np.abs(reference).max(axis=(0, 1))
    return f"{duration(seconds / count)}, {errors.max():.0e}"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    others = {"SciPy's LSODA": lsoda, "SciPy's Radau": radau}
    if importlib.util.find_spec("sksundae"):
        others["SUNDIALS CVODE"] = cvode
    else:
        print("scikit-sundae is not installed, so CVODE is left out.")
    cases = {
        "Michaelis-Menten elimination": Case(equations.saturable()),
        "Boehm's STAT5 model": Case(equations.boehm()),
        "20 states and 20 parameters, saturating": Case(equations.pathway(saturates=True)),
    }

    model = equations.saturable().model
    header("Trajectories solved", "Peak memory")
    kept = solutions.Solutions(cases["Michaelis-Menten elimination"].request, together=500)
    rng = np.random.default_rng(0)
    for solved in range(1000, SOLVES_FOR_MEMORY + 1, 1000):
        kept.states(np.ones((1, 1, 1)), rng.uniform(1, 2, (len(model.parameters), 1, 1000)))
        if solved in (SOLVES_FOR_MEMORY // 5, SOLVES_FOR_MEMORY):
            row([f"{solved:,}", f"{peak_megabytes():.0f} MB"])

    header("System", "icaopt", f"icaopt, {BATCH} together", *others)
    for name, case in cases.items():
        in_a_batch = cell(partial(ours, count=BATCH), case, BATCH)
        row([name, cell(ours, case), in_a_batch, *(cell(solve, case) for solve in others.values())])


if __name__ == "__main__":
    main()
