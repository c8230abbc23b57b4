"""Lists of terms, problems without theta, and many parameters or awkward regions."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import icaopt
from icaopt import Design, Levels, Model, ModelError, Space, criteria
from icaopt.polish import refiner

DRUGS = {"drug": ["A", "B", "C"]}


@pytest.mark.parametrize(
    "terms",
    [
        "(a + b + drug)**2 + I(a**2)",
        "0 + drug + drug:np.log(a)",
        "a*b*drug - a:b:drug",
        "a/drug + b",
        "a:drug + b - 1",
        "C(drug):C(batch) + a + b",
    ],
)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_information_is_that_of_a_regression_with_the_same_terms(terms, family):
    rng = np.random.default_rng(0)
    runs = pd.DataFrame({"a": rng.uniform(1, 2, 90), "b": rng.normal(size=90), "y": rng.poisson(3, 90)})
    runs["drug"], runs["batch"] = np.resize(DRUGS["drug"], 90), np.resize([1, 2], 90)
    fit = smf.ols(f"y ~ {terms}", runs).fit() if family == "gaussian" else smf.poisson(f"y ~ {terms}", runs).fit(disp=0)
    model = Model.linear(f"y ~ {terms}", levels=DRUGS | ({"batch": [1, 2]} if "batch" in terms else {}), family=family)
    settings = runs[list(model.predictors)]
    problem = icaopt.Problem(model, Space(candidates=settings), icaopt.Local(None if family == "gaussian" else fit))
    errors = problem.precision(settings, sigma=np.sqrt(fit.scale)).standard_errors
    assert sorted(errors.values()) == pytest.approx(sorted(fit.bse), rel=1e-6)


def test_r_s_spelling_of_powers():
    assert Model.linear("(a + b)^2 + a^2").parameters == ("intercept", "b_a", "b_b", "b_a_b", "b_a2")


def test_names_and_levels_stay_text(tmp_path):
    levels = ["it's", 'a "b"', "x) + (1", "µ²", "1"]
    model = Model.linear("lambda + intercept", levels={"lambda": levels})
    result = icaopt.locally(model, {"intercept": (0, 1)}, rng=0)
    assert set(result.design.to_dataframe()["lambda"]) == set(levels) and len(model.parameters) == 6
    result.save(tmp_path / "linear.json")
    loaded = icaopt.load(tmp_path / "linear.json")
    assert (str(loaded), repr(loaded.problem)) == (str(result), repr(result.problem))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model.linear("a + a**2"), r"write I\(a\*\*2\)"),
        (lambda: Model.linear("a +"), "cannot be read"),
        (lambda: Model.linear("a + b %in% a"), "write a/b"),
        (lambda: Model.linear("1"), "hold no predictor"),
        (lambda: Model.linear("open('x') + a"), "'open' is not a known function"),
        (lambda: Model.linear("C(drug)"), "needs its levels"),
        (lambda: Model.linear("a", levels=DRUGS), "levels names 'drug'"),
        (lambda: Model.linear("a", levels={"a": ["only"]}), "two levels or more"),
        (lambda: Model.linear("a", levels={"a": "AB"}), "must be a list"),
        (lambda: Model.linear("*".join("abcdefghijklmnopqrstuvwxyz")), "too many"),
        (lambda: Model.linear(f"({'+'.join('abcdefghijklmnopqrst')})**10"), "too many"),
        (lambda: Model.linear(["a"]), "must be text"),
        (lambda: icaopt.locally(Model.linear("drug"), {"drug": Levels(list("ABC"))}), "list them in levels="),
        (
            lambda: icaopt.locally(Model.linear("drug", levels=DRUGS), {"drug": Levels(list("ABCD"))}),
            "lets drug be 'D'",
        ),
        (lambda: icaopt.locally(Model.linear("a", levels={"a": [1, 2]}), {"a": (1, 2)}), "lets a be"),
    ],
)
def test_faulty_terms_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    "model",
    [
        Model("(a + b)*x + a", "x"),
        Model("a + b*x", "x", variance="1 + 0*x"),
        Model.linear("x", family="gamma"),
        Model(lambda x, a, b: a + b * x, "x"),
        Model.from_information(lambda x, a, b: np.array([[1, x], [x, x * x]]), "x"),
    ],
)
def test_theta_may_be_left_out_where_it_does_not_matter(model):
    assert icaopt.locally(model, {"x": (0, 1000)}, rng=0).value == pytest.approx(-np.log(500**2), abs=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: icaopt.locally(Model("a*exp(-b*x)", "x"), {"x": (0, 1)}),
        lambda: icaopt.locally(Model("a + min(b, 1e9)*x", "x"), {"x": (0, 1)}),
        lambda: icaopt.locally(Model("a + b*x", "x", variance="1 + mu^2"), {"x": (0, 1)}),
        lambda: icaopt.locally(Model(lambda x, a, b: a * np.exp(-b * x), "x"), {"x": (0, 1)}),
        lambda: icaopt.locally(Model.linear("x", family="binomial"), {"x": (0, 1)}),
        lambda: icaopt.locally(Model("a + b*x", "x"), {"x": (0, 1)}, criterion=criteria.C("-a/b")),
        lambda: icaopt.locally(Model("a + b*x", "x"), {"x": (0, 1)}).problem.precision(Design([0, 1]), of="a*b"),
        lambda: icaopt.locally(Model("a + b*x", "x"), {"x": (0, 1)}).plot("prediction"),
    ],
)
def test_theta_is_asked_for_where_it_matters(make):
    with pytest.raises(ValueError, match="Give theta"):
        make()


def test_198_parameters_against_the_multiplicative_algorithm():
    sizes = {"a": 9, "b": 9, "c": 7, "d": 2}
    model = Model.linear("(a + b + c + d)**2 - a:d", levels={name: range(size) for name, size in sizes.items()})
    space = Space({name: Levels(range(size)) for name, size in sizes.items()}, "(d == 0)*(a >= 3) <= 0")
    result = icaopt.locally(model, space, rng=1, progress=False)

    settings = np.array([s for s in itertools.product(*map(range, sizes.values())) if s[3] or s[0] < 3])
    codes = [np.eye(size)[settings[:, i], 1:] for i, size in enumerate(sizes.values())]
    pairs = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]
    products = [(codes[i][:, :, None] * codes[j][:, None]).reshape(756, -1) for i, j in pairs]
    rows, weights = np.hstack([np.ones((756, 1)), *codes, *products]), np.ones(756) / 756
    for _ in range(60):
        information = rows.T * weights @ rows
        weights *= (rows @ np.linalg.inv(information) * rows).sum(axis=1) / 198
    assert result.converged
    assert result.value == pytest.approx(-np.linalg.slogdet(information)[1], abs=1e-4)


def plain_bound(design, terms, settings):
    """The equivalence theorem on a grid."""
    rows, others = (np.column_stack(terms(*points.T)) for points in (design.points, settings))
    return rows.shape[1] / (others @ np.linalg.inv(rows.T * design.weights @ rows) * others).sum(axis=1).max()


def test_a_bounded_mixture_with_further_constraints():
    bounds = {"a": (0, 55), "b": (15, 55), "c": (5, 40), "d": (0, 5)}
    space = Space(bounds, ["a + b + c + d == 100", "a + 4*d >= 20"])
    result = icaopt.locally(Model.linear("(a + b + c + d)**2 - 1"), space, rng=0, progress=False)
    b, c, d = np.reshape(np.meshgrid(*(np.linspace(*bounds[name], 81) for name in "bcd")), (3, -1))
    a = 100 - b - c - d
    settings = np.column_stack([a, b, c, d])[(a <= 55) & (a >= 0) & (a + 4 * d >= 20)]
    bound = plain_bound(result.design, lambda *x: [*x, *(u * v for u, v in itertools.combinations(x, 2))], settings)
    assert 0.9999 <= result.elb <= bound + 1e-9


NARROW_PARTS = {"a": (0, 0.31), "b": (0.05, 0.4), "c": (0, 0.22), "d": (0.1, 0.36), "e": (0, 0.17), "f": (0.02, 0.27)}


@pytest.mark.parametrize("criterion", ["D", "I"])
def test_a_mixture_of_six_with_many_corners(criterion):
    """The bound is checked on every corner and every midpoint of two, and the mean variance by sampling."""
    lower, upper = np.transpose(list(NARROW_PARTS.values()))
    space = Space(NARROW_PARTS, "a + b + c + d + e + f == 1")
    model = Model.linear("(a + b + c + d + e + f)**2 - 1")
    result = icaopt.locally(model, space, criterion=criterion, rng=0, progress=False)
    assert result.elb >= 0.9999

    def terms(*parts):
        return [*parts, *(u * v for u, v in itertools.combinations(parts, 2))]

    def completed(settings, axis):
        settings = settings + np.outer(1 - settings.sum(axis=1), np.eye(6)[axis])
        return settings[(lower[axis] <= settings[:, axis]) & (settings[:, axis] <= upper[axis])]

    if criterion == "D":
        of_the_box = np.array(list(itertools.product(*NARROW_PARTS.values())))
        corners = np.unique(np.concatenate([completed(of_the_box, axis) for axis in range(6)]).round(12), axis=0)
        assert result.elb <= plain_bound(result.design, terms, (corners[:, None] + corners).reshape(-1, 6) / 2) + 1e-7
    else:
        sample = np.column_stack(terms(*completed(np.random.default_rng(0).uniform(lower, upper, (600_000, 6)), 0).T))
        rows = np.column_stack(terms(*result.design.points.T))
        variances = np.sum(sample @ np.linalg.inv(rows.T * result.design.weights @ rows) * sample, axis=1)
        assert result.value == pytest.approx(variances.mean(), rel=3e-3)


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
def test_either_or_ingredients_against_the_same_region_as_a_table(criterion):
    model = Model.linear("(a + b)*c + I(a**2) + I(b**2)")
    space = Space(dict.fromkeys("abc", (0, 1)), "(a > 0) + (b > 0) <= 1")
    result = icaopt.locally(model, space, criterion=criterion, rng=0, progress=False)
    table = [run for x in np.linspace(0, 1, 201) for c in (0, 1) for run in [(x, 0, c), (0, x, c)]]
    on_the_table = icaopt.locally(model, Space(candidates=table), criterion=criterion, rng=0, progress=False)
    assert result.converged and result.value == pytest.approx(on_the_table.value, rel=2e-4)
    for design in (result.design, result.exact(11, progress=False)):
        assert not (design.points[:, 0] * design.points[:, 1]).any()


def test_peaks_that_only_the_certificate_finds_join_the_design(monkeypatch):
    """The polish's own search is made blind. The optimum needs more points than a country has."""
    search = refiner.bound_on_nodes
    monkeypatch.setattr(refiner, "bound_on_nodes", lambda *a, **k: search(*a, **k)._replace(max_height=1.0))
    model, space = Model.linear("(a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)"), dict.fromkeys("abc", (-1, 1))
    result = icaopt.locally(model, space, rng=0, progress=False)
    settings = np.array(list(itertools.product([-1, 0, 1], repeat=3)))

    def terms(a, b, c):
        return [a**0, a, b, c, a * b, a * c, b * c, a * a, b * b, c * c]

    assert plain_bound(result.design, terms, settings) >= 0.9999


