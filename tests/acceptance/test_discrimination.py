"""The criteria T and KL. Expected values are closed forms, or come from SciPy's own fits and distributions."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import icaopt
from icaopt import Aim, Design, Fedorov, Levels, Local, Model, ModelError, Problem, Samples, Space, criteria

INTERVAL, DOSES = {"x": (-1, 1)}, {"x": (0, 150)}
SQUARE = Model("c*x^2", "x")
LINE = criteria.T(Model("a + b*x", "x"), within={"a": (-9, 9), "b": (-9, 9)})
EMAX = Model("e0 + emax*x/(ed50 + x)", "x")
EMAX_BOX = {"e0": (-1, 1), "emax": (0, 5), "ed50": (0.1, 1000)}
LOGISTIC, GUESS = Model("0.4*expit((x - m)/s)", "x"), {"m": 50, "s": 11}


def least_squares(truth, rival, box, design, starts=40):
    """The least weighted sum of squares, by SciPy's descents from random starts."""
    x, roots = design.points[:, 0], np.sqrt(design.weights)
    low, high = np.transpose(list(box.values()))
    begins = np.random.default_rng(0).uniform(low, high, (starts, len(low)))
    settings = {"bounds": (low, high), "x_scale": "jac", "ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
    return min(
        2 * optimize.least_squares(lambda b: roots * (truth(x) - rival(x, *b)), s, **settings).cost for s in begins
    )


# ---- Closed forms


@pytest.mark.parametrize("degree", [2, 3, 5])
def test_a_power_against_all_lower_ones_is_chebyshevs_problem(degree):
    lower = Model(" + ".join(f"b{i}*x^{i}" for i in range(degree)), "x")
    criterion = criteria.T(lower, within=dict.fromkeys(lower.parameters, (-9, 9)))
    result = icaopt.locally(Model(f"c*x^{degree}", "x"), INTERVAL, {"c": 1}, criterion=criterion, rng=1)
    assert -result.value == pytest.approx(4.0 ** (1 - degree), rel=1e-8)
    assert result.certificate.evidence == {"sensitivity": "searched", "rival": "searched"}


@pytest.mark.parametrize("w", [0.1, 0.4, 0.8])
def test_a_poor_design_gets_its_true_value_and_no_more_than_its_efficiency(w):
    problem, design = (
        Problem(SQUARE, INTERVAL, Local({"c": 1}), LINE),
        Design([-1, 0, 1], [1 - w, 2 * w, 1 - w] / np.float64(2)),
    )
    certificate = problem.verify(design)
    assert certificate.value == pytest.approx(-w * (1 - w))
    assert certificate.rivals == [pytest.approx({"a": 1 - w, "b": 0}, abs=1e-9)]
    assert certificate.elb == pytest.approx(w * (1 - w) / max(w, 1 - w) ** 2, rel=1e-6)
    assert problem.efficiency(design) == pytest.approx(4 * w * (1 - w))


def test_a_design_that_the_rival_fits_exactly_is_worth_nothing():
    problem = Problem(SQUARE, INTERVAL, Local({"c": 1}), LINE)
    assert problem.value(Design([-0.3, 1])) == np.inf
    assert problem.verify(Design([-0.3, 1])).elb == problem.efficiency(Design([-0.3, 1])) == 0
    with pytest.raises(ModelError, match=r"can match the true model exactly .* Allow more points"):
        problem.solve(k=2, rng=1)
    with pytest.raises(ValueError, match="No design of 2 runs"):
        problem.solve(rng=1).exact(2)


def test_priors_sets_and_ranges_take_the_mean_or_the_least_of_t_itself():
    # T = c²/4, whatever c is.
    options = {"criterion": LINE, "rng": 1}
    assert icaopt.bayes(SQUARE, INTERVAL, {"c": (1, 2)}, **options).value == pytest.approx(-7 / 3 / 4)
    assert icaopt.bayes(SQUARE, INTERVAL, {"c": stats.norm(0, 0.5)}, **options).value == pytest.approx(
        -1 / 16, rel=1e-5
    )
    assert icaopt.robust(SQUARE, INTERVAL, {"c": [0, 1, 3]}, **options).value == pytest.approx(-10 / 3 / 4)
    assert icaopt.minimax(SQUARE, INTERVAL, {"c": (1, 2)}, **options).value == pytest.approx(-1 / 4)
    assert icaopt.minimax(
        SQUARE, INTERVAL, {"c": (1, 2)}, standardized=True, **options
    ).worst_efficiency == pytest.approx(1)


def test_a_sum_of_aims_is_a_set_of_parameters():
    criterion, guesses = criteria.T(EMAX, EMAX_BOX), [GUESS, {"m": 70, "s": 8}, {"m": 40, "s": 15}]
    robust = icaopt.robust(LOGISTIC, DOSES, guesses, [0.5, 0.3, 0.2], criterion=criterion, rng=1)
    renamed = Model("0.4*expit((x - m)/s) + 0", "x")  # so that it is not fitted together with the others
    aims = [
        Aim(model, guess, criterion, weight=w)
        for model, guess, w in zip([LOGISTIC, LOGISTIC, renamed], guesses, [5, 3, 2], strict=True)
    ]
    summed = icaopt.compromise(aims, DOSES, combine="sum", rng=1)
    assert summed.value == pytest.approx(10 * robust.value, rel=1e-7)
    alone = Problem(LOGISTIC, DOSES, Local(guesses[1]), criterion)
    assert summed.efficiencies[1] == pytest.approx(alone.efficiency(summed.design), abs=1e-6)

    floored = icaopt.compromise([*aims, Aim(LOGISTIC, GUESS, at_least=0.95)], DOSES, combine="sum", rng=1)
    assert floored.efficiencies[3] == pytest.approx(0.95, abs=1e-6)
    assert floored.value == pytest.approx(-np.log(-summed.problem.value(floored.design)))


def test_t_mixed_with_d_has_its_closed_form():
    # With the weight w at 0, T = w(1 − w) and det M = w(1 − w)².
    parabola, guess = Model("a + b*x + c*x^2", "x"), {"a": 0, "b": 0, "c": 1}
    mixed = icaopt.locally(parabola, INTERVAL, guess, criterion=criteria.Compound([LINE, "D"]), rng=1)
    assert mixed.design.weights[1] == pytest.approx(4 / 9, abs=1e-6)
    assert mixed.efficiencies[0] == pytest.approx(4 * 4 / 9 * 5 / 9, abs=1e-6)
    assert icaopt.compromise([Aim(parabola, guess, LINE), Aim(parabola)], INTERVAL, rng=1).value == pytest.approx(
        mixed.value
    )


def test_past_runs_costs_and_whole_runs():
    # With a runs at each end and b at 0, the sum of squares is 2ab/(2a + b).
    later = icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=LINE, past=Design([-1, 1], [5, 5]), n=6, rng=1)
    assert (later.design.points.ravel().tolist(), later.value) == ([0], pytest.approx(-60 / 16))
    # If the ends cost four times as much as the centre, two thirds of the budget go there.
    costly = icaopt.locally(SQUARE, Space({"x": Levels([-1, 0, 1])}, cost="1 + 3*x^2"), {"c": 1}, criterion=LINE, rng=1)
    assert costly.value == pytest.approx(-1 / 9)
    assert icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=LINE, rng=1).exact(7).value == pytest.approx(-12 / 49)


