"""Bounds that are proved: what they cover, what they say, and that they are never above the truth."""

import json
import pickle

import numpy as np
import pytest

import icaopt
from icaopt import (
    Bayes,
    ConvergenceWarning,
    Design,
    Fedorov,
    Levels,
    Limit,
    Local,
    Minimax,
    Model,
    Problem,
    Robust,
    Space,
    criteria,
)
from icaopt.formulas import vocabulary
from icaopt.kernels.enclosure import Enclosure
from icaopt.proofs import effort, prover
from icaopt.proofs.standardized import StandardizedValue
from tests import cases
from tests.planted import plant

QUIET = {"rng": 1, "progress": False}
EMAX = Model("e0 + a*x/(b + x)", "x")
GUESS = {"e0": 1, "a": 2, "b": 0.7}
DOSES = {"x": (0, 5)}
SURFACE = Model("a*exp(-b*x) + c*y + d*x*y", "x y")
SURFACE_GUESS = Local({"a": 2, "b": 1.5, "c": 1, "d": 1})
SQUARE = {"x": (0, 2), "y": (0, 2)}
SCHEFFE = Model("a*x + b*y + c*z + d*x*y*exp(-k*z)", "x y z", constants={"k": 2})
PARTS = dict.fromkeys("xyz", (0, 1))
ONES = Local(dict.fromkeys("abcd", 1))
DECAY = Model("a*exp(-b*x)", "x")


def emax(space=DOSES, uncertainty=None, criterion="D", model=EMAX, **options):
    return Problem(model, space, uncertainty or Local(GUESS), criterion, **options)


def of_formula(text, theta, space=DOSES, **options):
    return Problem(Model(text, list(space), **options), space, Local(theta))


def logistic(link):
    return of_formula("a + b*x", {"a": -3, "b": 9}, family="binomial", link=link)


