"""The listings of the ICAOD paper, ported line by line, and the numbers of ICAOD's manual."""

import math
from functools import partial

import numpy as np
import pytest

from icaopt import ConvergenceWarning, Design, compat
from icaopt.compat import bayes, beff, leff, locally, meff, minimax, plot, robust, uniform
from tests import reference
from tests.icaod_cases import CASES, MANUAL

LOGISTIC = {
    "formula": "~exp(b0 + b1 * x)/(1 + exp(b0 + b1 * x))",
    "predvars": "x",
    "parvars": ["b0", "b1"],
    "family": "binomial",
}
EMAX = {"formula": "~b1 + (b2-b1) * x ^b4/(x^b4 + b3^b4)", "predvars": "x", "parvars": ["b1", "b2", "b3", "b4"]}
TWO_PL = {"formula": "~1/(1 + exp(-b * (x-a)))", "predvars": "x", "parvars": ["a", "b"], "family": "binomial"}


def test_log1_to_log3():
    log1 = locally(**LOGISTIC, lx=0, ux=6, iter=40, k=2, inipars=[-4, 1.3333], ICA_control={"rseed": 1})
    assert (log1.design.x1, log1.design.x2, log1.design.min_cost) == pytest.approx(
        (1.84248, 4.15765, 3.568679), abs=2e-5
    )
    assert (len(log1.out), "3.568679" in str(log1)) == (40, True)
    assert plot(log1).ELB > 0.99999
    efficiency = leff(
        **LOGISTIC, inipars=[-4, 1.3333], x1=range(7), w1=[1 / 7] * 7, x2=log1.evol[19].x, w2=log1.evol[19].w
    )
    assert efficiency == pytest.approx(0.7778719, abs=1e-6)

    control = {"rseed": 1, "checkfreq": 20, "stop_rule": "equivalence", "stoptol": 0.99}
    log2 = locally(**LOGISTIC, lx=0, ux=6, iter=40, k=2, inipars=[-4, 1.3333], ICA_control=control)
    assert (log2.design.iter, log2.alg.convergence) == (20, "equivalence")

    log3 = locally(
        **LOGISTIC,
        lx=0,
        ux=6,
        iter=40,
        x=[1, 2, 3],
        inipars=[-4, 1.3333],
        ICA_control={"rseed": 1, "checkfreq": math.inf},
    )
    assert log3.evol[-1].w == pytest.approx([0.5, 0, 0.5], abs=1e-6)
    assert (log3.design.max_sens, log3.design.elb) == pytest.approx((2.558775, 0.4387143), abs=1e-5)


@pytest.mark.parametrize(("k", "iterations", "value"), [(2, 200, 7.782754), (3, 500, 6.736178)])
def test_log4_and_log5(k, iterations, value):
    control = {"rseed": 1, "checkfreq": 50, "stop_rule": "equivalence", "stoptol": 0.99}
    box = {"lp": [-6, 0.5], "up": [-2, 2]}
    with pytest.warns(UserWarning, match="optslist|More points") as caught:
        found = minimax(
            **LOGISTIC,
            lx=0,
            ux=6,
            **box,
            iter=iterations,
            k=k,
            ICA_control=control,
            crt_minimax_control={"optslist": {"maxeval": 200}},
        )
    assert [warning.category for warning in caught] == [UserWarning] + [ConvergenceWarning] * (k == 2)
    assert found.design.min_cost == pytest.approx(value, abs=1e-6)
    if k == 3:
        # Masoudi, Holling, Wong and Kim (ICAOD, R Journal) use 0.74089 in the text that follows their call of meff.
        # The call itself prints 0.7459795, because it compares with an early iterate.
        final = found.evol[49]
        assert meff(**LOGISTIC, **box, x1=range(7), w1=[1 / 7] * 7, x2=final.x, w2=final.w) == pytest.approx(
            0.74089, abs=1e-4
        )


