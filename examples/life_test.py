"""An accelerated life test: 300 adhesive bonds, for 183 days, to estimate the life by which 10% fail at 50 °C.

The problem follows Meeker and Escobar (1998), Statistical Methods for Reliability Data.
"""

import numpy as np

import icaopt
from icaopt import Design, Model, criteria

# Log life is linear in 1/(k·T) by Arrhenius's law. Its slope is the activation energy, in eV.
model = Model("b0 + energy*11605/(celsius + 273.15)", "celsius", family="weibull", scale="sigma", censoring=183)
guess = {"b0": -16.719, "energy": 0.726, "sigma": 0.6}
log_life = "b0 + energy*11605/323.15 + sigma*log(-log(0.9))"

result = icaopt.locally(model, {"celsius": (50, 120)}, guess, criterion=criteria.C(log_life), rng=1)
print(result)

equally_spaced = Design([60, 80, 100, 120])
print(f"\nFour equally spaced ovens have efficiency {result.problem.efficiency(equally_spaced, result.design):.2f}.\n")

plan = result.exact(300, step={"celsius": 5}, rng=1)
factor = np.exp(1.96 * np.sqrt(plan.value / 300))
print(plan, f"A 95% interval for that life spans a factor of {factor:.2f} each way.", sep="\n\n")

# Most units outlive the test, so check that large-sample theory holds.
print(f"\n{icaopt.simulate(model, plan, theta=guess, rng=1)}")
plan.run_sheet(rng=2024).to_csv("run_sheet.csv")