SET = Robust({"e0": [1, 1, 2], "a": [2, 1, 3], "b": [0.2, 0.7, 2]}, [0.2, 0.5, 0.3])
BOX = Minimax(GUESS | {"a": (1, 2), "b": (0.4, 1.5)})
CRITERIA = {
    "D": "D",
    "A": "A",
    "R": "R",
    "E": "E",
    "G": "G",
    "I": "I",
    "c": criteria.C("b/a"),
    "Ds": criteria.Ds(["a", "b"]),
    "L": criteria.L(["a", "log(b)"], weights=[2, 3]),
    "L by a matrix": criteria.L(matrix=[[2, 1, 0], [1, 2, 0], [0, 0, 1]]),
    "E of targets": criteria.E(["a*b", "e0"]),
    "R of targets": criteria.R(["a*b", "e0"]),
    "G elsewhere": criteria.G({"x": (4, 9)}, relative=False),
    "I elsewhere": criteria.I({"x": (4, 9)}),
    "mix": criteria.Compound(["G", criteria.C("b"), "I", "R"], [0.1, 0.2, 0.3, 0.4]),
    "DP": criteria.Compound(["D", criteria.Probability("expit(b - x)")], [0.6, 0.4]),
}
PROBLEMS = {
    **{
        family: lambda family=family: emax(model=Model("e0 + a*x/(b + x)", "x", family=family))
        for family in ("poisson", "gamma", "inverse gaussian")
    },
    "negative binomial": lambda: of_formula(
        "a + b*x", {"a": 1, "b": -1}, family="negative binomial", dispersion=2, link="log"
    ),
    **{link: lambda link=link: logistic(link) for link in ("logit", "probit", "cloglog")},
    "a probability without a link": lambda: of_formula("a*x/(b + x)", {"a": 0.8, "b": 1}, family="binomial"),
    "counts that start at 0": lambda: of_formula("a*x/(b + x)", {"a": 8, "b": 1}, family="poisson"),
    "a variance": lambda: emax(model=Model("e0 + a*x/(b + x)", "x", variance="0.1 + mu**2 + x")),
    "two responses": lambda: of_formula(
        ["a*exp(-b*x)", "c*x/(b + x)"], dict.fromkeys("abc", 1), covariance=[[1, 0.6], [0.6, 2]]
    ),
    "a random intercept": lambda: Problem(
        Model("a + b*x", "x", family="binomial", link="logit").random_intercept("a", variance=0.8, cluster_size=6),
        DOSES,
        Local({"a": -2, "b": 1}),
    ),
    **{
        f"Hill {hill}": lambda hill=hill: of_formula("e0 + a*x**h/(b**h + x**h)", GUESS | {"h": hill})
        for hill in (0.3, 1, 8)
    },
    "Hill by a ratio": lambda: of_formula("e0 + a/(1 + (b/x)**h)", GUESS | {"h": 0.8}),
    "probit of a log dose": lambda: of_formula("a + b*log(x)", {"a": 0, "b": 1.5}, family="binomial", link="probit"),
    "Weibull": lambda: of_formula("1 - exp(-b*x**h)", {"b": 0.5, "h": 1.5}, family="binomial"),
    "a power": lambda: of_formula("a + b*x**h", {"a": 1, "b": 1, "h": 0.5}),
    "a root": lambda: of_formula("a + b*sqrt(x) + c*x", dict.fromkeys("abc", 1)),
    "a kink": lambda: of_formula("a + b*x + c*max(x - k, 0)", {"a": 1, "b": 1, "c": 2, "k": 1.7}),
    "a jump": lambda: of_formula("a*(x < 2)*x + b*(x >= 2)*exp(-c*x)", dict.fromkeys("abc", 1)),
    "a slanting jump": lambda: of_formula("a + b*x + c*y + d*(x + y > 1.3)", dict.fromkeys("abcd", 1), SQUARE),
    "a flat sensitivity": lambda: of_formula("a + b*sin(x) + c*cos(x)", dict.fromkeys("abc", 1), {"x": (0, 7)}),
    "levels": lambda: of_formula(
        "e0 + (a + d*(drug == 'B'))*x/(b + x)", GUESS | {"d": 1}, DOSES | {"drug": Levels(["A", "B", "C"])}
    ),
    "a straight constraint": lambda: Problem(SURFACE, Space(SQUARE, constraints=["x + y <= 2.5"]), SURFACE_GUESS),
    "a curved constraint": lambda: Problem(SURFACE, Space(SQUARE, constraints=["x**2 + y**2 <= 3"]), SURFACE_GUESS),
    "either or": lambda: Problem(SURFACE, Space(SQUARE, constraints=["(x > 1) + (y > 0.5) <= 1"]), SURFACE_GUESS),
    "a mixture": lambda: Problem(SCHEFFE, Space(PARTS, constraints=["x + y + z == 1", "z >= 0.2*x"]), ONES),
    "a cost": lambda: emax(Space(DOSES, cost="1 + x**2")),
    "limits": lambda: emax(Space(DOSES, limits=[Limit({"x": 0}, at_least=0.5), Limit({"x": (2, 3)}, at_least=0.1)])),
    "past runs": lambda: emax(past=Design([0, 8], [5, 3]), n=10),
    "prior information": lambda: emax(prior_information=np.diag([3, 0, 0.5]), n=4, criterion="A"),
    "past runs for a set": lambda: emax(uncertainty=SET, past=Design([0, 8], [5, 3]), n=10, criterion=CRITERIA["DP"]),
    "a worst case with a cost": lambda: emax(Space(DOSES, cost="1 + x"), BOX),
    "a worst case with past runs": lambda: emax(uncertainty=BOX, past=Design([0, 8], [5, 3]), n=10),
    "a worst case on levels": lambda: emax({"x": Levels([0, 0.5, 1, 2, 5])}, BOX),
    "a worst case on a grid": lambda: emax(uncertainty=Minimax(GUESS | {"b": (0.4, 1.5)}, n_grid=7)),
    "G elsewhere from levels": lambda: emax({"x": Levels([0, 0.5, 1, 2, 5])}, criterion=CRITERIA["G elsewhere"]),
    "I elsewhere from levels": lambda: emax({"x": Levels([0, 0.5, 1, 2, 5])}, criterion=CRITERIA["I elsewhere"]),
}


