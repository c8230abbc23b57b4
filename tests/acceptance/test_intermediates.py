import numpy as np
import pytest

import icaopt
from icaopt import Design, Levels, Model, ModelError

DESIGN = Design({"t": [1, 2, 5], "T": [300, 320, 350]})
THETA = {"A": 2, "k0": 5, "E": 900}


def test_a_name_stands_for_its_formula_in_brackets():
    model = Model("A*exp(-k*t)", "t T", where={"k": "k0/size", "size": "exp(E/T)"})
    t, T = DESIGN.points.T
    k = 5 * np.exp(-900 / T)
    rows = np.exp(-k * t) * np.array([1 + 0 * t, -2 * t * k / 5, 2 * t * k / T])
    assert model.parameters == ("A", "k0", "E")
    assert model.information(DESIGN, THETA) == pytest.approx(rows @ rows.T / 3)


def test_only_whole_names_are_replaced_and_never_a_function_or_a_level():
    where = {"exp": "a + b", "A": 2, "s": "y ~ 1 + mu^2"}
    model = Model("exp*exp(x) + A*AA*(drug == 'A')", "x drug", variance="s", where=where)
    plain = Model("(a + b)*exp(x) + 2*AA*(drug == 'A')", "x drug", variance="1 + mu^2")
    design, theta = Design({"x": [0, 1], "drug": ["A", "B"]}), {"a": 1, "b": 2, "AA": 3}
    assert model.information(design, theta) == pytest.approx(plain.information(design, theta))


def test_levels_in_an_intermediate_are_saved(tmp_path):
    model = Model("top*x/(half + x)", "x drug", where={"top": "a + b*(drug == 'B')"})
    space = {"x": (0, 10), "drug": Levels(["A", "B"])}
    result = icaopt.locally(model, space, {"a": 1, "b": 1, "half": 2}, rng=0, progress=False)
    result.save(tmp_path / "result.json")
    loaded = icaopt.load(tmp_path / "result.json")
    assert (repr(loaded.problem.model), loaded.value) == (repr(model), result.value)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"k": "2*k"}, "by itself: k uses k"),
        ({"k": "j", "j": "k + 1"}, "by itself"),
        ({"K": "a/b"}, "does not use. Did you mean 'k'"),
        ({"t": "a"}, "also a predictor"),
        ({"k =": "a"}, "Give a name alone"),
        ({"k": "a +"}, r"In where\['k'\]: .*missing"),
        ({"k": "n0", **{f"n{i}": f"n{i + 1}*n{i + 1}" for i in range(60)}}, "written out.*the limit is 100,000"),
    ],
)
def test_faulty_intermediates_are_refused(where, message):
    with pytest.raises(ModelError, match=message):
        Model("A*exp(-k*t)", "t", where=where)


def test_a_function_takes_none():
    with pytest.raises(ValueError, match="in a Python function"):
        Model(lambda t, k: k * t, "t", where={"k": "a"})
