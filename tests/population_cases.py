"""Problems with several samples from each subject or run, and their reference values.

Each model is stated twice: for icaopt, and as a `Study` for the plain calculation of first_order.py. A log determinant
is that of the information of all subjects together. Variances are variances, not standard deviations.

The models and the usual designs are those of PopED's examples, unless another source is named.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from icaopt import Arms, Bayes, Design, Dose, Levels, Local, Model, Problem, Samples
from tests import first_order
from tests.first_order import Group, Study


class Twins(NamedTuple):
    model: Model
    theta: dict[str, float]  # in the order of the reference standard errors
    plain: Study | None = None  # left out where the mean has no short closed form


def twins(model: Model, plain: Study) -> Twins:
    return Twins(model, plain.theta, plain)


def design_of(groups: Sequence[Group]) -> Design:
    settings = {name: [group.settings[name] for group in groups] for name in groups[0].settings}
    return Design({"t": [group.times for group in groups], **settings}, weights=[group.subjects for group in groups])


# The models

ORAL_RATES = {"gut": "-ka*gut", "central": "ka*gut - CL/V*central"}
OWN_VARIANCES = {"CL": "w_CL", "V": "w_V", "ka": "w_ka"}
# For each kind of error: its variance as a formula and as a function, and its parameters.
ERRORS = {
    "combined": ("s_prop*mu^2 + s_add", lambda mu, p: p.s_prop * mu**2 + p.s_add, {"s_prop": 0.01, "s_add": 0.25}),
    "proportional": ("s_prop*mu^2", lambda mu, p: p.s_prop * mu**2, {"s_prop": 0.01}),
    "proportional sd": ("(b*mu)^2", lambda mu, p: (p.b * mu) ** 2, {"b": 0.1}),
    "combined sd": ("(b*mu + a)^2", lambda mu, p: (p.b * mu + p.a) ** 2, {"b": 0.1, "a": 0.5}),
    "daily": ("s_prop*mu^2 + 5e-6", lambda mu, p: p.s_prop * mu**2 + 5e-6, {"s_prop": 0.04}),
    "daily, known": ("0.04*mu^2 + 5e-6", lambda mu, p: 0.04 * mu**2 + 5e-6, {}),
}


def warfarin(error="combined", *, full=False, ode=False, correlated_effects=False) -> Twins:
    """One oral dose: Nyberg et al. (2015), British Journal of Clinical Pharmacology 79, 6; PopED's examples 2, 15."""
    formula, variance, of_the_error = ERRORS[error]
    omega, scatter = dict(OWN_VARIANCES), {"w_CL": 0.07, "w_V": 0.02, "w_ka": 0.6}
    if correlated_effects:
        omega |= {("CL", "V"): "c_CL_V", ("CL", "ka"): "c_CL_ka", ("V", "ka"): "c_V_ka"}
        scatter |= {"c_CL_V": 0.03, "c_CL_ka": 0.1, "c_V_ka": 0.09}
    if ode:
        model = Model.from_ode(ORAL_RATES, {"gut": "dose"}, "central/V", "t dose", variance=formula)
    else:
        model = Model("dose/V*ka/(ka - CL/V)*(exp(-CL/V*t) - exp(-ka*t))", "t dose", variance=formula)
    fixed = {"CL": 0.15, "V": 8, "ka": 1}
    plain = Study([first_order.one_oral_dose], [variance], fixed, scatter | of_the_error, omega, full=full)
    return twins(model.population(variances=omega, full=full), plain)


DAILY_FIXED = {"V": 72.8, "ka": 0.25, "CL": 3.75}
DAILY_SCATTER = {"w_V": 0.09, "w_ka": 0.09, "w_CL": 0.0625}


def daily_formula(ke: str) -> str:
    def accumulated(k):
        return f"exp(-{k}*(t - 24*floor(t/24)))*(1 - exp(-24*{k}*(floor(t/24) + 1)))/(1 - exp(-24*{k}))"

    return f"0.9*dose/V*ka/(ka - {ke})*({accumulated(ke)} - {accumulated('ka')})"