def assert_proved_and_tight(problem):
    """The search takes its bound from a tangent in floating point, and the proof from a polar in intervals."""
    result = problem.solve(prove=True, **QUIET)
    assert result.certificate.proved
    assert result.elb >= 0.9999

    spread = problem._compiled.publish(problem._compiled.evaluator.reference_design)
    poor = Design(
        np.vstack([result.design.points, spread.points]), np.append(0.8 * result.design.weights, 0.2 * spread.weights)
    )
    if problem.space._limits or problem.space._categories:
        return
    searched, proved = problem.verify(poor, prove=False), problem.verify(poor, prove=True)
    assert proved.proved and not searched.proved
    assert proved.elb <= problem.efficiency(poor, result.design)
    assert proved.elb == pytest.approx(searched.elb, rel=6e-5)
    certification = proved._certification
    if certification.bound.sensitivity.is_own_tangent(certification.design):
        assert certification.errors.proof > 0  # the two routes must then agree, and intervals can only lose


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_kind_of_model_and_space_is_proved(name):
    assert_proved_and_tight(PROBLEMS[name]())


@pytest.mark.parametrize("uncertainty", [Local(GUESS), SET], ids=["local", "robust"])
@pytest.mark.parametrize("name", CRITERIA)
def test_each_criterion_is_proved(name, uncertainty):
    assert_proved_and_tight(emax(uncertainty=uncertainty, criterion=CRITERIA[name]))


@pytest.mark.parametrize("name", ["D", "A", "R", "E", "G", "c", "Ds", "DP"])
def test_each_criterion_has_its_worst_case_proved(name):
    assert_proved_and_tight(emax(uncertainty=BOX, criterion=CRITERIA[name]))


@pytest.mark.parametrize("name", vocabulary.FUNCTIONS)
def test_every_function_of_the_language_is_proved(name):
    second = {"pow": ", 1.3", "mod": ", 0.3", "psigamma": ", 2", "min": ", 0.3", "max": ", 0.3"}.get(name, "")
    inside = "9*x - 3" if name in ("floor", "ceil", "sign", "abs") else "b*x"
    problem = of_formula(f"a*{name}({inside}{second}) + exp(-4*b*x)", {"a": 1, "b": 0.5}, {"x": (0.2, 0.9)})
    assert problem.solve(**QUIET).certificate.proved


def test_the_proved_bound_is_the_textbook_one():
    """For a line on −1, 0 and 1, d(x) = 1 + 3x²/2. So the bound is 2/2.5."""
    problem = Problem(Model("a + b*x", "x"), {"x": (-1, 1)}, Local({"a": 0, "b": 1}))
    certificate = problem.verify(Design([-1, 0, 1]))
    assert certificate.evidence == {"sensitivity": "proved"}
    assert 0.8 - 1e-7 < certificate.elb < 0.8


def test_log5_is_proved_in_the_setting_and_in_the_parameters():
    with pytest.warns(ConvergenceWarning, match="short of the target"):
        result = cases.problem("log5").solve(k=3, **QUIET)
    assert result.certificate.evidence == {"sensitivity": "proved", "worst case": "proved"}
    assert 0.9989 < result.elb < np.exp((6.735345092 - result.value) / 2)


def test_a_standardized_worst_case_is_proved_on_request():
    """Dette and Biedermann (2003): the local optimum is {bT/(2b + T), T}, and the ends of the range are worst."""
    problem = Problem(
        Model("a*x/(b + x)", "x"), {"x": (0, 2000)}, Minimax({"a": 1, "b": (100, 500)}, standardized=True)
    )
    assert problem.solve(**QUIET).certificate.evidence["worst case"] == "searched"
    result = problem.solve(prove=True, **QUIET)
    assert result.certificate.evidence == dict.fromkeys(["sensitivity", "worst case", "local optima"], "proved")

    def efficiency(x, b):
        return x * (2000 - x) / (b + x) ** 2 * 4 * b * (b + 2000) / 2000**2

    best = min(efficiency(result.design.points[0, 0], b) for b in (100, 500))
    poor = problem.verify(Design([300, 2000]), prove=True)
    assert poor.proved and 0.7 < poor.elb <= min(efficiency(300, b) for b in np.linspace(100, 500, 401)) / best


