"""Which doses best locate the dose that beats placebo by 0.2, when the Emax curve is only roughly known?"""

from scipy import stats

import icaopt
from icaopt import Design, criteria

model = icaopt.Model("e0 + emax*dose / (ed50 + dose)", predictors="dose")
prior = {"e0": 0, "emax": (0.45, 0.9), "ed50": stats.lognorm(0.4, scale=25)}
target_dose = criteria.C("0.2*ed50 / (emax - 0.2)")

result = icaopt.bayes(model, {"dose": (0, 150)}, prior, criterion=target_dose, rng=1)
print(result)

usual = Design([0, 10, 25, 50, 100, 150])
print(f"\nEqual groups at six doses have efficiency {result.problem.efficiency(usual, result.design):.2f}.")
result.plot().figure.savefig("dose_finding.png", dpi=150)
