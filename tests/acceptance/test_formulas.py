"""Reading formulas, and the information that follows from them."""

import math

import numpy as np
import pytest
from scipy import special

from icaopt import Design, Local, Model, ModelError, Problem, criteria
from tests.reference import Reference

LOGISTIC = [
    "exp(a + b*x - log(1 + exp(a + b*x)))",
    "exp(a + b*x) / (1 + exp(a + b*x))",
    "1 / (1 + exp(-(a + b*x)))",
    "1 / (exp(-a - b*x) + 1)",
    "(1 + exp(-a - b*x))**-1",
    "1 - 1/(1 + exp(a + b*x))",
    "0.5 + 0.5*tanh((a + b*x)/2)",
    "exp(a)*exp(b*x) / (1 + exp(a)*exp(b*x))",
    "exp(b*x) / (exp(-a) + exp(b*x))",
    "plogis(a + b*x)",
]
PROBIT = ["pnorm(a + b*x)", "1 - pnorm(-a - b*x)", "(1 + erf((a + b*x)/sqrt(2))) / 2", "0.5*erfc(-(a + b*x)/sqrt(2))"]
CLOGLOG = ["1 - exp(-exp(a + b*x))", "-expm1(-exp(a + b*x))", "1 - exp(-exp(a)*exp(b*x))"]
# The logarithm of μ'²/(μ(1 − μ)), in forms that are exact in the tails.
LOG_WEIGHTS = {
    "logit": lambda eta: -abs(eta) - 2 * math.log1p(math.exp(-abs(eta))),
    "probit": lambda eta: -(eta**2) - math.log(2 * math.pi) - special.log_ndtr(eta) - special.log_ndtr(-eta),
    "cloglog": lambda eta: 2 * eta - math.exp(eta) - math.log(-math.expm1(-math.exp(eta))),
}
SPELLINGS = [
    *[(text, "logit", (-400, -36, 0.3, 30, 40, 400)) for text in [*LOGISTIC, None]],
    *[(text, "probit", (-25, -9, 0.3, 9, 25)) for text in [*PROBIT, None]],
    *[(text, "cloglog", (-400, -40, 0.3, 4, 6)) for text in [*CLOGLOG, None]],
]


@pytest.mark.parametrize(("text", "link", "etas"), SPELLINGS)
def test_every_usual_spelling_is_right_in_the_tails(text, link, etas):
    model = Model(text, "x", "a b", family="binomial") if text else Model("a + b*x", "x", family="binomial", link=link)
    theta = {"a": 0, "b": 1}
    for eta in etas:
        assert math.log(model.information([eta], theta)[0, 0]) == pytest.approx(LOG_WEIGHTS[link](eta), abs=1e-9)
    assert not model.information([-2000, 2000], theta).any()


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("c + (1 - c)/(1 + exp(-a - x))", lambda c: 1 - c),
        ("(1/(1 + exp(-a - x)))**c", lambda c: c),
        ("1/(1 + c*exp(-a*1 - x)*1)", lambda c: c),
    ],
)
def test_sigmoids_with_a_floor_or_a_power_are_right_in_the_upper_tail(text, limit):
    model = Model(text, "x", family="binomial", constants={"c": 0.3})
    # With 1 − μ = k·exp(−η), the information on a tends to k·exp(−η).
    assert model.information([60], {"a": 0})[0, 0] == pytest.approx(limit(0.3) * math.exp(-60), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("text", "family", "expected"),
    [
        ("a + x**h/(x**h + e**h)", "gaussian", [1, 0, 0]),
        ("a + 1/(1 + (e/x)**h)", "gaussian", [1, 0, 0]),
        ("a*exp(-(x/e)**h)", "gaussian", [1, 0, 0]),
        ("a*x**h/(x**h + e**h)", "binomial", [0, 0, 0]),
        ("a*x**h/(x + e)", "poisson", [0, 0, 0]),
        ("a*(1 - exp(-e*x))/x + h", "gaussian", [2, 0.7, 1]),
        ("a*sin(e*x)/x + h", "gaussian", [2, 0.7, 1]),
        ("a*x/(e + x + h*x**2)", "gamma", [0, 0, 0]),  # always 0, with variance 0
    ],
)
def test_the_limit_is_taken_at_zero_dose(text, family, expected):
    model = Model(text, "x", "a e h", family=family)
    assert model.information([0], {"a": 0.7, "e": 2, "h": 0.6}) == pytest.approx(np.outer(expected, expected), abs=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "gamma", "inverse gaussian"])
@pytest.mark.parametrize(
    ("link", "mean"), [("identity", "{}"), ("log", "exp({})"), ("inverse", "1/({})"), ("logit", "1/(1 + exp(-({})))")]
)
def test_families_and_links(family, link, mean):
    theta = {"a": {"identity": 0.2, "inverse": 2}.get(link, -2), "b": 0.3}
    design, model = Design([0.1, 0.9, 2]), Model("a + b*x", "x", family=family, link=link)
    expected = Reference(mean.format("a + b*x"), "x", theta, family).information(design)[0]
    assert model.information(design, theta) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("y ~ a * ln(x) + x^b", "a b"),
        ("~a*log(x)+x**b", "a b"),
        ("y = a × np.log(x) − −x**b", "a b"),
        ("a*log10(x)*log(10) +\n   pow(x, b)", "a b"),
        ("lambda*log(x) + x^gamma", "lambda gamma"),
        ("E*log(x) + x^I", "E I"),
        ("S*Log(x) + math.exp(N*log(x))", "S N"),
        ("β₀*log(x) + x^θ", "β₀ θ"),
        ("k.in*log(x) + x^k.out", "k.in k.out"),
        ("min*log(x) + x^max", "min max"),
        ("floor*log(x) + x^degrees", "floor degrees"),
        ("mod*(log(x)) + x^phi", "mod phi"),
        ("a*Log[x] + exp{b*log[x]}", "a b"),
        ("a*log([1 + x]^2 - [1 + 2*x])/Sqrt[4] + x^{b}", "a b"),
        ("a*log(x²)/2 + x^b * x⁻¹ * x", "a b"),
    ],
)
def test_formulas_as_people_type_them(typed, names):
    model, design = Model(typed, "x"), Design([1.5, 2, 4])
    assert model.parameters == tuple(names.split())
    theta = dict(zip(names.split(), [2, 0.5], strict=True))
    assert model.information(design, theta) == pytest.approx(
        Reference("a*log(x) + x**b", "x", {"a": 2, "b": 0.5}).information(design)[0]
    )