@pytest.mark.parametrize(("name", "n_grid"), [("A", None), ("G", None), ("R", 5), ("DP", 5)])
def test_other_standardized_criteria_are_proved(name, n_grid):
    uncertainty = Minimax(GUESS | {"b": (0.4, 1.5)}, standardized=True, n_grid=n_grid)
    result = emax(uncertainty=uncertainty, criterion=CRITERIA[name]).solve(prove=True, **QUIET)
    assert result.certificate.proved and result.converged


def test_a_planted_standardized_worst_case_is_found():
    """The optimum for exp(−b·x) is the point 1/b, against which x has the efficiency (b·x·exp(1 − b·x))².

    The rate is 1 but for a spike to 3, and the second response tells t alone.
    """
    model = Model(["a*x*exp(-(1 + 2*exp(-((t - 1.2345678)/1e-6)**2))*x)", "t"], "x")
    problem = Problem(model, DOSES, Minimax({"a": 0, "t": (1, 2)}, standardized=True))
    certificate = problem.verify(Design([1]), prove=True)
    assert certificate.proved
    assert certificate.value == pytest.approx(-2 * np.log(3 * np.exp(-2)), abs=1e-4)


def test_a_worst_case_in_four_parameters_is_proved():
    box = {"a": (1, 2), "b": (0.2, 0.4), "c": (1, 2), "d": (2, 3)}
    result = icaopt.minimax(Model("a*exp(-b*x) + c*exp(-d*x)", "x", family="gamma"), DOSES, box, prove=True, **QUIET)
    assert result.certificate.proved and result.converged


def test_the_five_factor_logistic_is_proved():
    names = [f"x{i}" for i in range(1, 6)]
    model = Model.linear(" + ".join(names), family="binomial", link="logit")
    result = icaopt.locally(model, dict.fromkeys(names, (-1, 1)), [1, -2, 1, 0.5, 1.5, -1], prove=True, **QUIET)
    assert result.certificate.proved and result.converged


# ---- Never above the truth


def is_false(case, certificate):
    return certificate.elb > case.highest_true_bound(certificate.design) + 1e-9


@pytest.mark.parametrize("seed", range(18))
def test_a_planted_peak_is_found(seed):
    case = plant(seed)
    certificate = case.problem().verify(case.corners(), prove=True)
    assert certificate.proved
    assert not is_false(case, certificate)
    assert certificate.elb == pytest.approx(
        case.highest_true_bound(certificate.design), rel=1e-2
    )  # the top is off centre


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_a_planted_peak_becomes_a_support_point(seed):
    case = plant(seed)
    result = case.problem().solve(**QUIET)
    assert result.certificate.proved and result.converged
    assert not is_false(case, result.certificate)
    assert (np.abs(result.design.points - case.centre) <= case.width).all(axis=1).any()
    assert result.history[-1].elb == result.elb


@pytest.mark.parametrize(
    "options", [{"k": 3}, {"solver": Fedorov(max_iter=60)}, {"solver": icaopt.ICA(polish=False, max_iter=30)}]
)
@pytest.mark.filterwarnings("ignore::icaopt.ConvergenceWarning")
def test_a_planted_peak_counts_even_if_the_search_cannot_use_it(options):
    case = plant(1)
    result = case.problem().solve(**QUIET, **options)
    assert result.certificate.proved
    assert not is_false(case, result.certificate)


def test_a_broken_enclosure_lets_planted_peaks_escape(monkeypatch):
    """So the tests above can fail. This one takes a box's value at its centre for its bound."""
    bounds = Enclosure.bounds

    def at_centres(self, lower, upper, *rest):
        return bounds(self, lower / 2 + upper / 2, lower / 2 + upper / 2, *rest)

    monkeypatch.setattr(Enclosure, "bounds", at_centres)
    certificates = {seed: plant(seed).problem().verify(plant(seed).corners()) for seed in (1, 3, 5, 7)}
    assert any(found.proved and is_false(plant(seed), found) for seed, found in certificates.items())


NOTCH = "(1 - 0.9*exp(-((t - 1.2345678)/1e-7)**2))"


