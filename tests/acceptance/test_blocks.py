"""Fixed blocks and the clusters of a random intercept. The right values come from least squares in plain NumPy."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import linalg, special

import icaopt
from icaopt import Bayes, InputWarning, Levels, Limit, Local, Minimax, Model, Problem, Space, models
from tests.exact_cases import runs_of


def in_order(plan):
    """The runs, and an indicator for each block."""
    indicators = linalg.block_diag(*(np.ones((block.counts.sum(), 1)) for block in plan.blocks))
    return np.concatenate([runs_of(block) for block in plan.blocks]), indicators


def test_a_balanced_incomplete_block_design_is_found():
    """Seven treatments in seven blocks of three: each pair meets once, and a contrast's efficiency is 7/9."""
    result = icaopt.locally(Model.linear("v", levels={"v": list("ABCDEFG")}), {}, rng=0)
    plan = result.exact(blocks=[3] * 7, progress=False)
    runs, indicators = in_order(plan)
    incidence = (runs == np.arange(7)).T @ indicators
    assert incidence @ incidence.T == pytest.approx(1 + 2 * np.eye(7))
    assert plan.efficiency == pytest.approx((7 / 9) ** (6 / 7))


def test_a_factorial_is_blocked_on_its_highest_interaction():
    plan = icaopt.locally(Model.linear("(a + b + c)**2"), dict.fromkeys("abc", (-1, 1)), rng=0).exact(8, blocks=2)
    assert sorted(runs_of(block).prod(axis=1).sum() for block in plan.blocks) == pytest.approx([-4, 4])
    assert plan.efficiency == pytest.approx(1)
    assert "8 runs in 2 blocks" in str(plan) and list(plan.to_dataframe()["block"]) == [1] * 4 + [2] * 4
    sheet = plan.run_sheet(rng=0).to_dataframe()
    assert list(sheet.columns) == ["run", "block", "a", "b", "c"]
    assert (sheet.a * sheet.b * sheet.c).groupby(sheet.block).nunique().tolist() == [1, 1]
    assert plan.value == pytest.approx(0)
    assert pickle.loads(pickle.dumps(plan)).blocks == plan.blocks


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
@pytest.mark.parametrize("variance", [None, 0.3, 5.0])
def test_a_logistic_model_in_blocks_against_every_design(variance, criterion):
    """Fixed effects sum to zero over the runs. Random ones give the quasi-information FᵀV⁻¹F."""
    doses, sizes = np.array([-2, -1, 0, 1, 2.0]), [2, 2, 3]
    indicators = linalg.block_diag(*(np.ones((size, 1)) for size in sizes))

    def value(x):
        rows, weights = np.vander(x, 3, True), special.expit(0.5 + x) * special.expit(-0.5 - x)
        if variance is None:
            rows = np.hstack([rows, indicators[:, :2] / sizes[:2] - indicators[:, 2:] / sizes[2]])
            information = rows.T * weights @ rows
        else:
            information = rows.T @ np.linalg.solve(np.diag(1 / weights) + variance * indicators @ indicators.T, rows)
        if np.linalg.cond(information) > 1e10:
            return np.inf
        variances = np.linalg.eigvalsh(np.linalg.inv(information / 7)[:3, :3])
        return {"D": np.log(variances).sum(), "A": variances.sum(), "E": variances.max()}[criterion]

    model = Model.linear("x + I(x**2)", family="binomial")
    model = model if variance is None else model.random_intercept("intercept", variance=variance, cluster_size=2)
    plan = icaopt.locally(model, {"x": Levels(doses)}, [0.5, 1, 0], criterion=criterion, rng=0).exact(7, blocks=sizes)
    every = itertools.product(*(itertools.combinations_with_replacement(doses, size) for size in sizes))
    assert plan.value == pytest.approx(value(in_order(plan)[0].ravel()))
    assert plan.value == pytest.approx(min(value(np.concatenate(design)) for design in every))


