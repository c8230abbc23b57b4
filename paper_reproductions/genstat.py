"""Genstat's procedure AFNONLINEAR (van den Berg): its example, the negative exponential on a grid.

The manual prints no result. The optimum is {0, 1/B} with equal weights, whose value is 2 + log 4.
"""

import math

import numpy as np

import icaopt
from icaopt import Design, Fedorov, Levels, Model
from paper_reproductions.ledger import Ledger, panels


def reproduce(ledger: Ledger) -> None:
    # As in the example: the user's own derivatives, a grid, and a poor start.
    model = Model(lambda x, B, C: np.exp(-B * x) + C, "x", gradient=lambda x, B, C: [-x * np.exp(-B * x), 1])
    grid, theta, start = {"x": Levels(np.arange(51) / 10)}, {"B": 1, "C": 5}, Design([3, 4], [0.6, 0.4])
    for step in ("halving", "line search"):
        result = icaopt.locally(
            model, grid, theta, solver=Fedorov(step=step), initial=start, target_elb=1 - 5e-7, progress=False
        )
        ledger.match(f"{step}: value", 2 + math.log(4), result.value, 1e-5)
        ledger.match(f"{step}: number of points", 2, len(result.design), 0)
        for point, found, weight in zip((0, 1), result.design.points[:, 0], result.design.weights, strict=False):
            ledger.match(f"{step}: point {point}", point, found, 0)
            ledger.match(f"{step}: weight at {point}", 0.5, weight, 1e-4)
    figure, (ax,) = panels(1, 1)
    result.plot("prediction", ax=ax)
    ledger.save(figure, "prediction")
