"""Small problems in the solvers' terms, whose answers are known."""

import numpy as np

from icaopt import Local, Model, Problem
from icaopt.domains.measures import DesignMeasure
from icaopt.objective import EXACT
from icaopt.polish.restrictions import DesignRestrictions
from icaopt.polish.task import DescentTask
from icaopt.runtime.deadline import NO_DEADLINE

LINE = Model("a + b*x", "x")
QUADRATIC = Model("a + b*x + c*x**2", "x")  # on [−1, 1], D-optimal with equal weights at −1, 0 and 1
INTERVAL = {"x": (-1, 1)}


def compiled(model, space=INTERVAL, uncertainty=None, criterion="D"):
    return Problem(model, space, uncertainty or Local(dict.fromkeys(model.parameters, 1)), criterion)._compiled


def objective_of(*arguments, **options):
    return compiled(*arguments, **options).refiner.initial


def measure(points, weights=None):
    points = np.array(points, float).reshape(len(points), -1)
    return DesignMeasure.uniform(points) if weights is None else DesignMeasure(points, np.array(weights, float))


def task_of(objective):
    return DescentTask(objective, EXACT, DesignRestrictions(), NO_DEADLINE, precision=1e-13)
