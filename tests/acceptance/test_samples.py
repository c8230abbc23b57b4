"""Spaces with `Samples`: two routes to one problem, every option, whole subjects, saving, and refusals."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import icaopt
from icaopt import Arms, Design, Dose, Levels, Limit, Local, Model, ModelError, Problem, Samples, Space, criteria
from tests import first_order
from tests import population_cases as cases
from tests.first_order import Group

STUDY, THETA, PLAIN = cases.warfarin()
THREE = cases.warfarin_space(3)
LINE = Model("a + b*t", "t")
QUIET = {"rng": 1, "progress": False}
SUBJECTS = 8 * np.log(32)  # from the log determinant of one subject to that of the 32 of the references


def groups_of(design, subjects=1):
    """For a design with the times first, and then the dose."""
    rows = zip(design.points, design.weights, strict=True)
    return [Group(subjects * w, point[:-1][~np.isnan(point[:-1])], {"dose": point[-1]}) for point, w in rows]


@pytest.fixture(scope="module")
def free():
    return icaopt.locally(STUDY, THREE, THETA, **QUIET)


@pytest.fixture(scope="module")
def one_group():
    return icaopt.locally(STUDY, THREE, THETA, k=1, **QUIET)


# ---- Two routes


def test_independent_samples_give_the_ordinary_design_in_one_run():
    """The D-optimal times of a·exp(−b·t) are 0 and 1/b, and two samples hold twice the information of one."""
    decay, guess = Model("a*exp(-b*t)", "t"), {"a": 1, "b": 0.5}
    in_one_run = icaopt.locally(decay, {"t": Samples(2, (0, 10))}, guess, k=1, **QUIET)
    assert in_one_run.design.points.ravel() == pytest.approx([0, 2], abs=1e-5)
    assert in_one_run.value == pytest.approx(icaopt.locally(decay, {"t": (0, 10)}, guess).value - 2 * np.log(2))
    assert in_one_run.elb > 0.9999
    assert in_one_run.free_efficiency == 1


def test_one_sample_a_subject_is_the_same_with_and_without_samples():
    spaces = ({"t": (0, 120), "dose": 70}, cases.warfarin_space(1))
    plain, sampled = (icaopt.locally(STUDY, space, THETA, **QUIET) for space in spaces)
    assert plain.value == pytest.approx(sampled.value, abs=1e-6)
    assert -plain.value == pytest.approx(first_order.log_det(PLAIN, groups_of(plain.design)), abs=1e-6)


def test_a_normal_effect_on_the_intercept_is_a_correlation_that_never_fades():
    line = Model("a + b*t", "t")
    design, guess = Design({"t": [[0, 1, 5], [2, 3]]}, [2, 1]), {"a": 1, "b": 1}
    by_effect = Model("a + b*t", "t", variance=0.25).population({"a": 0.75}, normal="a")
    assert by_effect.information(design, guess) == pytest.approx(line.correlated("0.75").information(design, guess))


BOLUS_BY_FLOOR = "100/V*exp(-CL/V*(t - 12*floor(t/12)))*(1 - exp(-12*CL/V*(floor(t/12) + 1)))/(1 - exp(-12*CL/V))"
REGIMENS = {
    "the length of an infusion": (
        "100/T/CL*(1 - exp(-CL/V*min(t, T)))*exp(-CL/V*max(t - T, 0))",
        Dose("A", 100, duration="T"),
        {"t": Samples(3, (0, 24)), "T": (2, 8)},
    ),
    "repeated boluses": (BOLUS_BY_FLOOR, Dose("A", 100, every=12), {"t": Samples(3, (5, 47))}),
}


@pytest.mark.parametrize("name", REGIMENS)
def test_a_formula_and_its_equations_give_one_design_at_their_kinks_and_jumps(name):
    formula, dose, space = REGIMENS[name]
    error, guess = "s*mu^2 + 0.01", {"CL": 2, "V": 10, "w_CL": 0.1, "w_V": 0.1, "s": 0.02}
    models = (
        Model(formula, list(space), variance=error),
        Model.from_ode({"A": "-CL/V*A"}, {}, "A/V", list(space), doses=[dose], variance=error),
    )
    first, second = (icaopt.locally(m.population({"CL": "w_CL", "V": "w_V"}), space, guess, **QUIET) for m in models)
    assert first.value == pytest.approx(second.value, abs=1e-6)
    assert min(first.elb, second.elb) > 0.9999


@pytest.mark.parametrize("distance", [-1e-3, -1e-6, -1e-9, 0, 1e-9, 1e-6, 3e-5, 1e-3])
def test_the_full_information_beside_a_lag_is_the_same_by_equations(distance):
    error, effects = "s*mu^2 + 0.01", {"V": 0.1, "lag": "w", "ka": 0.3}
    formula = Model("100/V*ka/(ka - k)*(exp(-k*max(t - lag, 0)) - exp(-ka*max(t - lag, 0)))", "t", variance=error)
    rates, dose = {"g": "-ka*g", "C": "ka*g/V - k*C"}, Dose("g", 100, at="lag")
    equations = Model.from_ode(rates, {}, "C", doses=[dose], variance=error)
    design = Design({"t": [[0.7 + distance, 1, 2, 5, 24]]})
    guess = {"V": 10, "k": 0.1, "ka": 1.5, "lag": 0.7, "w": 0.1, "s": 0.01}
    matrices = [model.population(effects, full=True).information(design, guess) for model in (formula, equations)]
    first, second = np.linalg.slogdet(matrices)[1]
    assert first == pytest.approx(second, abs=1e-4)


def test_a_phase_that_has_decayed_to_the_edge_of_the_floats_spoils_no_other():
    fixed, effects = {"A": 100, "a": 4, "B": 10, "b": 0.02}, {name: f"w_{name}" for name in "AaBb"}
    model = Model("A*exp(-a*t) + B*exp(-b*t)", "t", variance="0.01*mu^2 + 0.01").population(effects)
    plain = first_order.Study(
        [lambda t, p: p.A * np.exp(-p.a * t) + p.B * np.exp(-p.b * t)],
        [lambda mu, p: 0.01 * mu**2 + 0.01],
        fixed,
        dict.fromkeys(effects.values(), 0.1),
        effects,
    )
    for time in [
        *np.linspace(44, 48, 9),
        *np.linspace(88, 95, 15),
    ]:  # where squares, and then the slopes, are subnormal
        expected = first_order.of_one_subject(plain, Group(1, [time, 168]))
        assert model.information(Design({"t": [[time, 168]]}), plain.theta) == pytest.approx(expected, 1e-6, 1e-12)


def test_a_python_function_has_the_full_information_of_its_formula():
    def oral(t, dose, V, ka, CL):
        return dose / V * ka / (ka - CL / V) * (np.exp(-CL / V * t) - np.exp(-ka * t))

    model = Model(oral, "t dose", variance="s_prop*mu^2 + s_add").population(cases.OWN_VARIANCES, full=True)
    log_det = np.linalg.slogdet(32 * model.information(cases.design_of(cases.USUAL), THETA))[1]
    assert log_det == pytest.approx(cases.GIVEN["warfarin, full"].log_det, abs=2e-6)


def test_a_compartment_model_takes_a_variance():
    """With ke in place of CL and no effect on it, there is no reference but the formula."""
    design, guess = Design({"t": [[1, 4, 30]]}), {"ka": 1, "ke": 0.1, "V": 8, "s": 0.01, "w": 0.3}
    written = Model("70*ka/(V*(ka - ke))*(exp(-ke*t) - exp(-ka*t))", "t", "ka ke V s", variance="s*mu^2")
    for dose in (70, "70"):  # by the formula, and by equations
        ready_made = icaopt.models.one_compartment(dose, variance="s*mu^2").population({"ka": "w"})
        assert ready_made.information(design, guess) == pytest.approx(
            written.population({"ka": "w"}).information(design, guess), rel=1e-7
        )


@pytest.mark.parametrize("full", [False, True])
def test_random_effects_go_with_a_correlation_that_is_estimated(full):
    model, theta, plain = cases.warfarin(full=full, correlated_effects=True)
    model, theta = model.correlated("share*exp(-gap/span)"), theta | {"share": 0.8, "span": 3}
    plain = replace(
        plain,
        scatter=plain.scatter | {"share": 0.8, "span": 3},
        correlation=lambda gap, p: p.share * np.exp(-gap / p.span),
    )
    groups = [Group(0.75, [0.5, 1, 1, 6, 24], {"dose": 70}), Group(0.25, [2, 3, 80], {"dose": 40})]
    order = [list(plain.theta).index(name) for name in model.parameters]
    expected = first_order.information(plain, groups)[np.ix_(order, order)]
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert model.information(cases.design_of(groups), theta) / scale == pytest.approx(expected / scale, abs=1e-7)


def test_responses_with_a_covariance_keep_it_under_a_correlation_in_time():
    """For two means that are constant, M = Σ⁻¹·1ᵀC⁻¹1, and 1ᵀC⁻¹1 = 2/(1 + ρ) for two samples."""
    between = np.array([[1, 0.3], [0.3, 2]])
    model = Model(["a + 0*t", "b"], "t", covariance=between).correlated("0.5^gap")
    assert model.information(Design({"t": [[0, 1]]}), {"a": 1, "b": 1}) == pytest.approx(np.linalg.inv(between) / 0.75)


# ---- The bound


def test_no_protocol_on_a_grid_has_a_higher_sensitivity_than_the_bound_allows():
    problem = Problem(STUDY, cases.warfarin_space(2), Local(THETA))
    design = Design({"t": [[0.5, 60], [5, 5], [1, 6], [0, 30]], "dose": 70}, [4, 3, 2, 1])
    inverse = np.linalg.inv(first_order.information(PLAIN, groups_of(design)))
    pairs = itertools.combinations_with_replacement([0, *np.geomspace(0.05, 120, 45)], 2)
    highest = max(np.sum(inverse * first_order.of_one_subject(PLAIN, Group(1, t, {"dose": 70}))) for t in pairs) / 8
    assert 0.99 / highest < problem.verify(design).elb <= 1 / highest


BOLUS_EVERY_TAU = "100/V*exp(-k*mod(t, tau))*(1 - exp(-k*tau*(floor(t/tau) + 1)))/(1 - exp(-k*tau))"
VISITS = [1, 6, 14, 25, 57, 87, 94, 99, 163, 166, 182, 188, 200, 210, 212, 227, 242, 265, 275, 299, 314, 321]
# Each has a design that a separate search with many starts has found, and whose peaks are easy to miss.
RUGGED = {
    "doses that pass the listed times": (
        BOLUS_EVERY_TAU,
        {"t": Samples(4, Levels(VISITS), min_gap=1), "tau": (4, 24)},
        {"V": (10, 0.1), "k": (0.33, 0.1)},
        Design({"t": [[25, 182, 200, 275], [94, 188, 210, 242]], "tau": [12.5 - 1e-8, 23.5 - 1e-8]}, [0.033, 0.967]),
    ),
    "forty periods": (
        "b0*(1 + amp*cos(om*t - ph))",
        {"t": Samples(4, (0, 1000), min_gap=2)},
        {"b0": (10, 0.1), "amp": (0.3, 0.1), "om": (0.2618, 1e-4), "ph": (1, 0.1)},
        Design(
            {
                "t": [
                    [10.644, 20.863, 966.603, 990.554],
                    [10.793, 20.952, 961.017, 985.068],
                    [11.086, 20.518, 989.932, 998.489],
                    [159.826, 279.824, 603.797, 915.803],
                    [855.816, 985.323, 990.297, 999.816],
                    [867.824, 939.824, 977.199, 998.441],
                ]
            },
            [0.1564, 0.0798, 0.3502, 0.1798, 0.2250, 0.0087],
        ),
    ),
}


@pytest.mark.parametrize("name", RUGGED)
def test_the_bound_holds_among_many_like_peaks(name):
    formula, space, values, rival = RUGGED[name]
    model = Model(formula, list(space), variance="s_prop*mu^2 + s_add").population({key: f"w_{key}" for key in values})
    theta = {key: value for key, (value, _) in values.items()} | {f"w_{key}": w for key, (_, w) in values.items()}
    result = icaopt.locally(model, space, theta | {"s_prop": 0.01, "s_add": 0.01}, rng=0, progress=False)
    assert 0.9999 < result.elb <= result.problem.efficiency(result.design, rival)
    assert "less sure than usual" in " ".join(str(result).split())


def test_equations_with_more_doses_at_some_settings_than_at_others_can_be_verified():
    model = Model.from_ode({"C": "-k*C"}, {}, "C", "t tau", doses=[Dose("C", "100/V", every="tau")])
    problem = Problem(model, {"t": Samples(2, (1, 30)), "tau": Levels([7, 25])}, Local({"V": 10, "k": 0.1}))
    twin = Problem(Model(BOLUS_EVERY_TAU, "t tau"), problem.space, problem.uncertainty)
    design = Design({"t": [[2, 20]], "tau": 7})
    assert problem.verify(design).elb == pytest.approx(twin.verify(design).elb, rel=1e-4)


def test_a_formula_that_is_nearly_zero_over_zero_is_not_certified():
    with pytest.warns(icaopt.ConvergenceWarning, match="nearly 0/0"):
        result = icaopt.locally(STUDY, THREE, THETA | {"ka": 0.15 / 8 * (1 + 1e-6)}, **QUIET)
    assert result.elb < 0.9


def test_samples_that_meet_under_a_smooth_correlation_are_named():
    model = Model("a*exp(-b*t)", "t").correlated("exp(-gap^2)")
    with pytest.warns(icaopt.ConvergenceWarning, match="min_gap"):
        result = icaopt.locally(model, {"t": Samples(4, (0, 10))}, {"a": 1, "b": 0.5}, **QUIET)
    assert "all but coincide" in " ".join(str(result).split())
    assert icaopt.locally(model, {"t": Samples(4, (0, 10), min_gap=0.5)}, {"a": 1, "b": 0.5}, **QUIET).elb > 0.9999


@pytest.mark.parametrize("samples", [4, 5])
def test_one_group_that_is_singular_but_for_rounding_is_not_passed_off_as_the_best(samples):
    """Only one of a subject's samples can see the fast phase, and that cannot tell A from a."""
    model = Model("A*exp(-a*t) + B*exp(-b*t)", "t", variance="s*mu^2 + 0.01").population({"A": "w_A", "a": "w_a"})
    theta = {"A": 400, "a": 45, "B": 10, "b": 0.1, "w_A": 0.06, "w_a": 0.02, "s": 0.01}
    with pytest.warns(icaopt.ConvergenceWarning, match="all but singular; raise k"):
        icaopt.locally(model, {"t": Samples(samples, (0, 50), min_gap=1)}, theta, k=1, **QUIET)