def test_a_planted_worst_case_is_found():
    """The second response tells t alone. At the notch the first one's slope is a tenth, so det M is a hundredth."""
    model = Model([f"a*x*{NOTCH}", "t*x"], "x")
    problem = Problem(model, {"x": (0, 1)}, Minimax({"a": 0, "t": (1, 2)}))
    result = problem.solve(**QUIET)
    assert result.certificate.proved
    assert result.value == pytest.approx(np.log(100), abs=1e-6)
    assert result.certificate.worst_cases[0]["t"] == pytest.approx(1.2345678, abs=1e-9)


def test_a_planted_prediction_variance_is_found():
    """With all runs at 1, the variance of a·f(x) is f(x)², which is 4 at the top of the bump."""
    model = Model("a*(1 + exp(-((x - 3.3456789)/1e-8)**2))", "x")
    problem = Problem(model, {"x": (0, 1)}, Local({"a": 1}), criteria.G({"x": (2, 5)}))
    certificate = problem.verify(Design([1]))
    assert certificate.value == pytest.approx(4, rel=1e-6)


SPIKE = "exp(-((t - 0.6123457)/1e-7)**2 - ((s - 0.3456789)/1e-7)**2)"
UNIT_SQUARE = {"t": (0, 1), "s": (0, 1)}


def test_levels_that_meet_a_constraint_but_for_rounding_are_covered():
    """0.4 − 0.3 exceeds 0.1 in floats. The variance is 1/f², and f is 1 + 900·0.4·0.3 at the top of the spike."""
    space = Space({"x": Levels([0, 0.4]), "y": Levels([0, 0.3]), **UNIT_SQUARE}, constraints=["x - y <= 0.1"])
    problem = Problem(Model(f"a*(1 + 900*x*y*{SPIKE})", "x y t s"), space, Local({"a": 1}))
    certificate = problem.verify(Design([[0, 0, 1, 1]]), prove=True)
    assert certificate.proved and certificate.elb == pytest.approx(109**-2, rel=1e-4)


def test_the_largest_variance_is_proved_at_every_point_of_a_grid():
    """At b = 1.3 the first response has the variance 4² at the top of the spike, and the second adds 1."""
    model = Model([f"a*(1 + 3*{SPIKE}*exp(-((b - 1.3)/0.01)**2))", "b"], "t s")
    certificate = Problem(model, UNIT_SQUARE, Minimax({"a": 0, "b": (1, 2)}, n_grid=11), "G").verify(
        Design([[1, 1]]), prove=True
    )
    assert certificate.value == pytest.approx(17, rel=1e-4)
    assert certificate.proved and certificate.elb < 2 / 16


def test_a_mean_that_the_quadrature_has_missed_is_corrected():
    """The mean of (1 + H·spike)² is 1 + H²·w²·π/2, to within 2πH·w², for the width w."""
    problem = Problem(
        Model(f"a*(1 + 1e7*{SPIKE})", "t s"), {"t": (2, 3), "s": (2, 3)}, Local({"a": 1}), criteria.I(UNIT_SQUARE)
    )
    certificate = problem.verify(Design([[2, 2]]), prove=True)
    assert certificate.proved and certificate.value == pytest.approx(1 + np.pi / 2, rel=1e-4)


# ---- What is said


def line(x, a, b):
    return a + b * x


@pytest.mark.parametrize(
    ("problem", "evidence", "words"),
    [
        (emax, {"sensitivity": "proved"}, "Evidence   proved\n"),
        (lambda: emax({"x": Levels([0, 1, 5])}), {"sensitivity": "enumerated"}, "proved, by trying every setting"),
        (
            lambda: emax(uncertainty=Bayes(GUESS | {"b": (0.4, 1.5)})),
            {"sensitivity": "proved", "prior": "estimated"},
            "proved: the largest sensitivity; estimated: the prior mean",
        ),
        (
            lambda: emax(model=Model(line, "x"), uncertainty=Local({"a": 1, "b": 1})),
            {"sensitivity": "searched", "model": "estimated"},
            "not a Python function",
        ),
        (
            lambda: Problem(Model.from_ode({"y": "-b*y"}, {"y": "a"}, "y", "x"), DOSES, Local({"a": 1, "b": 1})),
            {"sensitivity": "searched", "model": "estimated"},
            "not differential equations",
        ),
        (
            lambda: emax(
                criterion=criteria.Custom(lambda m, _: np.trace(np.linalg.inv(m)), convex=True, scale="inverse")
            ),
            {"sensitivity": "searched", "criterion": "estimated"},
            "not a criterion with a Python function",
        ),
        (
            lambda: of_formula("a + b*sin(c*x)/x", dict.fromkeys("abc", 1), {"x": (-1, 6)}),
            {"sensitivity": "searched"},
            "intervals cannot bound the formula",
        ),
        (lambda: emax(criterion=criteria.C("e0 + a/(b + 1)")), {"sensitivity": "proved"}, "M is singular"),
        (
            lambda: emax({"x": Levels([0, 1, 5])}, criterion=criteria.C("e0 + a/(b + 1)")),
            {"sensitivity": "enumerated"},
            "M is singular",
        ),
    ],
)
def test_a_result_says_what_its_bound_rests_on(problem, evidence, words):
    result = problem().solve(**QUIET)
    assert result.certificate.evidence == evidence
    assert result.certificate.proved == ({*evidence.values()} <= {"proved", "enumerated"})
    assert words in str(result).replace("\n           ", " ")