def test_sig1_and_sig2():
    prior1, control = uniform(lower=[4, 11, 100, 5], upper=[8, 15, 130, 9]), {"rseed": 1, "checkfreq": math.inf}
    sig1 = bayes(**EMAX, lx=0.001, ux=1000, k=5, iter=400, prior=prior1, ICA_control=control)
    assert sig1.design.min_cost == pytest.approx(12.72082, abs=1e-5)
    even = {"x1": [0.001, *range(100, 1001, 100)], "w1": [1 / 11] * 11}
    assert beff(**EMAX, prior=prior1, **even, x2=sig1.evol[399].x, w2=sig1.evol[399].w) == pytest.approx(
        0.3063289, abs=1e-6
    )
    parset1 = [[4, 11, 100, 5], [5, 12, 110, 6], [6, 13, 120, 7], [8, 15, 130, 9], [12, 30, 160, 13]]
    sig2 = robust(**EMAX, lx=0.001, ux=1000, k=6, iter=400, parset=parset1, prob=[1 / 5] * 5, ICA_control=control)
    assert sig2.design.min_cost == pytest.approx(12.21398, abs=1e-5)


def c_opt(x, w, a, b, fimfunc):
    c = np.array([1, -math.log(19) / b**2])
    return c @ np.linalg.inv(fimfunc(x=x, w=w, a=a, b=b)) @ c


def c_sens(xi_x, x, w, a, b, fimfunc):
    c = np.array([1, -math.log(19) / b**2])
    solved = np.linalg.solve(fimfunc(x=x, w=w, a=a, b=b), c)
    return solved @ fimfunc(x=xi_x, w=1, a=a, b=b) @ solved - solved @ c


def c_opt_vec(x, w, a, b, fimfunc):
    return [c_opt(x, w, 0, slope, lambda m=m, **_: m) for slope, m in zip(b, fimfunc(x=x, w=w, a=a, b=b), strict=True)]


def c_sens_vec(xi_x, x, w, a, b, fimfunc):
    return [c_sens(xi_x, x, w, a, slope, lambda i=i, **k: fimfunc(**k | {"b": b})[i]) for i, slope in enumerate(b)]


def test_the_user_written_c_criterion():
    local = locally(
        **TWO_PL, lx=-1, ux=1, inipars=[0, 7], iter=100, k=2, crtfunc=c_opt, sensfunc=c_sens, ICA_control={"rseed": 1}
    )
    assert (local.design.x2, local.design.w2, local.design.min_cost) == pytest.approx(
        (0.3427653, 0.9074388, 0.4028266), abs=1e-5
    )
    with pytest.warns(UserWarning, match="cubature.*no effect"):
        found = bayes(
            **TWO_PL,
            lx=-1,
            ux=1,
            prior=uniform(lower=[-0.3, 6], upper=[0.3, 8]),
            iter=100,
            k=3,
            crtfunc=c_opt_vec,
            sensfunc=c_sens_vec,
            ICA_control={"rseed": 1, "ncount": 60, "checkfreq": math.inf},
            sens_bayes_control={"cubature": {"maxEval": 100}},
        )
    assert found.design.min_cost == pytest.approx(0.6252608, abs=1e-6)
    assert min(local.design.elb, found.design.elb) > 0.9999


def test_a_criterion_without_sensfunc_has_no_bound_and_a_wrong_one_is_noticed():
    common = {**TWO_PL, "lx": -1, "ux": 1, "inipars": [0, 7], "x": [-0.3, 0.3], "w": [0.5, 0.5], "crtfunc": c_opt}
    assert compat.senslocally(**common).ELB is None
    with pytest.warns(UserWarning, match="not the sensitivity"):
        compat.senslocally(**common, sensfunc=lambda **k: c_sens(**k) + 0.1)
    with pytest.raises(TypeError, match="only to pass them to fimfunc"):
        compat.senslocally(**common | {"crtfunc": lambda x, **k: c_opt(x, **k) + np.sum(x * 2)})


