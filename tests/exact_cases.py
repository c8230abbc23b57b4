"""Linear models with the best design of n runs that is known, by log det XᵀX. A factor without levels is on [−1, 1]."""

import itertools
import json

import numpy as np

from icaopt import Levels, Model
from tests.cases import DATA

CASES = json.loads((DATA / "exact-cases.json").read_text())


def names(case):
    return [f"x{i}" for i in range(case.get("factors") or len(case["categorical"]))]


def model_and_space(case):
    factors = names(case)
    if "categorical" in case:
        levels = {name: [f"L{i}" for i in range(size)] for name, size in zip(factors, case["categorical"], strict=True)}
        return Model.linear(" + ".join(factors), levels=levels), {}
    terms = [f"({' + '.join(factors)})**{2 if case['terms'] in ('interactions', 'quadratic') else 1}"]
    if case["terms"] in ("squares", "quadratic"):
        terms += [f"I({name}**2)" for name in factors]
    values = Levels(case["levels"]) if "levels" in case else (-1, 1)
    return Model.linear(" + ".join(terms)), dict.fromkeys(factors, values)


def design_matrix(case, runs):
    """Without the library. A categorical factor is given by the number of its level, from 0."""
    if "categorical" in case:
        columns = [runs[:, i] == level for i, size in enumerate(case["categorical"]) for level in range(1, size)]
    else:
        columns = list(runs.T)
    if case["terms"] in ("interactions", "quadratic"):
        columns += [a * b for a, b in itertools.combinations(runs.T, 2)]
    if case["terms"] in ("squares", "quadratic"):
        columns += list(runs.T**2)
    return np.column_stack([np.ones(len(runs)), *columns])


def efficiency(case, runs):
    """Against the best design known."""
    assert len(runs) == case["n"]
    rows = design_matrix(case, runs)
    return float(np.exp((np.linalg.slogdet(rows.T @ rows)[1] - case["logdet"]) / rows.shape[1]))


def runs_of(design):
    return design.points.repeat(design.counts, axis=0)