def multidose(error="daily", *, ode=False) -> Twins:
    """An oral dose every 24 hours: PopED's example 1."""
    formula, variance, of_the_error = ERRORS[error]
    if ode:
        doses = [Dose("gut", "0.9*dose", every=24)]
        model = Model.from_ode(ORAL_RATES, {}, "central/V", "t dose", doses=doses, variance=formula)
    else:
        model = Model(daily_formula("CL/V"), "t dose", variance=formula)
    plain = Study([first_order.daily_oral_doses], [variance], DAILY_FIXED, DAILY_SCATTER | of_the_error, OWN_VARIANCES)
    return twins(model.population(variances=OWN_VARIANCES), plain)


def children() -> Twins:
    """The same, with a child's clearance `ratio` times an adult's: PopED's example 11."""
    model = Model(daily_formula("CL*ratio^child/V"), "t dose child", variance=ERRORS["daily, known"][0])
    return Twins(model.population(variances=OWN_VARIANCES), DAILY_FIXED | {"ratio": 0.8} | DAILY_SCATTER)


def occasions() -> Twins:
    """The clearance has one more random effect before the seventh dose, and another after it: PopED's example 14."""
    model = Model.from_ode(
        {"gut": "-ka*gut", "central": "ka*gut - CL*exp(kappa1*(t < 144) + kappa2*(t >= 144))/V*central"},
        {},
        "central/V",
        "t dose",
        doses=[Dose("gut", "dose", every=24)],
        constants={"kappa1": 0, "kappa2": 0},
        variance=ERRORS["daily, known"][0],
    )
    variances = OWN_VARIANCES | {"kappa1": "gamma", "kappa2": "gamma"}
    theta = {"CL": 3.75, "V": 72.8, "ka": 0.25, "w_CL": 0.0625, "w_V": 0.09, "w_ka": 0.09, "gamma": 0.09}
    return Twins(model.population(variances=variances, normal=["kappa1", "kappa2"]), theta)


def pkpd() -> Twins:
    """The concentration after a bolus, and its effect: PopED's example 4."""
    model = Model(
        ["C", "E0 + Emax*C/(EC50 + C)"], "t dose", where={"C": "dose/V*exp(-CL/V*t)"}, variance=["s_pk*mu^2", "s_pd"]
    )
    plain = Study(
        means=[first_order.bolus, first_order.effect_of_bolus],
        variances=[lambda mu, p: p.s_pk * mu**2, lambda mu, p: p.s_pd],
        fixed={"CL": 0.5, "V": 0.2, "E0": 1, "Emax": 1, "EC50": 1},
        scatter={"w_CL": 0.09, "w_V": 0.09, "w_E0": 0.04, "w_EC50": 0.09, "s_pk": 0.15, "s_pd": 0.015},
        omega={name: f"w_{name}" for name in ("CL", "V", "E0", "EC50")},
    )
    return twins(model.population(variances=plain.omega), plain)


def hepatitis_c(*, full=False) -> Twins:
    """A weekly infusion, and the viral load W: Nyberg et al. (2015). The fixed effects are logarithms."""
    typical = {"ka": 0.8, "ke": 0.15, "Vd": 100, "EC50": 0.12, "n": 2, "delta": 0.2, "c": 7}
    model = Model.from_ode(
        rates={
            "X": "-ka*X",
            "A": "ka*X - ke*A",
            "T": "s - T*(e*W + d)",
            "I": "e*T*W - delta*I",
            "W": "p*I/(1 + (A/Vd/EC50)^n) - c*W",
        },
        initial={"T": "c*delta/(p*e)", "I": "(s*e*p - d*c*delta)/(p*delta*e)", "W": "(s*e*p - d*c*delta)/(c*delta*e)"},
        observe=["A/Vd", "log10(W)"],
        doses=[Dose("X", 180, duration=1, every=7)],
        where={name: f"exp(log_{name})" for name in typical},
        constants={"p": 100, "d": 0.001, "e": 1e-7, "s": 20000},
        variance=["s_C", "s_W"],
    )
    fixed = {f"log_{name}": float(np.log(value)) for name, value in typical.items()}
    variances = {f"log_{name}": f"w_{name}" for name in typical}
    theta = fixed | dict.fromkeys(variances.values(), 0.25) | {"s_C": 0.04, "s_W": 0.04}
    return Twins(model.population(variances=variances, normal=list(fixed), full=full), theta)


def pfim_bolus() -> Twins:
    """The first case of the test suite of PFIM 7.0."""
    model = Model("100/V*exp(-k*t)", "t", variance="(a + b*mu)^2").population(variances={"k": "w_k", "V": "w_V"})
    return Twins(model, {"k": 0.25, "V": 15, "w_k": 0.25, "w_V": 0.1, "a": 0.5, "b": 0.15})