def test_fedorovs_algorithm_takes_it():
    result = icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=LINE, solver=Fedorov(), rng=1)
    assert result.value == pytest.approx(-1 / 4, rel=1e-4)


# ---- The rival is fitted globally

RIVALS = {
    "a + b*x/(c + x)": ({"a": (-1, 1), "b": (0, 5), "c": (0.1, 1000)}, lambda x, a, b, c: a + b * x / (c + x)),
    "a*exp(-((x - b)/c)^2)": (
        {"a": (0, 1), "b": (0, 300), "c": (2, 60)},
        lambda x, a, b, c: a * np.exp(-(((x - b) / c) ** 2)),
    ),
    "a + b*sin(c*x)": ({"a": (-1, 1), "b": (-1, 1), "c": (0.05, 0.4)}, lambda x, a, b, c: a + b * np.sin(c * x)),
    "a/(1 + (b/x)^c)": ({"a": (0, 2), "b": (1, 300), "c": (0.5, 3)}, lambda x, a, b, c: a * x**c / (x**c + b**c)),
}


@pytest.mark.parametrize("formula", RIVALS)
def test_the_fit_is_as_good_as_that_of_many_starts(formula):
    box, rival = RIVALS[formula]
    problem = Problem(LOGISTIC, DOSES, Local(GUESS), criteria.T(Model(formula, "x"), box))
    rng = np.random.default_rng(1)
    for _ in range(2):
        design = Design([0, *rng.uniform(0, 150, 6)], rng.dirichlet([3] * 7))
        expected = least_squares(lambda x: 0.4 * stats.logistic.cdf(x, 50, 11), rival, box, design)
        assert -problem.value(design) == pytest.approx(expected, rel=1e-7)