@pytest.mark.parametrize("n", [12, 13, 2000])
def test_clusters_are_blocks_unasked(n):
    model = Model.linear("x + I(x**2)").random_intercept("intercept", variance=5, cluster_size=2)
    result = icaopt.locally(model, {"x": (-1, 1)}, rng=1)
    plan = result.exact(n, progress=False)
    parts = [np.vander(runs_of(block).ravel(), 3, True) for block in plan.blocks]
    information = sum(rows.T @ np.linalg.solve(np.eye(len(rows)) + 5, rows) for rows in parts)
    assert [len(rows) for rows in parts] == [2] * (n // 2) + [1] * (n % 2)
    assert plan.efficiency == pytest.approx(np.exp((np.linalg.slogdet(information / n)[1] + result.value) / 3))
    assert plan.efficiency > 0.842 or n % 2  # that of the best pairs of −1, 0 and 1, by enumeration
    errors = result.problem.precision(plan, sigma=2).standard_errors
    assert list(errors.values()) == pytest.approx(2 * np.sqrt(np.linalg.inv(information).diagonal()))


@pytest.mark.parametrize(
    "kind", [Local({"a": 2, "b": 3}), Bayes({"a": 2, "b": (1, 5)}), Minimax({"a": 2, "b": (1, 5)})], ids=repr
)
def test_a_model_without_an_intercept_has_an_effect_for_every_block(kind):
    problem = Problem(Model("a*x/(b + x)", "x"), {"x": (0, 20)}, kind)
    plan = problem.solve(rng=0, progress=False).exact(7, blocks=2, progress=False)
    x, indicators = in_order(plan)

    def value(b):
        rows = np.hstack([x / (b + x), -2 * x / (b + x) ** 2, indicators])
        return np.linalg.slogdet(np.linalg.inv(rows.T @ rows / 7)[:2, :2])[1]

    values = [value(b) for b in 1 + 4 * (np.arange(400) + 0.5) / 400]
    expected = {Local: value(3), Bayes: np.mean(values), Minimax: value(5)}[type(kind)]
    assert (plan.value, problem.value(plan)) == pytest.approx((expected, expected), abs=1e-4)
    assert problem.value(plan.run_sheet()) == plan.value
    assert problem.efficiency(plan) == pytest.approx(plan.efficiency, abs=1e-4)
    assert all(0 in block.points for block in plan.blocks)  # which measures the block's effect alone


def test_blocks_keep_the_other_rules():
    space = Space(dict.fromkeys("ab", (-1, 1)), limits=Limit({"a": (-0.5, 0.5)}, at_least=0.4))
    result = icaopt.locally(Model.linear("a*b + I(a**2) + I(b**2)"), space, rng=0)
    plan = result.exact(14, blocks=3, k=7, step={"a": 0.25, "b": 0.25}, progress=False)
    runs, _ = in_order(plan)
    assert len(plan) <= 7 and (runs % 0.25 == 0).all() and (np.abs(runs[:, 0]) <= 0.5).sum() >= 6
    assert [block.counts.sum() for block in plan.blocks] == [5, 5, 4]


def test_past_runs_count_as_they_do_without_blocks():
    result = icaopt.locally(Model.linear("x"), {"x": (-1, 1)}, past=[-1, 1] * 10, n=4)
    plan = result.exact(blocks=2)
    assert (plan.efficiency, result.problem.value(plan.run_sheet())) == pytest.approx((1, -2 * np.log(24)))


def test_what_cannot_allow_for_blocks_says_so():
    result = icaopt.locally(Model.linear("x"), {"x": (0, 1)})
    with pytest.warns(InputWarning, match="has blocks, which are passed over"):
        result.problem.verify(result.exact(6, blocks=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 6, "blocks": 6}, "too few runs for 6 blocks: their effects take up 5"),
        ({"n": 6, "blocks": 7}, "cannot fill 7 blocks"),
        ({"n": 6, "blocks": [3, 4]}, "hold 7 runs, but n=6"),
        ({"n": 6, "blocks": [3, 0, 3]}, "size of a block"),
        ({"n": 6, "blocks": "day"}, "their number, or a list of their sizes"),
    ],
)
def test_faulty_blocks_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        icaopt.locally(Model.linear("x"), {"x": (0, 1)}).exact(**options)


def test_blocks_need_one_mean():
    result = icaopt.locally(models.logistic().small_sample(12), {"x": (-3, 3)}, [0, 1], rng=0)
    with pytest.raises(ValueError, match="blocks= needs a model with a mean"):
        result.exact(blocks=2)
