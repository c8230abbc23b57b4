"""Categories, censored lives, beta responses and unlike families, through the public interface."""

import numpy as np
import pytest
from scipy import stats

import icaopt
from icaopt import Design, Levels, Model, ModelError, Samples, criteria, models
from tests import response_cases
from tests.laws import CASES

LINE = "a + b*x"
CUTS = ["a + b*x", "c + b*x"]
THETA = {"a": -1, "b": 1, "c": 1}
SPACE = {"x": (-4, 4)}
ORDERED = Model(CUTS, "x", family="cumulative")
WEIBULL = Model(LINE, "x", family="weibull", scale="c", censoring=2)
BETA = Model(LINE, "x", family="beta", link="logit", precision="10*c")
MIXED = Model(CUTS, "x", family=["gaussian", "binomial"], link=[None, "logit"], variance=[4, None])
KINDS = {"ordered": ORDERED, "weibull": WEIBULL, "beta": BETA, "mixed": MIXED}
each_kind = pytest.mark.parametrize("model", KINDS.values(), ids=KINDS)
SPREAD = Design([-3, -0.5, 1, 2.5], [0.1, 0.2, 0.3, 0.4])


def information(model, design=SPREAD, theta=THETA):
    """On a, b and c, with 0 for those that the model lacks."""
    places = [list(theta).index(name) for name in model.parameters]
    found = np.zeros((len(theta), len(theta)))
    found[np.ix_(places, places)] = model.information(design, {name: theta[name] for name in model.parameters})
    return found


# ---- Known optima


@pytest.mark.parametrize("name", response_cases.CASES)
def test_the_best_known_design_is_reached(name):
    problem, best = response_cases.problem(name), response_cases.CASES[name]["best"]
    known = Design(best["points"], best["weights"], names=problem.model.predictors)
    assert response_cases.efficiency(name, problem.value(known)) == pytest.approx(1, abs=1e-8)
    result = problem.solve(rng=0)
    efficiency = response_cases.efficiency(name, result.value)
    assert efficiency >= 0.9999
    assert 0.999 <= result.elb <= efficiency + 1e-9


@pytest.mark.parametrize("name", ["cumulative-odds", "baseline-category", "efficacy-toxicity-cox"])
def test_a_proved_bound_of_a_poor_design_is_below_its_efficiency(name):
    certificate = response_cases.problem(name).verify(Design([-3, -1, 0.5, 3]), prove=True)
    assert certificate.proved
    assert 0.5 < certificate.elb <= response_cases.efficiency(name, certificate.value)


@pytest.mark.parametrize(
    ("model", "reason"),
    [(WEIBULL, "known scale"), (BETA, "beta"), (Model(CUTS, "x", family="cumulative", link="probit"), "probit")],
)
def test_what_is_not_proved_says_why(model, reason):
    certificate = icaopt.locally(model, SPACE, THETA, rng=0).certificate
    assert not certificate.proved
    assert "searched" in certificate.evidence.values()
    assert reason in " ".join(str(certificate).split())


# ---- One problem by two routes


def _exponential_by_its_variance(chance):
    return Model("beta0 + beta1*x", "x", variance=f"1/({chance})", where={"u": "3*exp(beta0 + beta1*x)"})