def test_tied_rivals_are_both_reported_and_mixed_in_the_bound():
    rival = criteria.T(Model("a + b*exp(k*x)", "x"), within={"a": (-5, 5), "b": (-5, 5), "k": (-4, 4)})
    result = icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=rival, rng=1)
    assert sorted(fit["k"] for fit in result.certificate.rivals) == [-4, 4]
    assert "on the edge of its box, at k = -4 and k = 4" in " ".join(str(result).split())
    assert result.problem.verify(result.design).elb > 0.9999  # either rival alone gives 0.5


def test_a_rival_inside_its_box_is_not_said_to_be_on_the_edge():
    assert "edge" not in str(icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=LINE, rng=1))


def test_a_narrow_feature_of_the_rival_alone_is_found():
    # Only the bump tells them apart, and the rival is bound to have it.
    rival = criteria.T(Model("a*x^2 + h*exp(-((x - 0.3217)/1e-5)^2)", "x"), within={"a": 1, "h": (0.5, 1)})
    assert icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=rival, rng=1).value == pytest.approx(-0.25)


def test_a_rival_with_a_narrow_bump_anywhere_fits_any_three_points():
    box = {"a": (-9, 9), "b": (-9, 9), "h": (-2, 2), "m": (-0.9, 0.9)}
    for bump in (
        Model("a + b*x + h*exp(-((x - 0.5*m)/1e-4)^2)", "x"),
        Model(lambda x, a, b, h, m: a + b * x + h * np.exp(-(((x - m) / 1e-4) ** 2)), "x"),
    ):
        assert (
            Problem(SQUARE, INTERVAL, Local({"c": 1}), criteria.T(bump, box)).value(Design([-1, 0.1234, 1])) == np.inf
        )


@pytest.mark.parametrize("size", [100, 1e3, 1e6])
def test_a_wider_box_around_the_nearest_rival_changes_nothing(size):
    truth, rival = Model("1 + x + c*x^2", "x"), Model("a + b*exp(k*x)", "x")
    narrow, wide = (
        icaopt.locally(truth, INTERVAL, {"c": 1}, criterion=criteria.T(rival, dict.fromkeys("abk", (-s, s))), rng=1)
        for s in (5, size)
    )
    box = dict.fromkeys("abk", (-5, 5))
    expected = least_squares(lambda x: 1 + x + x**2, lambda x, a, b, k: a + b * np.exp(k * x), box, wide.design)
    assert -wide.value == pytest.approx(expected, rel=1e-7)
    assert wide.value == pytest.approx(narrow.value, rel=1e-6)


def test_rivals_that_tie_in_every_way_still_give_a_certificate(tmp_path):
    # Many steep sigmoids fit an umbrella equally badly, and their minima come and go as the design moves.
    umbrella, guess = Model("m*x*(120 - x)/3600", "x"), {"m": 1}
    box = {"a": (-100, 100), "b": (-100, 100), "c": (0.1, 150), "s": (0.1, 50)}
    criterion = criteria.T(Model("a + b*expit((x - c)/s)", "x"), box)
    result = icaopt.locally(umbrella, {"x": (0, 100)}, guess, criterion=criterion, rng=1)
    expected = least_squares(
        lambda x: x * (120 - x) / 3600, lambda x, a, b, c, s: a + b * stats.logistic.cdf(x, c, s), box, result.design
    )
    assert -result.value == pytest.approx(expected, rel=1e-5)
    result.save(tmp_path / "umbrella.json")
    assert icaopt.load(tmp_path / "umbrella.json").elb == result.elb >= 0.9999


def test_a_rival_may_lack_a_predictor():
    # One substrate level, without the inhibitor and with the most of it: the rival passes half way between.
    inhibited, plain = Model("V*S/(K*(1 + I/Ki) + S)", "S I"), Model("V*S/(K + S)", "S")
    criterion = criteria.T(plain, within={"V": (0.1, 100), "K": (0.1, 100)})
    result = icaopt.locally(
        inhibited, {"S": (0, 30), "I": (0, 10)}, {"V": 1, "K": 4, "Ki": 2.5}, criterion=criterion, rng=1
    )
    assert result.value == pytest.approx(-(((np.sqrt(5) - 1) / (np.sqrt(5) + 1)) ** 2) / 4, rel=1e-6)
    assert "does not determine" in " ".join(str(result).split())