@pytest.mark.parametrize("entry", MANUAL["fim_values"], ids=lambda entry: entry["function"])
def test_built_in_matrices(entry):
    matrix = getattr(compat, entry["function"])(**entry["x"], w=entry["w"], param=entry["param"], **entry["extra_args"])
    assert matrix == pytest.approx(np.array(entry.get("corrected_matrix", entry["matrix"])), rel=1e-10)


def arguments(case):
    """A manual case's model and parameters in ICAOD's terms."""
    given = case["parameters"]
    result = {
        "formula": case["mean"],
        "predvars": [p["name"] for p in case["predictors"]],
        "parvars": given["names"],
        "family": case["family"],
    }
    if "prior" in given:
        return result | {
            "prior": getattr(compat, given["prior"]["type"])(**{k: v for k, v in given["prior"].items() if k != "type"})
        }
    if "box" not in given:
        return result | {"inipars": given["values"]}
    if case["criterion"].get("standardized"):
        result |= {
            "standardized": True,
            "localdes": lambda a, b: {"x": [a - 1.5434046 / b, a + 1.5434046 / b], "w": [0.5, 0.5]},
        }
    return result | {"lp": given["box"]["lower"], "up": given["box"]["upper"]}


@pytest.mark.parametrize("entry", MANUAL["efficiencies"], ids=lambda entry: f"{entry['function']}-{entry['case']}")
def test_efficiencies_of_the_manual(entry):
    case, first, second = CASES[entry["case"]], entry["design1"], entry["design2"]
    kind = {"type": "PA", "prob": case["criterion"]["prob"]} if entry["type"] == "PA" else {}
    found = getattr(compat, entry["function"])(
        **arguments(case), **kind, x1=first["x_flat"], w1=first["w"], x2=second["x_flat"], w2=second["w"]
    )
    # ICAOD takes rounded weights as they stand, and icaopt rescales them; its own integrals are good to 1e-5.
    assert found * sum(first["w"]) / sum(second["w"]) == pytest.approx(entry.get("corrected", entry["icaod"]), abs=2e-5)


@pytest.mark.parametrize(
    "fimfunc",
    [partial(compat.FIM_power_logistic, s=1), lambda x, w, param: compat.FIM_logistic(x, w, param)],
    ids=["built-in", "wrapped"],
)
def test_a_fimfunc_in_place_of_a_formula(fimfunc):
    found = locally(fimfunc=fimfunc, lx=-3, ux=3, inipars=[1, 3], k=2, iter=50, initial=[-1, 2, 0.5, 0.5])
    assert found.evol[-1].x == pytest.approx([1 - 1.5434046 / 3, 1 + 1.5434046 / 3], abs=1e-4)
    assert found.design.elb > 0.9999


def test_a_grid_works_with_a_fimfunc():
    # A consistency check between two ways to state one model.
    common = {"lx": -3, "ux": 3, "lp": [0, 1], "up": [1, 2.5], "n_grid": 3, "k": 3, "iter": 50}
    assert minimax(fimfunc=compat.FIM_logistic, **common).design.min_cost == pytest.approx(
        minimax(**TWO_PL, **common).design.min_cost
    )


@pytest.mark.parametrize("inipars", [[2], [9, 2]])
def test_a_pinned_parameter_goes_by_name(inipars):
    found = locally(**TWO_PL | {"parvars": ["a=1", "b"]}, lx=-3, ux=3, inipars=inipars, k=2, iter=20)
    assert found.evol[-1].x == pytest.approx([1 - 1.5434046 / 2, 1 + 1.5434046 / 2], abs=1e-4)