def test_other_functions_have_the_right_derivatives():
    text = "abs(a - x) + max(a, x, 1.2) + min(a*x, 2) + gamma(a + x) + lgamma(a)"
    text += " + qnorm(a/9) + logit(a/7) + atan(a) + cosh(a) + log2(a)"

    def plain(a, x=1.1):
        simple = abs(a - x) + max(a, x, 1.2) + min(a * x, 2) + math.gamma(a + x) + math.lgamma(a) + special.ndtri(a / 9)
        return simple + special.logit(a / 7) + math.atan(a) + math.cosh(a) + math.log2(a)

    slope = (plain(1.5 + 1e-6) - plain(1.5 - 1e-6)) / 2e-6
    assert Model(text, "x").information([1.1], {"a": 1.5}) == pytest.approx(slope**2, rel=1e-7)


def test_constants_are_not_estimated_and_reach_the_target():
    model = Model("dose*exp(-k*x)", "x", constants={"dose": 10})
    problem = Problem(model, {"x": (0, 5)}, Local({"k": 1}), criteria.C("dose*k"))
    assert model.parameters == ("k",)
    assert problem.value(Design([1])) == pytest.approx(math.e**2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + 2x", r"write 2\*x(.|\n)*\n {9}\^"),
        ("a + 0,5*x", "decimals with a point"),
        ("exp(0,5*x)*a", "decimals with a point"),
        ("a(x + 1)", r"write a\*\(\.\.\.\)"),
        ("a*expo(x)", "Did you mean 'exp'"),
        ("a*log x", r"log\(x\)"),
        ("a*(x + 1", "never closed"),
        ("a*x)", "closes nothing"),
        ("a*x +", "missing after"),
        ("a*/x", "missing before"),
        ("a*x[0]", "looks like an index.*such as x0"),
        ("b[1] + b[2]*x", "looks like an index.*such as b1"),
        ("a*x + phi[1]", "looks like an index"),
        ("a*x + gamma[i]", "looks like an index"),
        ("a*x + floor[2]", "looks like an index"),
        ("b_{1}*x", "looks like an index"),
        ("a[1 + x]", r"write a\*\[\.\.\.\]"),
        ("a*[1 + x][2 + x]", "operator is missing"),
        ("a*[1 + x)", "cannot close"),
        ("[a*x, b*x]", "comma is out of place"),
        ("a*x + 5% - x", "write 0.05"),
        ("a*x*5%", "write 0.05"),
        ("a*(x mod 24)", r"mod\(x, 24\)"),
        ("a*(x % 0)", "undefined"),
        ("a*mod(x)", "two arguments"),
        ("a*floor(x, 1)", "one argument"),
        ("pnorm(a + 0,5*x)", "decimals with a point"),
        ("a*dnorm(x, mean=1)", "without their names"),
        ("a*dnorm(x, 0, 1, 1)", "three arguments at most"),
        ("a*dnorm(x, 1, 0)", "undefined"),
        ("a*phi(x, 0, 1)", "one argument"),
        ("a*x + lambertw(-1)", "undefined"),
        ("a*x + sqrt(sin(4))", "undefined"),
        ("a*x + digamma(0)", "undefined"),
        ("a*psigamma(x, a)", "whole number"),
        ("", "empty"),
        ("a*x + 9**9**9", "too large"),
        ("a*x + 1e999", "too large"),
        ("a*x + 1/0", "undefined"),
        ("a*x + log(-1)", "undefined"),
        ("a*x + sqrt(-1)", "undefined"),
        ("a*x + gamma(99999999)", "too large"),
        ("a*(2*x)**99999999", "limit"),
        ("(" * 40 + "a*x" + ")" * 40, "nest"),
        ("a*x" + "**x" * 500, "nest|simply"),
        ("-" * 5000 + "a*x", "nest|simply"),
        ("a*x" + " + x" * 30_000, "limit"),
        ("__import__('os').system('true')", "Cannot read"),
        ("a*x.__class__()", "not a known function"),
        ("(lambda: a)() * x", "Cannot read"),
        ("a if x else b", "multiply by a comparison"),
    ],
)
def test_a_formula_that_cannot_be_read_says_where_and_why(text, message):
    with pytest.raises(ModelError, match=message):
        Model(text, "x")


@pytest.mark.parametrize(
    "text", ["1 - 1/(1 + exp(a + x) + exp(a + 2*x))", "(exp(a + x) + exp(a + 2*x))/(1 + exp(a + x) + exp(a + 2*x))"]
)
@pytest.mark.parametrize("x", [-60, 0.3, 30])
def test_part_of_a_sum_over_the_whole_is_right_in_the_tails(text, x):
    odds = math.exp(x) + math.exp(2 * x)  # a is the intercept of a logistic model with these odds
    information = Model(text, "x", family="binomial").information([x], {"a": 0})[0, 0]
    assert information == pytest.approx(odds / (1 + odds) ** 2, rel=1e-9, abs=0)