# For each: the mean as a formula and as a function, and its parameters.
CURVES = {
    "constant": ("a + 0*t", lambda t, p: p.a, {"a": 1}),  # a formula must name its predictor
    "line": ("a + b*t", lambda t, p: p.a + p.b * t, {"a": 1, "b": 1}),
    "quadratic": ("a + b*t + c*t^2", lambda t, p: p.a + p.b * t + p.c * t**2, {"a": 1, "b": 1, "c": 1}),
    "one compartment": (
        "c*(exp(-b*t) - exp(-a*t))",
        lambda t, p: p.c * (np.exp(-p.b * t) - np.exp(-p.a * t)),
        {"a": 4.298, "b": 0.05884, "c": 21.8},
    ),
}


def correlated(curve: str, decay: float, nugget: float = 0) -> Twins:
    """One run whose errors have the variance 1 and the correlation (1 − nugget)·exp(−decay·gap)."""
    formula, mean, theta = CURVES[curve]
    model = Model(formula, "t").correlated(f"{1 - nugget}*exp(-{decay}*gap)" if nugget else f"exp(-{decay}*gap)")
    plain = Study([mean], [lambda mu, p: 1], theta, correlation=lambda gap, p: (1 - nugget) * np.exp(-decay * gap))
    return twins(model, plain)


def power_variance(formula: str, mean: Callable, fixed: dict[str, float], scatter: dict[str, float]) -> Twins:
    """No random effects and one sample a run, with a variance that tells of its own parameters and of the mean's."""
    plain = Study([mean], [lambda mu, p: p.s * mu ** (2 * p.rho)], fixed, scatter, full=True)
    return twins(Model(formula, "x", variance="s*mu^(2*rho)"), plain)


def michaelis_menten() -> Twins:
    fixed = {"Vm": 10, "K": 2}
    return power_variance("Vm*x/(K + x)", lambda x, p: p.Vm * x / (p.K + x), fixed, {"s": 0.25, "rho": 0.5})


def emax() -> Twins:
    formula, fixed = "e0 + emax*x/(ed50 + x)", {"e0": 1, "emax": 9, "ed50": 25}
    return power_variance(formula, lambda x, p: p.e0 + p.emax * x / (p.ed50 + x), fixed, {"s": 0.09, "rho": 1})


TEMPERATURES = [f"T{i}" for i in range(8)]
EIGHTHS = [i / 8 for i in range(1, 9)]


def reactor() -> Twins:
    """A → B → C, with the temperature free in each eighth of the run. All three amounts are measured."""
    temperature = " + ".join(["T0", *(f"(T{i} - T{i - 1})*(t >= {i / 8})" for i in range(1, 8))])
    k1, k2 = (f"A{i}*exp(-1000*E{i}/(8.314*({temperature})))" for i in (1, 2))
    rates = {"a": f"-{k1}*a", "b": f"{k1}*a - {k2}*b"}
    model = Model.from_ode(rates, {"a": "a0"}, ["a", "b", "a0 - a - b"], ["t", "a0", *TEMPERATURES], variance=1e-4)
    means = [lambda t, p, i=i: first_order.reactor_amounts(t, p)[i] for i in range(3)]
    return twins(model, Study(means, [lambda mu, p: 1e-4] * 3, {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}))


# The spaces, and a prior


def warfarin_space(samples: int, first: float = 0) -> dict:
    return {"t": Samples(samples, (first, 120)), "dose": 70}


WINDOWS = {(0, 10): 3, (240, 248): 2}
ON_THE_HOUR = {"t": Samples(WINDOWS, Levels(range(249))), "dose": Arms([20, 40])}
PKPD_TIMES = [Samples(4, (0, 5)), Samples(4, (0, 5))]
REACTOR_SPACE = {"t": Samples(fixed=EIGHTHS), "a0": (1, 5), **dict.fromkeys(TEMPERATURES, (300, 700))}

# The median and the sd of the logarithm, such that the mean is warfarin's usual guess and the sd is 10% of that.
WARFARIN_PRIOR = {
    name: (mean / np.sqrt(1.01), np.sqrt(np.log(1.01))) for name, mean in {"CL": 0.15, "V": 8, "ka": 1}.items()
}


