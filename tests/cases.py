"""The reference problems of data/cases.json, as icaopt problems."""

import json
from pathlib import Path

from icaopt import Bayes, Design, Levels, Local, Minimax, Model, Problem, Robust, criteria

DATA = Path(__file__).parent / "data"
CASES = json.loads((DATA / "cases.json").read_text())["cases"]
# The runs of the ICAOD paper, with its numbers of points.
PAPER = {"log1": 2, "log3": 3, "log4": 2, "log5": 3, "sig1": 5, "sig2": 6, "twoPL1": 2, "twoPL2": 3}


def problem(name):
    case = CASES[name]
    model = Model(case["formula"], list(case["space"]), case["parameters"], family=case["family"])
    space = {"x": Levels(case["points"])} if "points" in case else case["space"]
    uncertainty = {
        "locally": lambda: Local(case["theta"]),
        "minimax": lambda: Minimax(case["theta"], standardized=case.get("standardized", False)),
        "bayes": lambda: Bayes(case["prior"]),
        "robust": lambda: Robust(case["thetas"], case["probs"]),
    }[case["kind"]]()
    criterion = criteria.C(case["target"]) if "target" in case else case.get("criterion", "D")
    return Problem(model, space, uncertainty, criterion)


def best(name):
    return Design(CASES[name]["best"]["points"], CASES[name]["best"]["weights"])