TWO_ROUTES = {
    "cumulative as probabilities": (
        ORDERED,
        Model(["p", "q - p", "1 - q"], "x", family="multinomial", where={"p": "expit(a + b*x)", "q": "expit(c + b*x)"}),
    ),
    "adjacent as baseline": (
        Model(CUTS, "x", family="adjacent"),
        Model(["a + c + 2*b*x", "c + b*x"], "x", family="baseline"),
    ),
    **{
        f"two {family} categories": (
            Model([LINE], "x", family=family, link=link),
            Model(LINE, "x", family="binomial", link=link),
        )
        for family, link in [("cumulative", "probit"), ("continuation", "cloglog"), ("baseline", "logit")]
    },
    "uncensored lognormal": (Model(LINE, "x", family="lognormal", scale="c"), Model(LINE, "x", variance="c^2")),
    "uncensored exponential": (
        Model(LINE, "x", family="weibull", scale=1),
        Model(LINE, "x", family="gamma", link="log"),
    ),
    "censoring that never happens": (
        Model(LINE, "x", family="weibull", scale="c", censoring=1e30),
        Model(LINE, "x", family="weibull", scale="c"),
    ),
    "beta by its mean": (BETA, Model("expit(a + b*x)", "x", family="beta", precision="10*c")),
    "a link for each": (Model(CUTS, "x", link=["log", None]), Model(["exp(a + b*x)", "c + b*x"], "x")),
    "a function of categories": (ORDERED, Model(lambda x, a, b, c: (a + b * x, c + b * x), "x", family="cumulative")),
    "a function of a life": (WEIBULL, Model(lambda x, a, b: a + b * x, "x", family="weibull", scale="c", censoring=2)),
    "a function of unlike families": (
        MIXED,
        Model(
            lambda x, a, b, c: (a + b * x, c + b * x),
            "x",
            family=["gaussian", "binomial"],
            link=[None, "logit"],
            variance=4,
        ),
    ),
    "equations": (
        BETA,
        Model.from_ode({"y": "b"}, {"y": "a - 4*b"}, "y", "x", start=-4, family="beta", link="logit", precision="10*c"),
    ),
}


@pytest.mark.parametrize("name", TWO_ROUTES)
def test_two_routes_give_the_same_information(name):
    first, second = TWO_ROUTES[name]
    assert information(first) == pytest.approx(information(second), rel=1e-8, abs=1e-12)


def test_the_information_of_unlike_responses_adds():
    each = [
        {"variance": "c*(1 + mu^2)"},
        {"family": "poisson", "link": "log"},
        {"family": "negative binomial", "link": "log", "dispersion": 2},
        {"family": "lognormal", "scale": "c", "censoring": 2},
    ]
    lists = {key: [own.get(key) for own in each] for key in ("link", "variance", "dispersion", "scale", "censoring")}
    together = Model([LINE] * 4, "x", family=[own.get("family", "gaussian") for own in each], **lists)
    assert information(together) == pytest.approx(sum(information(Model(LINE, "x", **own)) for own in each))


@pytest.mark.parametrize(("censoring", "chance"), [("fixed", "1 - exp(-u)"), ("random", "1 - (1 - exp(-u))/u")])
def test_a_censored_exponential_informs_by_its_chance_of_failing(censoring, chance):
    theta = {"beta0": -1.5, "beta1": 0.8}
    found = models.censored_exponential(3, censoring=censoring).information(SPREAD, theta)
    assert found == pytest.approx(_exponential_by_its_variance(chance).information(SPREAD, theta), rel=1e-12)


def test_a_fit_of_the_log_hazard_keeps_its_sign():
    model = models.censored_exponential(3)
    by_term = model.information(SPREAD, pytest.importorskip("pandas").Series({"x": 0.8, "Intercept": -1.5}))
    assert by_term == pytest.approx(model.information(SPREAD, {"beta0": -1.5, "beta1": 0.8}))


def test_a_term_list_takes_a_scale():
    model = Model.linear("x", family="weibull", scale="sigma", censoring=2)
    assert model.information(SPREAD, {"intercept": -1, "b_x": 1, "sigma": 1}) == pytest.approx(information(WEIBULL))


def test_the_time_of_censoring_may_be_chosen():
    model = Model(LINE, "x end", family="weibull", scale="c", censoring="end")
    free = icaopt.locally(model, SPACE | {"end": (0, 2)}, THETA, rng=0)
    assert free.design.points[:, 1] == pytest.approx(2)
    assert free.value == pytest.approx(icaopt.locally(WEIBULL, SPACE, THETA, rng=0).value, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "options"),
    [(CUTS, {"family": "cumulative"}), ([LINE], {"family": "weibull", "scale": "c", "censoring": 2})],
)
def test_blocks_are_shifts_of_all_linear_predictors(formula, options):
    plan = icaopt.locally(Model(formula, "x", **options), SPACE, THETA, rng=0).exact(8, blocks=2, rng=0)
    shifted = Model([f"{own} + g*block" for own in formula], "x block", "a b c g", **options)
    runs = [block.points.repeat(block.counts, axis=0).ravel() for block in plan._blocks]
    whole = shifted.information(Design({"x": np.concatenate(runs), "block": [-1] * 4 + [1] * 4}), THETA | {"g": 0})
    assert plan.value == pytest.approx(np.linalg.slogdet(np.linalg.inv(whole)[:3, :3])[1])