def test_without_a_bound_there_is_no_evidence():
    model = Model("a + b*x", "x", family="binomial", link="logit").small_sample(20)
    with pytest.warns(ConvergenceWarning, match="there is no bound"):
        certificate = Problem(model, DOSES, Local({"a": -2, "b": 1})).verify(Design([1, 3]), prove=True)
    assert certificate.evidence == {} and not certificate.proved


def test_prove_false_never_tries_and_resume_can():
    result = emax().solve(prove=False, **QUIET)
    assert result.certificate.evidence == result.resume().certificate.evidence == {"sensitivity": "searched"}
    assert result.resume(0, prove=True).certificate.proved


def test_prove_true_warns_of_what_it_cannot_prove():
    with pytest.warns(ConvergenceWarning, match="prove=True could not.*Python function"):
        icaopt.locally(Model(line, "x"), DOSES, {"a": 1, "b": 1}, prove=True, **QUIET)


def test_prove_true_stops_at_its_limit_and_at_max_time(monkeypatch):
    design = Design([0, 0.5, 5])
    with pytest.warns(ConvergenceWarning, match="no time for a proof"):
        late = emax().verify(design, prove=True, max_time=1e-9)
    monkeypatch.setattr(effort, "MOST_WORK", 1e5)
    monkeypatch.setattr(prover, "USUAL_WORK", 1e4)
    with pytest.warns(ConvergenceWarning, match="limit on the work"):
        limited = emax().verify(design, prove=True)
    assert not late.proved and not limited.proved
    assert late.elb == limited.elb == pytest.approx(emax().verify(design, prove=False).elb, rel=1e-7)


@pytest.mark.parametrize("bad", ["yes", 2, [True]])
def test_prove_must_be_a_flag(bad):
    with pytest.raises(TypeError, match="prove"):
        emax().solve(prove=bad)
    with pytest.raises(TypeError, match="prove"):
        emax().verify(Design([0, 1, 5]), prove=bad)


def test_a_seed_gives_the_same_proof():
    first, second = (emax(uncertainty=BOX).solve(**QUIET) for _ in range(2))
    assert first.elb == second.elb and str(first) == str(second)


# ---- Saved evidence


def saved(result, tmp_path, **changes):
    path = tmp_path / "result.json"
    result.save(path)
    document = json.loads(path.read_text())
    document["certificate"] |= changes
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize(
    "problem",
    [
        emax,
        lambda: emax(uncertainty=BOX),
        lambda: emax(uncertainty=SET, criterion="G"),
        lambda: emax(criterion="E"),
        lambda: emax(criterion="I"),
        lambda: emax(uncertainty=Bayes(GUESS | {"b": (0.4, 1.5)})),
        lambda: emax(criterion=criteria.C("e0 + a/(b + 1)")),
        lambda: emax({"x": Levels([0, 0.5, 1, 2, 5])}, criterion="E"),
        PROBLEMS["limits"],
        PROBLEMS["a worst case on levels"],
        plant(1).problem,
    ],
)
def test_evidence_is_saved_and_checked_again(problem, tmp_path):
    result = problem().solve(**QUIET)
    for copy in (icaopt.load(saved(result, tmp_path)), pickle.loads(pickle.dumps(result))):
        assert copy.certificate.evidence == result.certificate.evidence
        assert copy.elb == result.elb and str(copy) == str(result)


