"""Labels on pandas input are honoured or refused, never passed over."""

import pandas as pd
import pytest

from icaopt import Bayes, Design, Local, Model, Problem, Robust, criteria, priors

MODEL, SPACE = Model("b*(x - a)", "x", family="binomial", link="logit"), {"x": (-5, 5)}
GUESS, DESIGN = Local({"a": 0, "b": 2}), Design([-1, 0, 2])


def value(known=GUESS, criterion="D", **options):
    return Problem(MODEL, SPACE, known, criterion, **options).value(DESIGN)


def test_a_covariance_follows_its_labels():
    mean, turned = pd.Series({"a": 0, "b": 2}), pd.DataFrame([[0.01, 0], [0, 1]], ["b", "a"], ["b", "a"])
    expected = value(Bayes(priors.normal({"a": 0, "b": 2}, sd={"a": 1, "b": 0.1})))
    assert value(Bayes(priors.normal(mean, cov=turned))) == pytest.approx(expected)
    assert value(Bayes((mean, turned))) == pytest.approx(expected)
    with pytest.raises(TypeError, match="by name"):
        priors.normal([0, 2], cov=turned)


def test_probabilities_follow_their_labels():
    thetas = pd.DataFrame({"a": [-2, 2], "b": [2, 2]}, index=["low", "high"])
    assert value(Robust(thetas, pd.Series({"high": 0.9, "low": 0.1}))) == value(Robust(thetas, [0.1, 0.9]))
    with pytest.raises(ValueError, match="must match"):
        Robust(thetas, pd.Series({"high": 0.9, "middle": 0.1}))


def test_weights_follow_their_labels():
    labelled = criteria.L(["a", "b"], pd.Series({"b": 1, "a": 9}))
    assert value(criterion=labelled) == value(criterion=criteria.L(["a", "b"], [9, 1]))


@pytest.mark.parametrize("name", ["n_subjects", "Replicates", "reps"])
def test_a_column_that_may_hold_counts_is_not_dropped(name):
    with pytest.raises(ValueError, match="name it 'count'"):
        value(past=pd.DataFrame({"x": [0, 1], name: [50, 50]}), n=10)


@pytest.mark.parametrize("name", [None, "x"])
def test_value_counts_are_counts(name):
    runs = [0, 0, 0, 1, 2, 2]
    assert value(past=pd.Series(runs, name=name).value_counts(), n=10) == pytest.approx(value(past=runs, n=10))


def test_prior_information_follows_its_labels():
    plain = value(prior_information=[[4, 1], [1, 9]], n=5)  # in the order b, a
    for rows in (["a", "b"], None):
        assert value(prior_information=pd.DataFrame([[9, 1], [1, 4]], rows, ["a", "b"]), n=5) == plain
    with pytest.raises(ValueError, match="must match"):
        value(prior_information=pd.DataFrame([[9, 1], [1, 4]], columns=["a", "c"]), n=5)


def test_a_table_of_two_rows_is_not_taken_for_draws():
    table = pd.DataFrame({"a": [-1, 1], "b": [1, 3]})
    with pytest.raises(ValueError, match="two rows"):
        Bayes(table)
    assert value(Bayes(table.to_dict("list"))) == value(Bayes({"a": (-1, 1), "b": (1, 3)}))


def test_a_design_comes_back_from_its_tables():
    problem, design = Problem(MODEL, SPACE, GUESS), Design({"x": [-1, 0, 2]}, [1, 2, 4])
    filled_in = design.run_sheet(rng=0).to_dataframe().assign(response=1, note="fine")
    for table in (design.to_dataframe(), filled_in):
        assert problem.value(table) == pytest.approx(problem.value(design))
    assert list(Design({"weight": [60, 80]}, [0.4, 0.6]).to_dataframe()) == ["weight", "weights"]