def test_samples_of_categories_are_independent():
    assert information(ORDERED, Design({"x": [[-1, 2]]})) == pytest.approx(2 * information(ORDERED, Design([-1, 2])))


# ---- Tails


@pytest.mark.parametrize("family", ["cumulative", "continuation"])
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_vast_range_changes_nothing(family, link):
    model = Model(CUTS, "x", family=family, link=link)
    near, far = (icaopt.locally(model, {"x": (-end, end)}, THETA, rng=0, prove=False) for end in (10, 1e5))
    assert far.value == pytest.approx(near.value, abs=1e-5)
    assert far.elb > 0.9999


def test_a_last_probability_may_be_lost_in_rounding():
    stated = TWO_ROUTES["cumulative as probabilities"][1]
    results = [icaopt.locally(model, {"x": (-80, 80)}, THETA, rng=0, prove=False) for model in (stated, ORDERED)]
    assert results[0].value == pytest.approx(results[1].value, abs=1e-5)


def test_when_almost_nothing_fails_the_design_is_that_of_a_poisson_count():
    # The information is then e^ζ·∇ζ∇ζᵀ. For log-linear counts the points are 2/slope apart (Russell et al. 2009).
    model = Model("a - b*x", "x", family="weibull", scale=0.5, censoring=1e-30)
    result = icaopt.locally(model, {"x": (0, 1)}, {"a": 3, "b": 2}, rng=0)
    assert result.design.points.ravel() == pytest.approx([0.5, 1], abs=1e-4)


def test_a_beta_mean_that_underflows_still_informs():
    # As μ → 0, −log y is exponential with the rate μφ, so the information on log μφ is 1.
    model = Model(LINE, "x", family="beta", link="logit", precision=30)
    assert model.information([-2000], {"a": 0, "b": 1}) == pytest.approx(np.array([[1, -2000], [-2000, 4e6]]))


# ---- With everything else


@each_kind
@pytest.mark.parametrize("criterion", [criteria.C("a/b"), criteria.I(), criteria.E()], ids=repr)
def test_criteria(model, criterion):
    assert icaopt.locally(model, SPACE, THETA, criterion=criterion, rng=0, prove=False).elb > 0.999


@each_kind
def test_g_and_d_are_equivalent(model):
    problem = icaopt.Problem(model, SPACE, icaopt.Local(THETA), criteria.G())
    assert problem.value(icaopt.locally(model, SPACE, THETA, rng=0).design) == pytest.approx(3, rel=1e-4)


def test_i_is_the_mean_variance_of_the_probabilities():
    case, levels = CASES["adjacent"], [-1, 0.5, 2]
    moves = 1e-6 * np.eye(len(case.theta))
    slopes = np.hstack(
        [
            [(case.law(x, *case.vector + h).atoms - case.law(x, *case.vector - h).atoms) / 2e-6 for h in moves]
            for x in levels
        ]
    )
    expected = np.trace(slopes.T @ np.linalg.solve(case.model().information(SPREAD, case.theta), slopes)) / len(levels)
    problem = icaopt.Problem(case.model(), SPACE, icaopt.Local(case.theta), criteria.I({"x": Levels(levels)}))
    assert problem.value(SPREAD) == pytest.approx(expected, rel=1e-7)


@each_kind
def test_uncertainties_are_ordered(model):
    box = THETA | {"b": (0.6, 1.6)}
    mean, worst = icaopt.bayes(model, SPACE, box, rng=0), icaopt.minimax(model, SPACE, box, rng=0)
    ends = icaopt.robust(model, SPACE, [THETA | {"b": b} for b in box["b"]], rng=0)
    assert min(mean.elb, worst.elb, ends.elb) > 0.999
    assert max(mean.value, ends.value) <= worst.value