@pytest.mark.parametrize("uncertainty", [Local(GUESS), BOX], ids=["local", "minimax"])
@pytest.mark.parametrize("space", [DOSES, {"x": Levels([0, 0.5, 1, 2, 5])}], ids=["range", "levels"])
def test_a_proved_bound_that_was_raised_a_little_is_replaced(space, uncertainty, tmp_path):
    result = emax(space, uncertainty).solve(callback=lambda _: True, solver=icaopt.ICA(polish=False), **QUIET)
    assert result.certificate.proved
    with pytest.warns(UserWarning, match="does not hold"):
        loaded = icaopt.load(saved(result, tmp_path, elb=result.elb * (1 + 2e-5)))
    assert loaded.elb == pytest.approx(result.elb, rel=5e-6)


def test_a_standardized_proof_is_checked_again_in_no_more_boxes(tmp_path, monkeypatch):
    counts, bounds = [0], StandardizedValue.bounds

    def counted(self, boxes, level):
        counts[-1] += boxes.size
        return bounds(self, boxes, level)

    monkeypatch.setattr(StandardizedValue, "bounds", counted)
    result = icaopt.minimax(DECAY, DOSES, {"a": 1, "b": (0.5, 5)}, standardized=True, prove=True, **QUIET)
    counts.append(0)
    assert icaopt.load(saved(result, tmp_path)).certificate.proved
    assert 0 < counts[1] <= 1.1 * counts[0]


def test_a_bound_that_rests_on_a_case_of_the_search_still_loads(tmp_path):
    space, box = {"x": Levels([0.3, 1, 1.7, 2.5, 4, 5, 7])}, {"a": 1, "b": (0.5, 12)}
    result = icaopt.minimax(Model("a*sin(b*x)", "x"), space, box, criterion=criteria.C("b"), standardized=True, **QUIET)
    assert icaopt.load(saved(result, tmp_path)).elb == result.elb


def test_insisting_never_proves_less_than_the_usual_attempt(monkeypatch):
    monkeypatch.setattr(effort, "MOST_WORK", 1e3)
    with pytest.warns(ConvergenceWarning, match="limit on the work"):
        result = icaopt.minimax(DECAY, DOSES, {"a": 1, "b": (0.5, 2)}, standardized=True, prove=True, **QUIET)
    assert result.certificate.evidence["sensitivity"] == "proved"


def test_a_value_or_a_worst_efficiency_that_was_improved_is_replaced(tmp_path):
    worst = emax(uncertainty=BOX).solve(**QUIET)
    relative = emax(uncertainty=Minimax(GUESS | {"b": (0.4, 1.5)}, standardized=True)).solve(**QUIET)
    for result, change in ((worst, {"value": worst.value - 2e-5}), (relative, {"worst_efficiency": 0.999})):
        with pytest.warns(UserWarning, match="does not hold"):
            icaopt.load(saved(result, tmp_path, **change))


def test_a_claim_that_cannot_be_proved_is_not_believed(tmp_path):
    model = Model(line, "x")
    result = icaopt.locally(model, DOSES, {"a": 1, "b": 1}, **QUIET)
    path = saved(result, tmp_path, evidence={"sensitivity": "proved"})
    assert not icaopt.load(path).certificate.proved
    with pytest.warns(UserWarning, match="does not hold"):
        assert icaopt.load(path, model=model).certificate.evidence == result.certificate.evidence


@pytest.mark.parametrize("change", [{"theta": [[1, 1, 9]]}, {"roots": "text"}, {"prices": [1]}, {"roots": [[[1e308]]]}])
def test_a_damaged_witness_proves_nothing(change, tmp_path):
    result = emax(uncertainty=BOX).solve(callback=lambda _: True, solver=icaopt.ICA(polish=False), **QUIET)
    witness = result.certificate._record.witness | change
    with pytest.warns(UserWarning, match="does not hold"):
        icaopt.load(saved(result, tmp_path, witness=witness, elb=result.elb * (1 + 2e-5)))
