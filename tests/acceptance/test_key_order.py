"""A saved result means the same in whatever order its keys stand."""

import json
import random

import numpy as np
import pytest

import icaopt
from icaopt import Bayes, InputWarning, Levels, Limit, Local, Minimax, Model, Problem, Robust, Space, criteria, priors
from tests.cases import DATA
from tests.release_1 import check

RANGE = {"x": (0, 5)}
CURVE = Model("top*exp(-rate*x) + base", "x")
GUESS = {"top": 1, "rate": 1, "base": 0}
ARMS = Model("a + b*x + c*dose", "x dose")
PRIORS = {
    "matrix": priors.normal({"rate": 1, "top": 2, "base": 0}, cov=[[0.01, 0.01, 0], [0.01, 0.09, 0], [0, 0, 0.04]]),
    "lists": priors.uniform({"top": 1, "rate": 3, "base": 5}, [2, 4, 6]),
    "slant": {"base": 0, ("rate", "top"): priors.skewnormal({"top": 2, "rate": 1}, alpha=[3, 0], scale=0.1)},
}
PROBLEMS = {
    **{name: lambda prior=prior: Problem(CURVE, RANGE, Bayes(prior)) for name, prior in PRIORS.items()},
    "levels": lambda: Problem(
        ARMS,
        Space(
            RANGE | {"dose": Levels({"low": 1, "high": 9, "a bit": 2})},
            limits=Limit({"x": (0, 2), "dose": "a bit"}, at_least=0.1),
        ),
        Local(dict.fromkeys("cab", 1)),
        criteria.C({"c": 1, "a": 2}),
        past={"x": [1, 2], "dose": ["low", "high"]},
        n=9,
    ),
    "candidates": lambda: Problem(
        ARMS, Space(candidates={"x": [0, 1, 3, 4], "dose": ["z", "y", "y", "z"]}), Local(dict.fromkeys("abc", 1))
    ),
    "scenarios": lambda: Problem(CURVE, RANGE, Robust({"rate": [1, 3], "top": [2, 1], "base": [0, 1]})),
    "worst cases": lambda: Problem(CURVE, RANGE, Minimax({"rate": (1, 3), "base": 0, "top": (4, 5)})),
    "states": lambda: Problem(
        Model.from_ode(
            {"gut": "-ka*gut", "C": "ka*gut - ke*C"}, {"gut": "D", "C": "c"}, "C", "x", constants={"c": 0, "D": 5}
        ),
        RANGE,
        Local({"ke": 0.3, "ka": 2}),
    ),
}
ORDERS = {
    "sorted": sorted,
    "reversed": lambda keys: keys[::-1],
    "shuffled": lambda keys, rng=random.Random(0): rng.sample(keys, len(keys)),  # noqa: B008 (one stream for all)
}


def reordered(value, order):
    if isinstance(value, dict):
        return {key: reordered(value[key], order) for key in order(list(value))}
    return [reordered(entry, order) for entry in value] if isinstance(value, list) else value


def in_format_1(value):
    """As release 1 wrote it: values by name are JSON objects."""
    if isinstance(value, list):
        return list(map(in_format_1, value))
    if not isinstance(value, dict):
        return value
    if value.get("$") == "mapping" and all(isinstance(key, str) for key, _ in value["items"]):
        value = dict(value["items"])
    return {key: 1 if key == "version" else in_format_1(entry) for key, entry in value.items()}


@pytest.fixture
def load(tmp_path):
    def loaded(document, **given):
        (tmp_path / "copy.json").write_text(json.dumps(document))
        return icaopt.load(tmp_path / "copy.json", **given)

    return loaded


@pytest.fixture
def saved(tmp_path):
    def document(result):
        result.save(tmp_path / "saved.json")
        return json.loads((tmp_path / "saved.json").read_text())

    return document


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_file_is_read_alike_in_any_order(name, load, saved):
    result = PROBLEMS[name]().solve(rng=0, progress=False)
    document = saved(result)
    assert saved(load(in_format_1(document))) == document
    for order in ORDERS.values():
        loaded = load(reordered(document, order))
        assert (str(loaded), repr(loaded.problem), saved(loaded)) == (str(result), repr(result.problem), document)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_order_is_recovered_in_format_1(name, load, saved):
    result = PROBLEMS[name]().solve(rng=0, progress=False)
    other = result.history[0].design
    for order in ORDERS.values():
        loaded = load(reordered(in_format_1(saved(result)), order))
        assert str(loaded) == str(result)
        assert loaded.problem.value(other) == pytest.approx(result.problem.value(other), rel=1e-6)


