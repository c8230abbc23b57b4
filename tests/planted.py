"""Problems with a narrow bump at a random place, whose true efficiencies are worked out without the library."""

from dataclasses import dataclass

import numpy as np

from icaopt import Design, Local, Model, Problem
from icaopt.arrays.patterns import product

NAMES = ("x", "y", "z")
SHAPES = {  # of the squared distance in widths; each is 1 at the centre
    "exp(-({}))": lambda u: np.exp(-u),
    "1/(1 + {})": lambda u: 1 / (1 + u),
    "max(0, 1 - ({}))": lambda u: np.maximum(0, 1 - u),
    "(({}) < 1)": lambda u: (u < 1) * 1.0,
}


@dataclass
class Planted:
    """A plane on the unit cube, whose first slope is larger by ``height`` at the top of the bump."""

    shape: str
    centre: np.ndarray
    width: float
    height: float

    @property
    def names(self):
        return NAMES[: len(self.centre)]

    def problem(self):
        distance = " + ".join(
            f"(({n} - {c!r})/{self.width!r})**2" for n, c in zip(self.names, self.centre.tolist(), strict=True)
        )
        terms = [f"bx*(x + {self.height!r}*{self.shape.format(distance)})", *(f"b{n}*{n}" for n in self.names[1:])]
        model = Model(" + ".join(["a", *terms]), self.names)
        return Problem(model, dict.fromkeys(self.names, (0, 1)), Local(dict.fromkeys(model.parameters, 1.0)))

    def corners(self):
        """The optimal design if there were no bump."""
        return Design(product([np.array([0.0, 1.0])] * len(self.centre)))

    def rows(self, points):
        bump = SHAPES[self.shape](np.square((points - self.centre) / self.width).sum(axis=1))
        return np.column_stack([np.ones(len(points)), points[:, 0] + self.height * bump, points[:, 1:]])

    def highest_true_bound(self, design):
        """p/max d over the corners and the top of the bump. No bound from the design's own tangent can exceed it."""
        own, others = self.rows(design.points), self.rows(np.vstack([self.corners().points, self.centre]))
        inverse = np.linalg.inv(own.T @ (own * design.weights[:, None]))
        return own.shape[1] / ((others @ inverse) * others).sum(axis=1).max()


def plant(seed):
    rng = np.random.default_rng(seed)
    centre = rng.uniform(0.05, 0.95, 1 + seed % 3)
    width = 1e-7 if seed % 2 else float(10 ** rng.uniform(-7, -2))
    return Planted(list(SHAPES)[rng.integers(len(SHAPES))], centre, width, float(rng.uniform(1.0, 3.0)))