@pytest.mark.parametrize("name", [*KINDS, "uniform"])
def test_saving(name, tmp_path):
    model = KINDS.get(name) or Model("a + b*x + c*x^2", "x", family="weibull", scale=1, censoring={"uniform": 3})
    result = icaopt.locally(model, SPACE, THETA, rng=0)
    result.save(tmp_path / "result.json")
    loaded = icaopt.load(tmp_path / "result.json")
    assert repr(loaded.problem.model) == repr(model)
    assert loaded.problem.value(loaded.design) == pytest.approx(result.value)


def test_the_prediction_plot_draws_each_category():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = icaopt.locally(ORDERED, SPACE, THETA, rng=0).plot("prediction")
    assert [line.get_label() for line in ax.lines] == ["category 1", "category 2", "category 3"]
    assert ax.get_ylabel() == "probability"
    assert ax.lines[0].get_ydata() == pytest.approx(stats.logistic.cdf(ax.lines[0].get_xdata() - 1))
    assert sum(line.get_ydata() for line in ax.lines) == pytest.approx(1)
    pyplot.close(ax.figure)


# ---- Simulation

SIMULATED = {
    **{
        name: (CASES[name].model(), CASES[name].theta)
        for name in (
            *("cumulative probit", "continuation logit", "baseline", "adjacent", "multinomial"),
            *("weibull", "lognormal", "uncensored lognormal", "beta logit", "estimated variance"),
        )
    },
    "mixed": (MIXED, THETA),
    "a weight beside counts": (
        Model(CUTS, "x", family=["gaussian", "poisson"], link=[None, "log"], variance="1 + mu^2"),
        THETA,
    ),
    **{
        f"{end} exponential": (models.censored_exponential(1, censoring=end), {"beta0": -0.5, "beta1": 1})
        for end in ("fixed", "random")
    },
}


@pytest.mark.parametrize("name", SIMULATED)
def test_simulation_agrees_with_precision(name):
    model, theta = SIMULATED[name]
    design, replicates = Design([0, 0.5, 1]), 1500
    study = icaopt.simulate(model, design, 900, theta, replicates=replicates, rng=0)
    expected = icaopt.Problem(model, {"x": (0, 1)}, icaopt.Local(theta)).precision(design, 900).standard_errors
    assert not study.failed.any()
    for parameter, error in expected.items():
        assert study.variance[parameter] == pytest.approx(error**2, rel=4 * np.sqrt(2 / replicates))
        assert abs(study.bias[parameter]) < 0.2 * error
        assert study.coverage[parameter] == pytest.approx(0.95, abs=0.025)


def test_sigma_scales_a_variance_for_each_response():
    model = Model(["a*x", "b*x"], "x", variance=[1, 4])
    study = icaopt.simulate(model, Design([1]), 9, {"a": 0, "b": 0}, sigma=3, replicates=4000, rng=0)
    assert study.asymptotic_variance == pytest.approx({"a": 1, "b": 4})
    assert study.variance == pytest.approx({"a": 1, "b": 4}, rel=0.1)


def test_an_exponential_fit_fails_just_when_a_point_has_no_failure():
    theta, units = {"beta0": -2, "beta1": 1}, 5
    study = icaopt.simulate(models.censored_exponential(1), Design([0, 1]), 2 * units, theta, replicates=1500, rng=0)
    both_have_one = np.prod(1 - np.exp(-units * np.exp([-2, -1])))
    assert study.failed.mean() == pytest.approx(1 - both_have_one, abs=0.05)


# ---- Refusals

UNEQUAL = Model(["a + b*x", "c + d*x"], "x", family="cumulative")


def _stating(*probabilities):
    return Model(probabilities, "x", family="multinomial")


