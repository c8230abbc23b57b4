"""The problems of ICAOD's manual, from data/icaod-cases.json, through the native interface."""

import json

import numpy as np

from icaopt import Bayes, Design, Local, Minimax, Model, Problem, Robust, Space, criteria, models, priors
from tests.cases import DATA

MANUAL = json.loads((DATA / "icaod-cases.json").read_text())
CASES = {case["id"]: case for case in MANUAL["cases"]}


def problem(name):
    case = CASES[name]
    if name == "multiple_hill":  # its criterion is defined on the log dose
        case = CASES["multiple_4pl_from_hill"]
    predictors, names = [p["name"] for p in case["predictors"]], case["parameters"]["names"]
    if case["mean"]:
        model = Model(case["mean"], predictors, names, family=case["family"])
    else:
        censoring = "fixed" if case["builtin"].endswith("1") else "random"
        model = models.censored_exponential(case["builtin_args"]["tcensor"], censoring=censoring)
    space = {p["name"]: (p["lower"], p["upper"]) for p in case["predictors"]}
    if "fixed_points" in case:
        space = Space(candidates=dict(zip(predictors, np.transpose(case["fixed_points"]), strict=True)))
    return Problem(model, space, uncertainty(case), criterion(case["criterion"]))


def stated(name):
    """Each design stated in the manual, with its entry."""
    convert = np.log if name == "multiple_hill" else np.array
    return [(Design(convert(entry["points"]), entry["w"]), entry) for entry in CASES[name]["designs"]]


def uncertainty(case):
    given = case["parameters"]
    names = given["names"]
    if "values" in given:
        return Local(dict(zip(names, given["values"], strict=True)))
    if "set" in given:
        return Robust(dict(zip(names, np.transpose(given["set"]), strict=True)), given["prob"])
    if "box" in given:
        box = dict(zip(names, zip(given["box"]["lower"], given["box"]["upper"], strict=True), strict=True))
        standardized = case["criterion"].get("standardized", False)
        # This example measures against designs that may lie outside its interval.
        closed = two_point_logistic if case["id"] == "maximin_2pl_wide" else None
        return Minimax(box, standardized, given.get("n_grid"), local_design=closed)
    fixed = given.get("fixed", {})
    return Bayes({**fixed, tuple(name for name in names if name not in fixed): prior(given["prior"])})


def two_point_logistic(a, b):
    return Design([a - 1.5434046 / b, a + 1.5434046 / b])


def prior(given):
    box = {"lower": given["lower"], "upper": given["upper"]}
    match given["type"]:
        case "uniform":
            return priors.uniform(**box)
        case "normal":
            return priors.normal(given["mu"], cov=given["sigma"], **box)
        case "student":
            return priors.student(given["mean"], scale_matrix=given["S"], df=given["df"], **box)
    return priors.skewnormal(given["xi"], scale_matrix=given["Omega"], alpha=given["alpha"], **box)


def criterion(given):
    match given["name"]:
        case "c":
            return criteria.C(given["target"])
        case "DP":
            return criteria.Compound(["D", criteria.Probability(given["prob"])], [given["alpha"], 1 - given["alpha"]])
        case "multiple":
            delta = given["delta"]
            least_effective = f"(log({-delta} / (theta1 + {delta})) - theta3) / theta2"
            return criteria.Compound(["D", criteria.C("-theta3/theta2"), criteria.C(least_effective)], given["lambda"])
    return given["name"]