def test_a_result_says_that_its_information_is_of_first_order(free, one_group):
    for result in (free, one_group):
        assert "first-order (reduced)" in str(result)
        assert not result.certificate.proved
    assert "0.7260 against the best mix of groups" in str(one_group)  # as in the reference
    assert "more points" not in str(one_group).lower()


def test_repeated_times_are_exactly_equal(free):
    gaps = np.diff(free.design.points[:, :3])
    assert ((gaps == 0) | (gaps > 0.1)).all()
    assert np.count_nonzero(gaps == 0) == 4  # as in the reference optimum


# ---- Every option


@pytest.mark.parametrize("criterion", ["A", "R", "E", "I", "G", criteria.Ds(["CL", "V", "ka"]), criteria.C("70/CL")])
def test_every_criterion_is_certified(criterion):
    result = icaopt.locally(STUDY, THREE, THETA, criterion=criterion, **QUIET)
    assert result.elb > 0.9999
    covariance = np.linalg.inv(first_order.information(PLAIN, groups_of(result.design)) + 1e-13 * np.eye(8))
    by_definition = {"A": np.trace(covariance), "E": np.linalg.eigvalsh(covariance)[-1]}
    if isinstance(criterion, str) and criterion in by_definition:
        assert result.value == pytest.approx(by_definition[criterion], rel=1e-6)


