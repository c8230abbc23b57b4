"""From a pilot study to the run sheet for 60 subjects, on the doses that can be made."""

import numpy as np
from scipy.optimize import curve_fit

import icaopt
from icaopt import Design, Levels, Limit, Space


def emax(dose, e0, emax, log_ed50):
    """On the log scale, a normal prior can never make the ED50 negative."""
    return e0 + emax * dose / (np.exp(log_ed50) + dose)


# The pilot data are simulated here.
pilot_doses = np.repeat([0, 10, 50, 200], 8)
responses = emax(pilot_doses, 5, 10, np.log(20)) + np.random.default_rng(7).normal(0, 1.5, len(pilot_doses))
estimate, covariance = curve_fit(emax, pilot_doses, responses, p0=[5, 10, 3])
sigma = np.sqrt(np.sum((responses - emax(pilot_doses, *estimate)) ** 2) / (len(responses) - 3))

model = icaopt.Model(emax, predictors="dose")
space = Space({"dose": Levels([0, 5, 10, 25, 50, 100, 150, 200])}, limits=[Limit({"dose": 0}, at_least=0.2)])
result = icaopt.bayes(model, space, prior=(estimate, covariance), rng=1)
print(result)

equally_spaced = Design([0, 50, 100, 150, 200])
print(f"\nThe equally spaced plan has efficiency {result.problem.efficiency(equally_spaced, result.design):.2f}.\n")

plan = result.exact(60)
print(plan, result.problem.precision(plan, sigma=sigma), plan.run_sheet(rng=2024), sep="\n\n")
plan.run_sheet(rng=2024).to_csv("run_sheet.csv")