def test_formulas_functions_and_equations_agree():
    truth, guess, times = Model("c/(1 + t)", "t"), {"c": 1}, {"t": (0, 5)}
    rivals = [
        Model("a*exp(-k*t)", "t"),
        Model(lambda t, a, k: a * np.exp(-k * t), "t"),
        Model.from_ode({"y": "-k*y"}, {"y": "a"}, "y", "t"),
    ]
    each = [criteria.T(rival, within={"a": (0.1, 5), "k": (0.01, 5)}) for rival in rivals]
    first, *others = (icaopt.locally(truth, times, guess, criterion=criterion, rng=1).value for criterion in each)
    assert others == pytest.approx([first] * 2, rel=1e-6)


# ---- KL


def test_kl_between_normal_responses_is_half_of_t():
    criterion = criteria.KL(Model("a + b*x", "x"), within={"a": (-9, 9), "b": (-9, 9)})
    assert icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=criterion, rng=1).value == pytest.approx(-1 / 8)


def test_a_linear_rival_is_searched_too_where_kl_is_not_convex():
    options = {"family": "gaussian", "variance": "0.01 + 0.1*mu^2"}
    true, rival = Model("0.311 + c*(x - 0.525)^2", "x", **options), Model("a + b*x", "x", **options)
    problem = Problem(true, {"x": (0, 1)}, Local({"c": 6.26}), criteria.KL(rival, {"a": (0.01, 20), "b": (-20, 20)}))
    x, weights = np.array([0, 0.544, 1]), np.array([0.1, 0.8, 0.1])

    def divergence(beta):
        means = 0.311 + 6.26 * (x - 0.525) ** 2, beta[0] + beta[1] * x
        own, other = (0.01 + 0.1 * mean**2 for mean in means)
        return weights @ (np.log(other / own) + (own + (means[0] - means[1]) ** 2) / other - 1) / 2

    on_a_grid = optimize.brute(divergence, [(0.01, 20), (-20, 20)], Ns=150, finish=None)
    expected = optimize.minimize(divergence, on_a_grid, bounds=[(0.01, 20), (-20, 20)], tol=1e-12).fun
    assert -problem.value(Design(x, weights)) == pytest.approx(expected, rel=1e-6)


def test_a_rival_may_be_undefined_at_the_centre_of_its_box():
    true = Model("1 + c*x^2", "x", family="poisson")
    rival = criteria.KL(Model("a + b*x", "x", family="poisson"), {"a": (-50, 50), "b": (-50, 50)})
    # By symmetry the nearest rival is the mean count, 1.5.
    expected = (np.log(1 / 1.5) + 2 * np.log(2 / 1.5)) / 2
    assert -Problem(true, INTERVAL, Local({"c": 1}), rival).value(Design([-1, 0, 1], [1, 2, 1])) == pytest.approx(
        expected
    )


def test_kl_between_lives_is_an_integral():
    true = Model("m + x", "x", family="weibull", scale=0.5)
    rival = criteria.KL(Model("a + x", "x", family="lognormal", scale="s"), within={"a": (-5, 5), "s": (0.1, 5)})
    law = stats.gumbel_l(scale=0.5)
    nearest = stats.norm(law.mean(), law.std())
    expected = integrate.quad(lambda z: law.pdf(z) * (law.logpdf(z) - nearest.logpdf(z)), -20, 3)[0]
    certificate = Problem(true, INTERVAL, Local({"m": 0}), rival).verify(Design([0, 1]))
    assert -certificate.value == pytest.approx(expected, rel=1e-7)
    assert certificate.rivals == [pytest.approx({"a": law.mean(), "s": law.std()}, rel=1e-6)]


# ---- Refusals

