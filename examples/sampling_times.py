"""When should eight blood samples be drawn, at least half an hour apart, if elimination saturates?"""

from scipy import stats

import icaopt
from icaopt import Design

model = icaopt.Model.from_ode(
    rates={"gut": "-ka*gut", "C": "ka*gut/V - vmax*C/(km + C)"},
    initial={"gut": "dose"},
    observe="C",
    constants={"dose": 300},
    variance="0.1**2 + (0.1*mu)**2",
)
prior = {"ka": stats.lognorm(0.2, scale=1.2), "V": 30, "vmax": (0.8, 1.2), "km": (2, 4)}

result = icaopt.bayes(model, {"t": (0, 24)}, prior, rng=1)
schedule = result.exact(8, min_spacing=0.5)
print(result, schedule, sep="\n\n")

usual = Design([0.5, 1, 2, 4, 6, 8, 12, 24])
print(f"\nThe usual schedule has efficiency {result.problem.efficiency(usual, schedule):.2f} against this one.")
result.plot("prediction").figure.savefig("sampling_times.png", dpi=150)