def hill_compound(points, weights, doses):
    """ICAOD's `multiple` criterion by the plain implementation, and 1 + its sensitivity at the (log) doses."""
    theta = {"t1": 1.563, "t2": 1.79, "t3": 8.442, "t4": 0.137}
    plain, design = reference.Reference("t1/(1 + exp(t2*x + t3)) + t4", "x", theta), Design(points, weights)
    values, gradient, _ = plain.criterion(design, "D")
    value, gains = 0.05 * values / 4, 0.05 * plain.gains(gradient, doses) / 4
    # The ED50, and the least dose that lowers the response by 1.
    for share, target in ((0.05, "-t3/t2"), (0.9, "(log(1/(t1 - 1)) - t3)/t2")):
        variance, gradient, _ = plain.criterion(design, "c", target)
        value += share * np.log(variance)
        gains += share * plain.gains(gradient, doses) / variance
    return value[0], gains[:, 0]


def test_the_compound_bound_is_the_valid_one():
    hill = {
        "minDose": -6.907755,
        "maxDose": 6.907755,
        "inipars": [1.563, 1.79, 8.442, 0.137],
        "Hill_par": False,
        "delta": -1,
    }
    check = compat.sensmultiple(dose=[-6.9, -4.66, -3.93, 6.9], w=[0.25] * 4, lambda_=[0.05, 0.05, 0.9], **hill)
    best = compat.multiple(lambda_=[0.05, 0.05, 0.9], k=4, iter=50, **hill)
    doses = np.linspace(hill["minDose"], hill["maxDose"], 20_001)
    value, gains = hill_compound([-6.9, -4.66, -3.93, 6.9], [0.25] * 4, doses)
    least, gains_at_best = hill_compound(best.evol[-1].x, best.evol[-1].w, doses)
    assert gains_at_best.max() < 1 + 1e-4  # by the equivalence theorem, `least` is the optimum
    assert (check.crtval, best.design.min_cost) == pytest.approx((value, least), abs=1e-6)
    # The bound is 1/(1 + d), with d the largest sensitivity. It is 0.429, and the efficiency is 0.637.
    # ICAOD takes 4/(4 + d), and so claims 0.750.
    bound = check.ELB
    assert bound == pytest.approx(1 / gains.max(), abs=1e-5)
    assert (bound, math.exp(least - value)) == pytest.approx((0.429, 0.637), abs=1e-3)


def test_dp_with_a_probability_function_in_the_flat_layout():
    def prob(x, param):
        x1, x2 = np.split(x, 2)
        return 1 / (1 + np.exp(-(param[0] + param[1] * x1 + param[2] * x2 + param[3] * x1 * x2)))

    case = CASES["compound_local_a025"]
    design = {"x": np.transpose(case["designs"][0]["points"]).ravel(), "w": case["designs"][0]["w"]}
    check = compat.senslocallycomp(**arguments(case), **design, lx=[-1, -1], ux=[1, 1], alpha=0.25, prob=prob)
    assert check.crtval == pytest.approx(case["designs"][0]["icaod"])


def test_a_standardized_value_is_the_least_efficiency():
    found = minimax(
        "~a*x/(b + x)", "x", ["a", "b"], lx=0, ux=2000, lp=[1, 100], up=[1, 500], standardized=True, k=2, iter=20
    )
    assert found.sens.crtval == pytest.approx(math.exp(-0.2520932648 / 2))
    assert found.design.min_cost == pytest.approx(found.sens.crtval, rel=1e-12)


def test_symmetry_and_equal_weights():
    control = compat.ICA_control(sym=True, sym_point=0, rseed=1)
    found = bayes(
        **TWO_PL,
        lx=-2,
        ux=2,
        prior=uniform([-0.3, 6], [0.3, 8]),
        k=3,
        iter=50,
        ICA_control=control,
        initial=[-0.3, 0.3, 0.4],
    )
    assert found.evol[-1].x == pytest.approx([-0.3082489, 0, 0.3082489], abs=1e-5)
    found = locally(
        **TWO_PL, lx=-1, ux=1, inipars=[0, 7], k=2, iter=50, crtfunc=c_opt, ICA_control={"equal_weight": True}
    )
    assert list(found.evol[-1].w) == [0.5, 0.5]