@pytest.mark.parametrize(
    "path", [*sorted((check.HERE / "saved").glob("*.json")), DATA / "format-1.json"], ids=lambda p: p.stem
)
def test_the_files_of_release_1_are_read_alike_in_any_order(path, load):
    original = check.load(path.stem) if path.stem == "python-function" else icaopt.load(path)
    given = {"model": original.problem.model} if path.stem == "python-function" else {}
    for order in ORDERS.values():
        loaded = load(reordered(json.loads(path.read_text()), order), **given)
        assert (str(loaded), loaded.history) == (str(original), original.history)
        assert loaded.problem.value(loaded.design) == pytest.approx(original.value, rel=1e-4)


@pytest.mark.parametrize("path", sorted((check.HERE / "saved").glob("*.json")), ids=lambda path: path.stem)
def test_migrating_a_file_loses_nothing(path, saved):
    old, new = json.loads(path.read_text()), in_format_1(saved(icaopt.load(path)))
    assert old.pop("certificate").items() <= new.pop("certificate").items()
    assert new == old


def test_the_file_of_format_2_opens_whole():
    """Never regenerate this file: it stands for those that users have saved."""
    result = icaopt.load(DATA / "format-2.json")
    slope, ed50 = np.meshgrid(*(np.polynomial.hermite_e.hermegauss(30)[0],) * 2)
    slope, ed50, mass = 2 + 0.1 * slope, 0.5 * ed50, np.outer(*(np.polynomial.hermite_e.hermegauss(30)[1],) * 2)
    shift = result.design.points[:, 0] - ed50[..., None]
    rows = np.stack([shift, slope[..., None] + 0 * shift], -1) / (2 * np.cosh(slope[..., None] * shift / 2))[..., None]
    values = -np.linalg.slogdet(np.einsum("...ki,k,...kj->...ij", rows, result.design.weights, rows))[1]
    assert result.problem.value(result.design) == pytest.approx(np.average(values, weights=mass), abs=1e-5)


def test_the_names_of_a_prior_alone_may_have_been_reordered(load):
    document = in_format_1(json.loads((DATA / "format-2.json").read_text()))
    prior = document["problem"]["uncertainty"]["prior"]
    prior["mean"] = reordered(prior["mean"], sorted)
    assert "mean={'slope': 2.0, 'ed50': 0.0}" in repr(load(document).problem.uncertainty)


def test_an_order_that_the_value_cannot_tell_draws_a_warning(load, saved):
    prior = priors.normal({"b": 0, "a": 0}, sd=[1, 2])  # a line's information depends on neither
    document = in_format_1(saved(icaopt.bayes(Model("a + b*x", "x"), RANGE, prior, rng=0)))
    assert "mean={'b': 0.0, 'a': 0.0}" in repr(load(document).problem.uncertainty)
    with pytest.warns(InputWarning, match="have been reordered"):
        load(reordered(document, sorted))


def test_a_prior_that_is_the_same_in_any_order_draws_none(load, saved):
    prior = priors.normal({"b": 0, "a": 1}, cov=[[1, 0.5], [0.5, 1]])
    result = icaopt.bayes(Model("a + b*x", "x"), RANGE, prior, rng=0)
    assert load(reordered(in_format_1(saved(result)), sorted)).design == result.design


def test_an_order_that_cannot_be_recovered_is_refused(load):
    document = reordered(in_format_1(json.loads((DATA / "format-2.json").read_text())), sorted)
    model, document["problem"]["model"] = load(document).problem.model, {"missing": "a model"}
    with pytest.raises(ValueError, match=r"have been reordered.*load\(path, model=\.\.\.\)"):
        load(document)
    assert "mean={'slope': 2.0, 'ed50': 0.0}" in repr(load(document, model=model).problem.uncertainty)
    document["certificate"]["value"] += 1
    with pytest.raises(ValueError, match=r"have been reordered.*No order"):
        load(document, model=model)