def test_a_variance_can_have_a_range():
    result = icaopt.minimax(STUDY, THREE, THETA | {"w_ka": (0.2, 1), "ka": (0.5, 2)}, **QUIET)
    corners = [
        replace(PLAIN.at(ka=ka), scatter=PLAIN.scatter | {"w_ka": w}) for ka in (0.5, 1, 2) for w in (0.2, 0.6, 1)
    ]
    assert result.elb > 0.9999
    assert result.value == pytest.approx(max(-first_order.log_det(c, groups_of(result.design)) for c in corners), 1e-6)


def test_a_cost_chooses_the_number_of_samples():
    """At a cost of 1 a sample, a design of m samples has the value −log det M + 8·log m. The best fixed m is 4."""
    space = Space({"t": Samples((2, 8), (0, 120)), "dose": 70}, cost="samples")
    result = icaopt.locally(STUDY, space, THETA, **QUIET)
    groups = groups_of(result.design)
    cost = sum(group.subjects * len(group.times) for group in groups)
    assert result.elb > 0.9999
    assert result.value == pytest.approx(8 * np.log(cost) - first_order.log_det(PLAIN, groups), abs=1e-6)
    assert result.value < SUBJECTS - 52.488508 + 8 * np.log(4)

    one = icaopt.locally(STUDY, space, THETA, k=1, **QUIET)  # of the references for one group, m = 5 is the best
    assert one.value == pytest.approx(SUBJECTS - 54.239628 + 8 * np.log(5), abs=1e-5)