def knowledge(theta: dict[str, float], log_normals: dict[str, tuple[float, float]]) -> Local | Bayes:
    if not log_normals:
        return Local(theta)
    return Bayes(theta | {name: stats.lognorm(sd, scale=median) for name, (median, sd) in log_normals.items()})


# Given designs


class Given(NamedTuple):
    twins: Callable[[], Twins]
    space: dict
    groups: list[Group]
    log_det: float
    errors: Sequence[float] = ()  # relative standard errors in per cent; for a logarithm, 100 times its standard error


USUAL = [Group(32, [0.5, 1, 2, 6, 24, 36, 72, 120], {"dose": 70})]
TWO_ARMS = [Group(20, [1, 2, 8, 240, 245], {"dose": dose}) for dose in (20, 40)]
THREE_ARMS = [Group(20, [[0.33, 0.66, 0.9, 5], [0.1, 1, 2, 5]], {"dose": dose}) for dose in (0, 1, 2)]
FOUR_WEEKS = [Group(30, [0, 0.25, 0.5, 1, 2, 3, 4, 7, 10, 14, 21, 28])]
ADULTS = [Group(20, [1, 8, 10, 240, 245], {"dose": dose, "child": 0}) for dose in (20, 40)]
CHILDREN = [Group(6, [1, 2, 6, 240], {"dose": 40, "child": 1})]
HOT_START = [Group(1, EIGHTHS, {"a0": 5} | dict.fromkeys(TEMPERATURES, 300) | {"T0": 500})]
DAILY_SPACE = {"t": Samples(WINDOWS), "dose": (20, 40)}

# A separate NumPy program gave these values. PopED 0.7.0.9001 agrees on the log determinants to 3e-5, but for the
# full matrix of hepatitis C, where it has 92.204004. It was not run on "combined sd". The value for the bolus is
# PFIM's, and that for the reactor is from its closed form.
GIVEN = {
    "warfarin, proportional": Given(
        partial(warfarin, "proportional"), warfarin_space(8, 0.5), USUAL,
        52.447989, [4.738, 2.756, 13.926, 25.627, 30.344, 25.777, 11.171],
    ),
    "warfarin, proportional, full": Given(
        partial(warfarin, "proportional", full=True), warfarin_space(8, 0.5), USUAL,
        55.461196, [3.561, 2.56, 4.812, 26.27, 30.902, 26.504, 12.41],
    ),
    "warfarin, proportional sd": Given(
        partial(warfarin, "proportional sd"), warfarin_space(8, 0.5), USUAL,
        49.229113, [4.738, 2.756, 13.926, 25.627, 30.344, 25.777, 5.585],
    ),
    "warfarin": Given(
        warfarin, warfarin_space(8), USUAL,
        55.39645, [5.096, 3.031, 14.26, 29.761, 36.681, 26.749, 32.012, 25.638],
    ),
    "warfarin, full": Given(
        partial(warfarin, full=True), warfarin_space(8), USUAL,
        57.082755, [4.836, 2.958, 6.589, 30.198, 37.104, 27.618, 32.867, 26.033],
    ),
    "warfarin, four samples": Given(
        warfarin, warfarin_space(4), [Group(32, [0.5, 3, 50, 120], {"dose": 70})],
        50.841489, [5.376, 3.648, 14.928, 33.879, 69.763, 28.386, 88.844, 35.575],
    ),
    "warfarin, combined sd": Given(
        partial(warfarin, "combined sd"), warfarin_space(8), USUAL,
        50.189933, [5.369, 3.421, 14.754, 33.251, 46.201, 28.046, 22.914, 19.349],
    ),
    "correlated effects": Given(
        partial(warfarin, "proportional", correlated_effects=True), warfarin_space(8, 0.5), USUAL,
        85.888228, [4.738, 2.756, 13.926, 25.66, 30.482, 25.86, 30.824, 41.47, 30.732, 11.18],
    ),
    "correlated effects, full": Given(
        partial(warfarin, "proportional", correlated_effects=True, full=True), warfarin_space(8, 0.5), USUAL,
        88.225804, [3.834, 1.827, 4.837, 26.514, 30.891, 26.081, 31.008, 41.665, 31.06, 12.267],
    ),
    "multidose": Given(
        multidose, DAILY_SPACE, TWO_ARMS,
        39.309004, [8.215, 10.091, 4.4, 39.845, 60.655, 27.563, 13.865],
    ),
    "multidose, known error": Given(
        partial(multidose, "daily, known"), DAILY_SPACE, TWO_ARMS,
        28.919699, [8.215, 10.091, 4.4, 39.833, 60.09, 27.392],
    ),
    "occasions": Given(
        occasions, DAILY_SPACE, TWO_ARMS,
        31.798759, [6.225, 8.817, 10.672, 106.439, 42.916, 62.884, 79.42],
    ),
    "pkpd": Given(  # the concentrations at dose 0 are certain to be 0, and do not count
        pkpd, {"t": PKPD_TIMES, "dose": Levels([0, 1, 2])}, THREE_ARMS,
        82.523805, [6.033, 6.288, 2.802, 3.556, 14.508, 30.322, 32.964, 20.298, 142.92, 14.728, 11.724],
    ),
    "hepatitis C": Given(
        hepatitis_c, {"t": Samples(12, (0, 28))}, FOUR_WEEKS,
        88.268219, [12.073, 10.473, 9.962, 15.758, 10.452, 9.389, 11.006,
                    39.856, 30.738, 28.611, 60.519, 28.979, 27.18, 32.751, 8.373, 9.165],
    ),
    "hepatitis C, full": Given(
        partial(hepatitis_c, full=True), {"t": Samples(12, (0, 28))}, FOUR_WEEKS,
        92.211289, [8.599, 6.881, 8.425, 13.46, 7.477, 8.506, 8.692,
                    43.149, 37.051, 33.084, 66.256, 32.968, 31.608, 33.512, 8.383, 9.2],
    ),
    "PFIM's bolus": Given(pfim_bolus, {"t": Samples(4, (0, 12))}, [Group(200, [0.33, 1.5, 5, 12])], 41.822558),
    "reactor": Given(reactor, REACTOR_SPACE, HOT_START, 14.0614),
}  # fmt: skip
GIVEN |= {
    f"{name}, as equations": GIVEN[name]._replace(twins=partial(GIVEN[name].twins, ode=True))
    for name in ("warfarin", "warfarin, full", "multidose, known error")
}


