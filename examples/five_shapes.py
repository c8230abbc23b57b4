"""Which doses serve a trial in which the shape of the dose-response curve is the main doubt?

The five shapes follow Dette, Bretz, Pepelyshev and Pinheiro (2008). Each rises by 0.4 from placebo to the top dose.
"""

import icaopt
from icaopt import Aim, Design, Model, criteria

shapes = {
    "linear": ("e0 + slope*dose", {"e0": 0, "slope": 0.4 / 150}),
    "Emax": ("e0 + emax*dose/(ed50 + dose)", {"e0": 0, "emax": 0.4667, "ed50": 25}),
    "exponential": ("e0 + e1*(exp(dose/delta) - 1)", {"e0": 0, "e1": 0.08265, "delta": 85}),
    "log-linear": ("e0 + slope*log(dose + 1)", {"e0": 0, "slope": 0.07972}),
    "logistic": ("e0 + emax*expit((dose - ed50)/delta)", {"e0": -0.004, "emax": 0.404, "ed50": 50, "delta": 10.88}),
}
# Whichever shape is true, the trial is to locate the smallest dose that beats placebo by 0.2.
target = criteria.TargetDose(0.2)
aims = [Aim(Model(formula, "dose"), guess, target, name=name) for name, (formula, guess) in shapes.items()]

result = icaopt.compromise(aims, {"dose": (0, 150)}, combine="worst", rng=1)
print(result)

usual = Design([0, 10, 25, 50, 100, 150])
print(f"\nEqual groups at six doses have efficiency {result.problem.efficiency(usual, result.design):.2f}.\n")
print(result.exact(120, step=5, rng=1))

result.plot("curves").figure.savefig("five_shapes.png", dpi=150)
result.save("five_shapes.json")