@pytest.mark.parametrize(
    ("extra", "expected", "message"),
    [
        ({"npar": 3}, UserWarning, "npar has no effect"),
        ({"sens_control": {"optslist": {"maxeval": 5}}}, UserWarning, r"sens_control\['optslist'\] has no effect"),
        ({"ICA_control": {"stoptol": 0.9}}, UserWarning, "stoptol.* has no effect.*stop_rule='equivalence'"),
        ({"ICA_control": {"seed": 1}}, TypeError, "no setting 'seed'. Did you mean 'rseed'"),
        ({"ICA_control": {"sym": True}}, ValueError, "sym=True and sym_point go together"),
        ({"lp": [0, 1]}, TypeError, "has no argument 'lp'"),
        ({"sensfunc": c_sens}, TypeError, "sensfunc goes with crtfunc"),
    ],
)
def test_no_setting_is_silently_ignored(extra, expected, message):
    with pytest.raises(expected, match=message):  # warnings are errors here
        locally(**TWO_PL, lx=-1, ux=1, inipars=[0, 7], k=2, iter=10, **extra)


DECAY = {"formula": "~exp(a - b*x)", "predvars": "x", "parvars": ["a", "b"], "inipars": [0, 1], "lx": 0, "ux": 5}


@pytest.mark.parametrize(
    ("family", "second_point"),  # with V = μ^q, the points are 0 and 2/(2 − q), or else the end of the range
    [
        ("quasipoisson", 2),
        ("quasipoisson()", 2),
        ("quasi", 1),
        ("quasi(variance = 'mu')", 2),
        ('quasi("identity", "mu^2")', 5),
        ("Gamma", 5),
    ],
)
def test_a_quasi_family_has_the_design_of_its_variance_function(family, second_point):
    found = locally(**DECAY, family=family, k=2, iter=20).design
    assert (found.x1, found.x2) == pytest.approx((0, second_point), abs=1e-4)


@pytest.mark.parametrize("family", ["quasibinomial", "quasi(variance='mu(1 - mu)')"])
def test_the_quasibinomial_family(family):
    found = locally(**TWO_PL | {"family": family}, inipars=[0, 1], lx=-5, ux=5, k=2, iter=20).design
    assert (found.x1, found.x2) == pytest.approx((-1.5434, 1.5434), abs=1e-4)


def test_the_arguments_of_a_family_are_not_passed_over():
    with pytest.warns(UserWarning, match="link .* has no effect"):
        assert locally(**DECAY, family="poisson(link = log)", k=2, iter=20).design.x2 == pytest.approx(2, abs=1e-4)
    for family, message in [("quasi(variance='mu^4')", "Unknown variance"), ("poisson(variance='mu')", "only link")]:
        with pytest.raises(ValueError, match=message):
            locally(**DECAY, family=family, k=2, iter=20)


def test_pi_is_the_number_unless_it_is_declared():
    once = {"predvars": "x", "lx": 0, "ux": 1, "inipars": 1, "k": 1, "iter": 20}
    assert locally("~api*sin(pi*x)", parvars="api", **once).design.x1 == pytest.approx(0.5, abs=1e-4)
    assert locally("~exp(-2*pi*x)", parvars="pi", **once).design.x1 == pytest.approx(0.5, abs=1e-4)
    likeliest = compat.locallycomp("~a*x", parvars="a", alpha=0, prob="~sin(pi*x)^2/2", **once)
    assert likeliest.design.x1 == pytest.approx(0.5, abs=1e-4)


def test_a_point_of_symmetry_counts_only_with_sym():
    found = locally(**DECAY, k=2, iter=20, ICA_control={"sym": False, "sym_point": 0}).design
    assert (found.x1, found.x2) == pytest.approx((0, 1), abs=1e-4)
    with pytest.warns(UserWarning, match="sym_point.* needs sym=True"):
        locally(**DECAY, k=2, iter=20, ICA_control={"sym_point": 2})
