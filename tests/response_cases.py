"""The problems of data/response-cases.json."""

import json

import numpy as np

import icaopt
from icaopt import Levels, Model, criteria
from tests.cases import DATA

CASES = json.loads((DATA / "response-cases.json").read_text(encoding="utf-8"))["cases"]


def problem(name):
    case = CASES[name]
    model = Model(predictors=list(case["space"]), **case["model"])
    space = {key: tuple(own) if isinstance(own, list) else Levels(own["levels"]) for key, own in case["space"].items()}
    criterion = criteria.C(case["target"]) if "target" in case else "D"
    return icaopt.Problem(model, space, icaopt.Local(case["theta"]), criterion)


def efficiency(name, value):
    """Of a design with this value of the criterion, against the best known one."""
    case = CASES[name]
    if "target" in case:
        return np.exp(case["best"]["value"]) / value
    return np.exp((case["best"]["value"] - value) / len(case["theta"]))