SIGMOID = criteria.T(Model("e0 + emax*x^h/(ed50^h + x^h)", "x"), within=EMAX_BOX | {"h": (0.3, 5)})
AT_EMAX = {"e0": 0, "emax": 0.4, "ed50": 25}
COUNTS = Model("a + b*x", "x", family="poisson", link="log")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: icaopt.locally(EMAX, DOSES, AT_EMAX, criterion=SIGMOID), "contains the true model.* h = 1, .* Swap"),
        (
            lambda: icaopt.minimax(SQUARE, INTERVAL, {"c": (-1, 1.3)}, criterion=LINE),
            "match the true model .* 'c' nears 0",
        ),
        (
            lambda: icaopt.compromise([Aim(SQUARE, {"c": c}, LINE) for c in (1, 0)], INTERVAL, combine="sum"),
            "contains the true model.* at c = 0",
        ),
        (lambda: icaopt.locally(SQUARE, INTERVAL, criterion=LINE), "Give theta"),
        (lambda: icaopt.locally(COUNTS, INTERVAL, {"a": 0, "b": 1}, criterion=LINE), "Use criteria.KL"),
        (lambda: icaopt.locally(SQUARE, {"x": Samples(2, (-1, 1))}, {"c": 1}, criterion=LINE), "not Samples"),
        (lambda: icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=LINE, prior_information=[[1]], n=4), "past="),
        (lambda: icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=LINE).exact(8, blocks=2), "with blocks"),
        (lambda: icaopt.locally(Model("c*t^2", "t"), {"t": (0, 1)}, {"c": 1}, criterion=LINE), "has the predictor 'x'"),
        (
            lambda: icaopt.minimax(SQUARE, INTERVAL, {"c": (1, 2)}, criterion=criteria.Compound([LINE, "D"])),
            "compromise",
        ),
        (
            lambda: icaopt.locally(
                SQUARE, INTERVAL, {"c": 1}, criterion=criteria.T(Model("a*log(x)", "x"), {"a": (1, 2)})
            ),
            "rival is undefined",
        ),
        (lambda: icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion="T"), "must be told the rival"),
        (lambda: criteria.T(EMAX, within={"e0": (0, 1)}), "within"),
        (lambda: criteria.T(SQUARE, within={"c": (0, np.inf)}), r"within\['c'\]"),
        (lambda: criteria.KL("a + b*x", within={}), "rival must be a Model"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


# ---- What a result says


def test_with_past_runs_the_value_is_called_a_sum():
    later = icaopt.locally(SQUARE, INTERVAL, {"c": 1}, criterion=LINE, past=Design([-1, 1], [5, 5]), n=6, rng=1)
    assert "sum of the squared differences" in str(later)
    assert "mean squared" not in str(later)


def test_runs_that_a_line_fits_to_the_last_bit_are_too_few():
    result = icaopt.locally(EMAX, DOSES, {"e0": 0, "emax": 0.47, "ed50": 25}, criterion=LINE, rng=1)
    with pytest.raises(ValueError, match=r"No design of 2 runs.*Use more runs"):
        result.exact(2)


def test_a_mix_under_a_prior_takes_the_mean_of_t_first_and_names_its_rival():
    # On these weights T = c²/4, whose mean is 13/12. The information on c is 1/2.
    mix = criteria.Compound({LINE: 0.5, "D": 0.5})
    certificate = Problem(SQUARE, INTERVAL, icaopt.Bayes({"c": (1, 3)}), mix).verify(Design([-1, 0, 1], [1, 2, 1]))
    assert certificate.value == pytest.approx(-0.5 * np.log(13 / 12) - 0.5 * np.log(1 / 2))
    printed = " ".join(str(certificate).split())
    assert "prior mean of each part taken first" in printed
    assert "the one shown is for c = 2" in printed


def test_curves_of_categories_are_named():
    grades = [Model(["a - b*x", "c - b*x"], "x", family=family) for family in ("cumulative", "continuation")]
    against = criteria.KL(grades[1], within={"a": (-9, 9), "b": (0, 9), "c": (-9, 9)})
    ax = icaopt.locally(grades[0], INTERVAL, {"a": -1, "b": 2, "c": 1}, criterion=against, rng=1).plot("curves")
    assert ax.get_ylabel() == "probability"
    assert {"category 1", "category 2", "category 3"} <= {text.get_text() for text in ax.texts}
    assert [text.get_text().split()[-1] for text in ax.get_legend().get_texts()] == ["(cumulative)", "(continuation)"]


def test_a_rival_needs_its_ranges():
    with pytest.raises(TypeError, match=r"T needs the ranges.*'c': \(low, high\)"):
        criteria.T(SQUARE)