# Searches


@dataclass(frozen=True)
class Search:
    twins: Callable[[], Twins]
    space: dict
    subjects: int
    best: float  # the largest log determinant that is known, or its prior mean
    k: int | None = 1
    free: float | None = None  # the optimum with any number of groups, where that is known
    may_be_beaten: bool = False
    log_normals: dict[str, tuple[float, float]] = field(default_factory=dict)

    def problem(self) -> Problem:
        model, theta, _ = self.twins()
        return Problem(model, self.space, knowledge(theta, self.log_normals))

    def solve(self, seed: int):
        return self.problem().solve(k=self.k, rng=seed, progress=False)

    def log_det(self, points: np.ndarray, weights: np.ndarray) -> float:
        """By the plain calculation. A point has a group's times, response by response, and then its settings."""
        plain, names = self.twins().plain, [name for name in self.space if name != "t"]
        lists = len(self.space["t"]) if isinstance(self.space["t"], list) else 1
        groups = []
        for point, weight in zip(points, weights, strict=True):
            times, settings = np.split(point, [len(point) - len(names)])
            series = times if lists == 1 else np.split(times, lists)
            groups.append(Group(self.subjects * weight, series, dict(zip(names, settings, strict=True))))
        return first_order.mean_log_det(plain, groups, self.log_normals)


def one_group(best: float, free: float, samples: int, first: float = 0, **options) -> Search:
    return Search(partial(warfarin, **options), warfarin_space(samples, first), 32, best, free=free)


def one_run(twins: Callable[[], Twins], times: Samples, best: float, may_be_beaten: bool = False) -> Search:
    return Search(twins, {"t": times}, 1, best, may_be_beaten=may_be_beaten)


TENTHS = Levels(np.arange(-10, 11) / 10)
AR1_DECAY = float(-10 * np.log(0.7))  # neighbours among the tenths have the correlation 0.7