def test_no_more_samples_are_offered_than_the_gap_has_room_for():
    spaces = (Space({"t": Samples((2, most), (0, 3), min_gap=1)}, cost="10 + samples") for most in (4, 9))
    exactly, generous = (icaopt.locally(Model("a + b*t + c*t^2", "t"), space, **QUIET) for space in spaces)
    assert generous.value == pytest.approx(exactly.value)


def test_a_response_need_not_be_defined_at_the_times_of_another():
    """The slope of the logarithm is best seen at its last time, and the line at both ends of its own."""
    model = Model(["a*log(t)", "b + c*t"], "t")
    result = icaopt.locally(model, {"t": [Samples(1, (1, 5)), Samples(2, (0, 4))]}, k=1, **QUIET)
    assert result.design.points.ravel() == pytest.approx([5, 0, 4])


def test_a_variance_that_was_left_out_is_named():
    result = icaopt.locally(LINE.population({"a": "w"}), {"t": Samples(2, (0, 1))}, {"a": 1, "b": 1, "w": 1}, **QUIET)
    assert "has the variance 1" in str(result)
    assert "have the variance 1" in str(result.problem.precision(result.design, n=10))


def test_limits_and_constraints_hold_for_the_other_predictors():
    limit = Limit({"dose": (10, 30)}, at_least=0.3)
    space = Space({"t": Samples(3, (0, 120)), "dose": (10, 100)}, "dose <= 60", limits=[limit])
    result = icaopt.locally(STUDY, space, THETA, **QUIET)
    doses = result.design.points[:, 3]
    assert result.elb > 0.9999
    assert doses.max() == pytest.approx(60)
    assert result.design.weights[doses <= 30].sum() == pytest.approx(0.3)


