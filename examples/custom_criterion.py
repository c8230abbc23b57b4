"""A criterion of your own: Kiefer's Φ₂ on the relative errors, which lies between A and E."""

import numpy as np

import icaopt
from icaopt import criteria


def phi_2(information: np.ndarray, theta: dict[str, float]) -> float:
    sizes = np.array(list(theta.values()))
    relative_covariance = np.linalg.inv(information) / np.outer(sizes, sizes)
    return np.sqrt(np.sum(relative_covariance**2))


model = icaopt.Model("a * exp(-b*t)", predictors="t")
thetas = [{"a": 10, "b": 0.2}, {"a": 10, "b": 1.5}]
criterion = criteria.Custom(phi_2, convex=True, scale="inverse")
print(icaopt.robust(model, {"t": (0, 12)}, thetas, criterion=criterion, rng=1))