def test_a_mixture_of_at_most_two_of_six_ingredients():
    """The simplex lattice has only such blends, and is optimal without the limit too."""
    parts = "abcdef"
    rules = [f"{' + '.join(parts)} == 1", f"{' + '.join(f'({part} > 0)' for part in parts)} <= 2"]
    model = Model.linear(f"({' + '.join(parts)})**2 - 1")
    result = icaopt.locally(model, Space(dict.fromkeys(parts, (0, 1)), rules), rng=0, progress=False)
    assert result.converged and result.value == pytest.approx(21 * np.log(21) + 30 * np.log(4), abs=1e-5)


def test_a_wide_generalised_model_has_the_textbook_information():
    names, theta = [f"x{i}" for i in range(14)], np.random.default_rng(0).normal(size=15)
    runs = np.random.default_rng(1).uniform(-1, 1, (40, 14))
    rows = np.column_stack([np.ones(40), runs])
    hazards = np.exp(rows @ theta)
    expected = rows.T * (hazards**2 / np.expm1(hazards)) @ rows / 40
    model = Model.linear(" + ".join(names), family="binomial", link="cloglog")
    assert model.information(runs, theta) == pytest.approx(expected, rel=1e-10)
    with pytest.raises(ModelError, match="Give theta"):
        icaopt.locally(model, dict.fromkeys(names, (-1, 1)))
