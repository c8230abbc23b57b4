"""What must hold for every problem, tried on generated ones."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, example, given, reject, settings
from hypothesis import strategies as st

import icaopt
from icaopt import Bayes, Design, Levels, Local, Minimax, Model, ModelError, Robust
from tests import reference
from tests.generated import audit, generate

quick = settings(
    max_examples=12, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
SMOOTH = ("D", "A", "c", "Ds", "R", "I", "compound")
problems = st.integers(10_000, 10**6).map(lambda seed: generate(seed, ("local", "robust", "bayes", "minimax"), SMOOTH))
# Random draws of these can take long, so they come as fixed examples with few parameters and one predictor.
SPECIAL = [
    generate(seed, [kind], [criterion])
    for seed, kind, criterion in [
        (21, "minimax", "E"),
        (34, "bayes", "E"),
        (8, "local", "G"),
        (14, "robust", "G"),
        (25, "robust", "custom"),
        (27, "minimax", "custom"),
        (22, "standardized", "D"),
        (14, "standardized", "E"),
        (27, "standardized", "A"),
    ]
]


def with_special_cases(test):
    for case in SPECIAL:
        test = example(case=case)(test)
    return test


def solve(problem):
    try:
        return problem.solve(rng=0, progress=False)
    except ModelError as error:
        if "has a tail" in str(error):  # a generated bump can shrink until it falls between the levels
            reject()
        raise


@quick
@given(problems)
@with_special_cases
def test_the_bound_never_exceeds_the_efficiency(case):
    # Unstandardized D, A, c and custom problems meet the plain implementation; for others this checks consistency.
    assert audit(case, solve(case.problem()), np.random.default_rng(0)) == []


@pytest.mark.parametrize(
    "case",
    [case for case in SPECIAL if case.criterion in ("E", "G") and case.kind != "standardized"],
    ids=lambda case: f"{case.criterion}-{case.kind}",
)
def test_the_values_of_e_and_g_agree_with_the_plain_implementation(case):
    design, (thetas, probs) = case.random_design(np.random.default_rng(0), 8), case.nodes()
    plain = reference.Reference(case.formula, case.space, thetas, case.family.replace("_", " "))
    covariance = np.linalg.inv(plain.information(design))
    if case.criterion == "E":
        values = np.linalg.eigvalsh(covariance)[:, -1]
    else:
        values = plain.gains(covariance, np.linspace(*case.space["x"], 100_001)).max(axis=0)
    assert case.problem().value(design) == pytest.approx(values.max() if probs is None else values @ probs, rel=1e-5)


@quick
@given(problems, st.sampled_from([1e-7, 3.0, 1e5]))
@example(generate(22, ["standardized"]), 1e-7)
def test_units_and_order_change_nothing(case, unit):
    case = dataclasses.replace(case, criterion="D")
    x = case.space["x"]
    space = dict(reversed(case.space.items())) | {
        "x": Levels(x.values * unit) if isinstance(x, Levels) else (x[0] * unit, x[1] * unit)
    }
    model = Model(case.formula.replace("(x/", f"(x/{unit}/"), list(space), list(case.theta)[::-1], family=case.family)
    first, second = solve(case.problem()), solve(case.problem(model=model, space=space))
    columns = dict(zip(second.design.names, second.design.points.T, strict=True))
    assert second.value == pytest.approx(first.value, abs=1e-4 * len(case.theta))
    assert first.problem.value(Design(columns | {"x": columns["x"] / unit}, second.design.weights)) == pytest.approx(
        second.value, abs=1e-6
    )


@quick
@given(problems)
@with_special_cases
def test_certainty_in_any_form_gives_the_local_design(case):
    local = case.problem(uncertainty=Local(case.theta))
    best = solve(local).design
    for kind in (
        Bayes(case.theta),
        Minimax({name: (value, value) for name, value in case.theta.items()}),
        Robust([case.theta]),
    ):
        assert local.efficiency(solve(case.problem(uncertainty=kind)).design, best) == pytest.approx(1, abs=1e-4)


@quick
@given(problems)
@with_special_cases
def test_more_runs_never_lower_the_total_information(case):
    assume(case.kind != "standardized")  # that value is relative to local optima, which more runs improve too
    rng = np.random.default_rng(0)
    past, new = Design(solve(case.problem(criterion="D")).design.points), case.random_design(rng, 3)
    values = [case.problem(past=past, n=n).value(new) for n in (1, 2, 30)]
    assert values[2] <= values[1] + 1e-6 * abs(values[1]) and values[1] <= values[0] + 1e-6 * abs(values[0])


@quick
@given(problems)
@with_special_cases
def test_saving_and_loading_is_exact(tmp_path_factory, case):
    result, path = solve(case.problem()), tmp_path_factory.mktemp("saved") / "result.json"
    result.save(path)
    loaded = icaopt.load(path)
    assert (loaded.design, loaded.value, loaded.elb, loaded.history) == (
        result.design,
        result.value,
        result.elb,
        result.history,
    )


PIECES = [
    "x",
    "a",
    "b",
    "lambda",
    "0",
    "1",
    "2.5",
    "1e308",
    "99",
    "-",
    "+",
    "*",
    "/",
    "**",
    "^",
    "(",
    ")",
    ",",
    "==",
    "<",
    " ",
    "'A'",
    "²",
    "~",
]
atoms = st.sampled_from(["x", "a", "b", "0", "1", "-1", "0.5", "1e308", "1e-308", "99", "np.pi"])
calls = st.sampled_from([name for name, count in icaopt.formulas.syntax.FUNCTIONS.items() if count == 1])
formulas = st.recursive(
    atoms,
    lambda inner: (
        st.builds("{}({})".format, calls, inner)
        | st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/^<", "=="]), inner)
    ),
    max_leaves=7,
)


# An error says what is at fault, in whole sentences. If the text cannot be read, it also points at the place.
EXPLANATION = re.compile(
    r"Cannot read the formula: .+\.\n    .+\n +\^"
    r"|The (formula|model|predictor 'x') \S+ .+[.?]"
)


@settings(quick, max_examples=400)
@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
    | formulas
    | formulas.map("a*x + {}".format)
)
def test_any_text_gives_a_model_or_our_own_error(text):
    try:
        model = Model(text, "x")
        matrix = model.information([0.3, 0.7], dict.fromkeys(model.parameters, 0.4))
    except ModelError as error:
        assert EXPLANATION.fullmatch(str(error))  # noqa: PT017 (either outcome is right, but no other exception)
    else:
        assert matrix.shape == (len(model.parameters),) * 2
        assert np.isfinite(matrix).all() and (matrix.diagonal() >= 0).all()


@pytest.mark.parametrize(
    "convert", [float, int, np.float32, np.int64, np.array], ids=["float", "int", "float32", "int64", "array"]
)
@pytest.mark.parametrize("collect", [tuple, list, np.array, pd.Series], ids=["tuple", "list", "array", "Series"])
def test_values_as_people_have_them(convert, collect):
    theta = {"V": convert(1), "Km": convert(2)}
    model = Model("V*x/(Km + x)", collect(["x"]), family="GAUSSIAN")
    result = icaopt.locally(
        model,
        {"x": collect([convert(0), convert(4)])},
        pd.Series(theta) if collect is pd.Series else theta,
        criterion="d",
        k=convert(2),
    )
    assert result.design.points.ravel() == pytest.approx([1, 4], abs=1e-5)
    assert result.problem.efficiency(
        Design(collect([1, 4]), collect([convert(5), convert(5)])), result
    ) == pytest.approx(1)