# The same separate program found these by grids, enumeration and local searches. Each value of `free` has an efficiency
# bound of 0.999999. The value for four groups is PopED's, whose groups were of equal size. That for the reactor is the
# best of local searches on its closed form.
SEARCHES = {
    "warfarin_times": one_group(56.71721, 56.74775, 8),
    "warfarin_times_dose": Search(warfarin, {"t": Samples(8, (0, 120)), "dose": (0, 100)}, 32, 57.354909),
    "warfarin_discrete": Search(
        warfarin, {"t": Samples(8, Levels(range(121))), "dose": Levels(range(10, 101, 10))}, 32, 57.305822
    ),
    "warfarin_ode": one_group(56.71721, 56.74775, 8, ode=True),
    "warfarin_gap": Search(warfarin, {"t": Samples(8, (0, 120), min_gap=1), "dose": 70}, 32, 56.699048),
    "warfarin_robust": Search(warfarin, warfarin_space(8), 32, 56.7036, may_be_beaten=True, log_normals=WARFARIN_PRIOR),
    "warfarin_3_samples": one_group(47.533243, 50.095199, 3),
    "warfarin_4_samples": one_group(51.436397, 52.488508, 4),
    "warfarin_5_samples": one_group(54.239628, 54.239628, 5),
    "warfarin_3_samples_full": one_group(47.533734, 51.018687, 3, full=True),
    "warfarin_4_samples_full": one_group(52.307615, 53.536504, 4, full=True),
    "warfarin_3_samples_proportional": one_group(47.447198, 48.538622, 3, first=0.5, error="proportional"),
    "warfarin_4_samples_proportional": one_group(50.644692, 50.644692, 4, first=0.5, error="proportional"),
    "warfarin_3_samples_4_groups": Search(
        warfarin, warfarin_space(3), 32, 49.863392, k=4, free=50.095199, may_be_beaten=True
    ),
    "multidose_times": Search(multidose, {"t": Samples(WINDOWS), "dose": Arms([20, 40])}, 40, 40.527659),
    "multidose_times_dose": Search(multidose, {"t": Samples(WINDOWS), "dose": Arms([(0, 200)] * 2)}, 40, 40.767626),
    "multidose_discrete": Search(multidose, ON_THE_HOUR, 40, 40.378249),
    "multidose_ode_discrete": Search(partial(multidose, ode=True), ON_THE_HOUR, 40, 40.378249),
    "multidose_any_split": Search(
        multidose, {"t": Samples(5, Levels([*range(11), *range(240, 249)])), "dose": Arms([20, 40])}, 40, 40.594105
    ),
    "pkpd_times_dose": Search(pkpd, {"t": PKPD_TIMES, "dose": Arms([(0, 10)] * 3)}, 60, 87.6458, may_be_beaten=True),
    "correlated_constant": one_run(partial(correlated, "constant", 2), Samples(5, (0, 1)), 0.682933),
    "correlated_line": one_run(partial(correlated, "line", 5), Samples(5, (0, 1)), 0.548479),
    "correlated_quadratic": one_run(partial(correlated, "quadratic", AR1_DECAY), Samples(6, TENTHS), 2.182704),
    "correlated_compartment": one_run(
        partial(correlated, "one compartment", 0.5), Samples(6, (0, 48)), 13.991518, may_be_beaten=True
    ),
    "correlated_compartment_nugget": one_run(
        partial(correlated, "one compartment", 0.5, nugget=0.2), Samples(6, (0, 48)), 12.689481, may_be_beaten=True
    ),
    "reactor": Search(reactor, REACTOR_SPACE, 1, 14.499877),  # hot in the second eighth only
}

FREE_GROUPS = {
    "warfarin_2_samples_free": Search(warfarin, warfarin_space(2), 32, 46.739629, k=None),
    **{
        f"{name}_free": replace(search, best=search.free, k=None)
        for name, search in SEARCHES.items()
        if "_samples" in name and search.k == 1
    },
    "warfarin_8_samples_free": Search(warfarin, warfarin_space(8), 32, SEARCHES["warfarin_times"].free, k=None),
}


class PowerVariance(NamedTuple):
    """The optimum, for one observation; and the equally weighted points that are best by quasi-likelihood."""

    twins: Callable[[], Twins]
    space: dict
    points: list[float]
    weights: list[float]
    log_det: float
    quasi_points: list[float]
    quasi_efficiency: float


POWER_VARIANCES = {
    "Michaelis-Menten": PowerVariance(
        michaelis_menten,
        {"x": (0.1, 20)},
        [0.1, 0.91973, 20],
        [0.3032, 0.2387, 0.4581],
        0.467094,
        [0.86957, 20],
        0.7439,
    ),
    "Emax": PowerVariance(
        emax, {"x": (0, 150)}, [0, 6.92394, 150], [0.375, 0.25, 0.375], -4.066898, [0, 6.92394, 150], 0.987
    ),
}