def test_designs_of_any_lengths_are_scored_and_the_space_bounds_those_that_fit(free):
    ragged = [Group(20, [0.5, 1, 2, 6, 24, 120], {"dose": 70}), Group(12, [1, 72], {"dose": 70})]
    assert free.problem.value(cases.design_of(ragged)) == pytest.approx(SUBJECTS - first_order.log_det(PLAIN, ragged))
    with pytest.raises(ValueError, match="has 6 samples, where the space allows 3"):
        free.problem.verify(cases.design_of(ragged))

    shorter = [Group(20, [0.5, 6, 70], {"dose": 70}), Group(12, [5, 5], {"dose": 70})]
    efficiency = np.exp((first_order.log_det(PLAIN, shorter) - 50.095199) / 8)
    assert free.problem.efficiency(cases.design_of(shorter), free.design) == pytest.approx(efficiency, rel=1e-6)
    assert 0 < free.problem.verify(cases.design_of(shorter)).elb < efficiency


# ---- Whole subjects


def test_a_step_puts_every_time_on_its_raster(one_group):
    plan = one_group.exact(12, step={"t": 0.5})
    assert plan.counts.tolist() == [12]
    near = [Group(1, times, {"dose": 70}) for times in itertools.product([1.5, 2], [19.5, 20, 20.5, 21], [120])]
    assert -plan.value == pytest.approx(max(first_order.log_det(PLAIN, [group]) for group in near))


