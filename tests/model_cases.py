"""The problems of data/model-cases.json."""

import json

import numpy as np

import icaopt
from icaopt import Aim, Design, Levels, Model, Robust, criteria
from tests.cases import DATA

CASES = json.loads((DATA / "model-cases.json").read_text(encoding="utf-8"))["cases"]
COMBINE = {"single": "sum", "mean": "mean", "maximin": "worst", "constrained": "mean"}


def space(name):
    return {
        key: tuple(own) if isinstance(own, list) else Levels(own["levels"]) for key, own in CASES[name]["space"].items()
    }


def aims(name):
    case = CASES[name]
    models = {key: Model(predictors=list(case["space"]), **own) for key, own in case["models"].items()}
    found = []
    for aim in case["aims"]:
        options = {key: aim[key] for key in ("weight", "at_least") if key in aim}
        if "pairs" not in aim:
            criterion = criteria.C(aim["target"]) if "target" in aim else "D"
            found.append(Aim(models[aim["model"]], aim["theta"], criterion, **options))
        for pair in aim.get("pairs", []):
            weights = np.array(pair["weights"])
            criterion = getattr(criteria, aim["criterion"])(models[pair["rival"]], within=pair["box"])
            theta = Robust(pair["theta"], weights / weights.sum())
            found.append(Aim(models[pair["true"]], theta, criterion, **{"weight": weights.sum()} | options))
    return found


def solve(name, **options):
    stated = aims(name)
    if len(stated) > 1:
        return icaopt.compromise(stated, space(name), combine=COMBINE[CASES[name]["combine"]], **options)
    (aim,) = stated
    return icaopt.Problem(aim.model, space(name), aim.uncertainty, aim.criterion).solve(**options)


def best_design(name):
    best = CASES[name]["best"]
    return Design(best["points"], np.array(best["weights"]) / sum(best["weights"]), names=list(CASES[name]["space"]))


def efficiency(name, value):
    """Of a design with this value of the library's criterion, against the best known one."""
    case = CASES[name]
    best = case["best"]["value"]
    if case["combine"] == "single":
        return -value / best
    if case["combine"] == "mean":
        return np.exp(best / sum(aim["weight"] for aim in case["aims"]) - value)
    unit = 1 if case["combine"] == "maximin" else case["aims"][0]["optimum"]
    return np.exp(-value) / unit / best