@pytest.mark.parametrize(
    ("model", "theta", "words"),
    [
        (UNEQUAL, THETA | {"d": 0.499}, r"predictors 1 and 2 cross.* at x = (4|3\.99).*same slopes"),
        (UNEQUAL, {"a": 0, "b": 500, "c": 1, "d": 499.7}, "predictors 1 and 2 cross"),
        (ORDERED, THETA | {"a": (-1, 1.01)}, "cross.*'a' reaches 1.01"),
        (_stating(LINE, "1 - a - b*x"), {"a": 0.5, "b": 0.2}, "category 1 is -0.3 at x = -4"),
        (_stating(LINE, "1 - a - b*x"), {"a": 0.5, "b": 0.125}, "reaches 0 at x = -4"),
        (_stating(LINE, "0.2"), {"a": 0.5, "b": 0.05}, "sum to 0.5 at x = -4"),
        (_stating(LINE, "c - b*x"), {"a": 0.5, "b": 0.05, "c": 0.5}, "no longer sum to 1"),
        (Model(LINE, "x", family="lognormal", scale="c + x"), THETA, "scale is -3 at x = -4"),
        (Model(LINE, "x", family="weibull", scale="c", censoring="x"), THETA, "censoring is -4"),
        (BETA, THETA | {"c": 0}, "precision is 0"),
        (Model(LINE, "x", family="beta", precision="c"), THETA, "mean is -5.*link='logit'"),
        (Model(CUTS, "x", family=["gaussian", "poisson"]), THETA, "Response 2: The mean is -3"),
    ],
)
def test_values_that_describe_no_distribution(model, theta, words):
    with pytest.raises(ModelError, match=words):
        (icaopt.minimax if tuple in map(type, theta.values()) else icaopt.locally)(model, SPACE, theta, rng=0)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        (LINE, {"scale": 1}, "scale= goes with family='weibull' or 'lognormal'"),
        (LINE, {"family": "binomial", "censoring": 1}, "censoring= goes with"),
        (LINE, {"family": "weibull", "scale": 1, "precision": 1}, "precision= goes with"),
        (LINE, {"family": "weibull"}, "needs scale="),
        (LINE, {"family": "beta"}, "needs precision="),
        (LINE, {"family": "weibull", "scale": -1}, "scale must be above 0"),
        (LINE, {"family": "weibull", "scale": 1, "link": "log"}, "location of log life"),
        (LINE, {"family": "weibull", "scale": 1, "censoring": "tau"}, "is not estimated"),
        (LINE, {"family": "weibull", "scale": "s", "censoring": {"uniform": 2}}, "for exponential lives"),
        (LINE, {"family": "weibull", "scale": "s", "parameters": "a b"}, "scale uses 's'"),
        (LINE, {"family": "multinomial"}, "two or more"),
        (CUTS, {"family": "baseline", "link": "probit"}, "no link 'probit'"),
        (CUTS, {"family": ["cumulative", "gaussian"]}, "cannot be combined"),
        (CUTS, {"family": ["gaussian"] * 3}, "3 entries, but the model has 2"),
        (CUTS, {"family": ["gaussian", "poisson"], "variance": [1, 2]}, "write None"),
        (CUTS, {"family": ["gaussian", "poisson"], "covariance": np.eye(2)}, "covariance="),
    ],
)
def test_options_that_do_not_fit(formula, options, words):
    with pytest.raises(ValueError, match=words):
        Model(formula, "x", **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Model.linear("x", family="cumulative"), "takes a list of formulas"),
        (lambda: ORDERED.population({"b": 1}), "needs a gaussian response"),
        (lambda: ORDERED.small_sample(20), "family='binomial'"),
        (lambda: icaopt.simulate(WEIBULL, SPREAD, 20, THETA, sigma=2), "no sigma"),
        (lambda: icaopt.simulate(UNEQUAL, SPREAD, 20, THETA | {"d": 0}), "cross"),
        (lambda: icaopt.Problem(MIXED, SPACE, icaopt.Local(THETA)).precision(SPREAD, 20, sigma=2), "no sigma"),
        (lambda: icaopt.locally(MIXED, SPACE, THETA, rng=0).exact(8, blocks=2), "blocks= needs"),
        (lambda: icaopt.locally(Model(CUTS, "x", link=[None, "log"]), SPACE), "depends on its parameters"),
        (lambda: icaopt.locally(ORDERED, {"x": [Samples(1, (0, 1))] * 3}, THETA), "cannot have their own times"),
    ],
)
def test_what_does_not_go_with_them(call, words):
    with pytest.raises(ValueError, match=words):
        call()