def test_whole_subjects_in_few_groups_do_not_hang_on_the_result_that_they_start_from(free):
    direct = icaopt.locally(STUDY, THREE, THETA, k=2, **QUIET).exact(32)
    for seed in range(3):
        assert free.exact(32, k=2, rng=seed).value == pytest.approx(direct.value, abs=1e-6)


def test_arms_get_whole_subjects_in_their_ratio():
    space = {"t": Samples(4, (0, 120)), "dose": Arms([20, 70], sizes=[1, 2])}
    result = icaopt.locally(STUDY, space, THETA, k=1, **QUIET)
    plan = result.exact(30)
    assert plan.counts.tolist() == [10, 20]
    assert plan.points[:, 4].tolist() == [20, 70]
    assert (plan.points[0, :4] == plan.points[1, :4]).all()
    assert -plan.value == pytest.approx(first_order.log_det(PLAIN, groups_of(plan)))
    with pytest.raises(ValueError, match="use n=30 or n=33"):
        result.exact(31)


# ---- Saving

SAVED = {
    "one group": lambda: icaopt.locally(STUDY, THREE, THETA, k=1, **QUIET),
    "a chosen number": lambda: icaopt.locally(
        STUDY,
        Space({"t": Samples((1, 4), (0, 120), fixed=[24], min_gap=1), "dose": 70}, cost="samples"),
        THETA,
        **QUIET,
    ),
    "arms and windows": lambda: cases.SEARCHES["multidose_discrete"].solve(1),
    "own times, free arms": lambda: cases.SEARCHES["pkpd_times_dose"].solve(1),
    "correlated, with a past": lambda: icaopt.locally(
        cases.warfarin(correlated_effects=True).model.correlated("0.5*exp(-gap)"),
        THREE,
        cases.warfarin(correlated_effects=True).theta,
        past=cases.design_of(cases.USUAL),
        n=10,
        **QUIET,
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_result_opens_as_it_was_saved(name, tmp_path):
    result = SAVED[name]()
    result.save(tmp_path / "study.json")
    loaded = icaopt.load(tmp_path / "study.json")
    assert str(loaded) == str(result)
    assert repr(loaded.problem) == repr(result.problem)
    assert loaded.resume(max_iter=1, callback=lambda _: True).value <= result.value + 1e-9


@pytest.mark.parametrize("key", ["elb", "free_efficiency"])
def test_a_saved_efficiency_against_the_free_optimum_is_not_believed(key, one_group, tmp_path):
    path = tmp_path / "study.json"
    one_group.save(path)
    document = json.loads(path.read_text())
    document["certificate"][key] = 0.9
    path.write_text(json.dumps(document))
    with pytest.warns(UserWarning, match="does not hold"):
        loaded = icaopt.load(path)
    assert (loaded.elb, loaded.free_efficiency) == pytest.approx((0.726, 0.726), abs=1e-4)


# ---- Refusals

PK = Model("dose/V*exp(-CL/V*t)", "t dose", variance="s*mu^2 + 1")


def solving(space=THREE, model=STUDY, theta=THETA, **options):
    return lambda: icaopt.locally(model, space, theta, **options)


REFUSED = {
    "Samples(fixed=": lambda: Samples([0.5, 2, 24]),
    "the number to take": lambda: Samples(times=(0, 1)),
    "from 1 to 200": lambda: Samples(0, (0, 1)),
    "holds none of the times": lambda: Samples({(0.2, 0.8): 1}, Levels([0, 1])),
    "min_gap must be": lambda: Samples(2, (0, 1), min_gap=-1),
    "fixed times are less than min_gap": lambda: Samples(fixed=[1, 1.5], min_gap=1),
    "It may use dose, samples": solving(Space(THREE, cost="samples_1")),
    "unless they cost something": lambda: Space({"t": Samples((2, 4), (0, 1))}),
    "Only one predictor": lambda: Space({"t": Samples(2, (0, 1)), "x": Samples(2, (0, 1))}),
    "needs Samples too": lambda: Space({"t": (0, 1), "dose": Arms([1, 2])}),
    "differ in number": lambda: Space({"t": Samples(2, (0, 1)), "a": Arms([1, 2]), "b": Arms([1, 2, 3])}),
    "A Limit cannot name t": lambda: Space(THREE, limits=[Limit({"t": (0, 1)}, at_least=0.1)]),
    "several values in one protocol": solving(Space(THREE, "t + dose <= 100")),
    "cannot use t": solving(Space(THREE, cost="1 + t")),
    "times for 2 responses": solving({"t": [Samples(2, (0, 9)), Samples(2, (0, 9))], "dose": 70}),
    "cannot be combined with Samples": solving(criterion=criteria.Probability("0.5")),
    "not Samples": lambda: criteria.I(region=THREE),
    "by writing a number in place of 's_prop'": solving({"t": Samples(1, Levels([1, 2, 3, 4])), "dose": 70}),
    "Did you mean 'CL'": lambda: PK.population({"Cl": "w"}),
    "has no variance of its own": lambda: PK.population({"CL": "w", ("CL", "V"): "c"}),
    "is in normal=": lambda: PK.population({"CL": "w"}, normal=["V"]),
    "uses the predictor 'dose'": lambda: PK.population({"CL": "w*dose"}),
    "applied to this model already": lambda: PK.population({"CL": "w"}).population({"V": "v"}),
    "needs a gaussian response": lambda: Model("a*t", "t", family="poisson").population({"a": 1}),
    "which where= defines": lambda: Model("k*t", "t", where={"k": "a/b"}).population({"k": 1}),
    "variance of the random effect on V is -0.02": solving(theta=THETA | {"w_V": -0.02}),
    "cannot have these correlations: 2 for CL and V": solving(
        model=PK.population({"CL": 1, "V": 1, ("CL", "V"): 2}), theta={"CL": 1, "V": 8, "s": 0.1}
    ),
    "The residual variance is -1": solving(theta=THETA | {"s_add": -1}),
    "each run has one sample": solving({"t": (0, 1)}, LINE.correlated("exp(-gap)"), {"a": 1, "b": 1}),
    "No errors can have the correlation": solving({"t": Samples(3, (0, 1))}, LINE.correlated("-0.9"), {"a": 1, "b": 1}),
    "use model.population": solving(
        {"t": Samples(3, (0, 1))}, LINE.random_intercept("a", variance=1, cluster_size=3), {"a": 1, "b": 1}
    ),
    "add it to parameters=": lambda: Model("a*t", "t", "a", variance="s*mu"),
    "has 3 entries": lambda: Model(["a*t", "b*t"], "t", variance=[1, 2, 3]),
    "may not use the states": lambda: Model.from_ode({"C": "-k*C"}, {"C": 1}, "C", variance="0.1*C"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_gives_its_cause(cause):
    with pytest.raises((ValueError, TypeError, ModelError)) as caught:
        REFUSED[cause]()
    assert cause in str(caught.value)


@pytest.mark.parametrize("options", [{"blocks": 2}, {"min_spacing": 1}, {"replicates": False}])
def test_exact_refuses_what_is_for_single_runs(options, one_group):
    with pytest.raises(ValueError, match="cannot be combined with Samples"):
        one_group.exact(12, **options)
