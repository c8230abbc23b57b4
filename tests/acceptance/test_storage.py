import json
import os
import pickle

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from scipy import stats

import icaopt
from icaopt import (
    ICA,
    Bayes,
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
    models,
    priors,
)
from icaopt.storage import schema
from tests.cases import DATA

DECAY, RANGE, GUESS = models.exponential_decay(), {"x": (0, 5)}, Local({"a": 1, "b": 1})
ARMS = Model("a*exp(-b*x) + c*(arm == 'β')", "x arm", variance="1 + mu")
PROBLEMS = {
    "local": lambda: Problem(DECAY, RANGE, GUESS, criteria.L(["a", "1/b"], [1, 2])),
    "minimax": lambda: Problem(
        DECAY, Space(RANGE, cost="1 + x"), Minimax({"a": 1, "b": (1, 3)}, standardized=True, n_grid=4)
    ),
    "margins": lambda: Problem(
        DECAY,
        RANGE,
        Bayes({"a": stats.randint(1, 3), "b": stats.lognorm(0.3, scale=2)}, cubature="gauss"),
        criteria.Ds("b"),
    ),
    "joint": lambda: Problem(
        DECAY, RANGE, Bayes({("b", "a"): priors.student([2, 3], df=5, scale=0.1, lower=[1, 1], upper=[np.inf, 4])})
    ),
    "fit": lambda: Problem(
        DECAY, RANGE, Bayes(stats.multivariate_normal([2, 2], 0.01)), past=[1, 1, 3], prior_information=np.eye(2), n=5
    ),
    "draws": lambda: Problem(
        DECAY, Space(candidates=np.arange(9) / 4), Bayes({"a": 1, "b": np.linspace(1, 2, 9)}), criteria.I({"x": (6, 7)})
    ),
    "robust": lambda: Problem(
        DECAY,
        RANGE,
        Robust({"a": [1, 2], "b": [1, 2]}, [0.1, 0.9]),
        criteria.Compound({"E": 0.5, criteria.C([0, 1]): 0.5}),
    ),
    "space": lambda: Problem(
        ARMS,
        Space(RANGE | {"arm": Levels(["α", "β"])}, "x <= 1 + 3*(arm == 'α')", limits=Limit({"arm": "α"}, at_most=0.4)),
        Local(dict.fromkeys("abc", 1)),
    ),
    "ode": lambda: Problem(Model.from_ode({"C": "-b*C"}, {"C": "a*d"}, "C", "x", constants={"d": 2}), RANGE, GUESS),
    "clusters": lambda: Problem(models.logistic().random_intercept("a", variance=1, cluster_size=9), RANGE, GUESS, "G"),
    "small": lambda: Problem(models.logistic().small_sample(12), {"x": (-5, 5)}, GUESS),
}
TITLES = {
    "local": "Local L-optimality",
    "minimax": "Standardized maximin D-optimality",
    "margins": "Bayesian Ds-optimality",
    "joint": "Bayesian D-optimality",
    "fit": "Bayesian D-optimality",
    "draws": "Bayesian I-optimality",
    "robust": "Robust compound optimality",
    "space": "Local D-optimality",
    "ode": "Local D-optimality",
    "clusters": "Local G-optimality",
    "small": "Local D-optimality",
}


def facts(result):
    certificate = result.certificate
    return (
        result.design,
        result.value,
        result.elb,
        result.converged,
        result.history,
        str(result),
        certificate.worst_cases,
    )


REDRAWN_ATOL = 2e-4  # a loaded result computes its curve anew, and a mean over a prior is only this accurate


def markers(ax):
    """The (x, y) of each marker in a plot."""
    return np.concatenate([each.get_offsets() for each in ax.collections if isinstance(each, PathCollection)])


@pytest.mark.parametrize("name", PROBLEMS)
def test_saving_and_loading_is_exact(name, tmp_path):
    result = PROBLEMS[name]().solve(rng=0, progress=False)
    result.save(tmp_path / "first.json")
    loaded = icaopt.load(tmp_path / "first.json")
    assert facts(loaded) == facts(result) == facts(pickle.loads(pickle.dumps(result)))
    assert loaded.problem.value(result.design) == result.problem.value(result.design)
    view = "weights" if name == "small" else "sensitivity"  # a small sample has no sensitivity function
    drawn, original = loaded.plot(view), result.plot(view)
    kind, bound = drawn.get_title().split(": ")
    assert kind == TITLES[name]
    if name == "small":
        assert bound == "no bound"
    else:
        assert 0 <= result.elb - float(bound.removeprefix("efficiency at least ")) <= 1e-6  # six digits, rounded down
    assert sorted(markers(drawn)[:, 0]) == sorted(result.design.points[:, 0])
    for curve, before in zip(drawn.lines, original.lines, strict=True):
        assert curve.get_xydata() == pytest.approx(before.get_xydata(), abs=REDRAWN_ATOL, nan_ok=True)
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "second.json").read_text() == (tmp_path / "first.json").read_text()


@pytest.mark.parametrize("solver", [ICA(countries=20), Fedorov(step="halving")], ids=["ICA", "Fedorov"])
def test_a_loaded_result_resumes(solver, tmp_path):
    Problem(DECAY, RANGE, GUESS).solve(
        solver=solver, target_elb=0.999, rng=0, callback=lambda step: step.iteration == 2
    ).save(tmp_path / "r")
    resumed = icaopt.load(tmp_path / "r").resume(progress=False)
    assert resumed.converged
    assert [step.iteration for step in resumed.history[:3]] == [1, 2, 3]


def test_python_code_is_given_back_on_loading(tmp_path):
    model, criterion = (
        Model(lambda x, a, b: a * np.exp(-b * x), "x"),
        criteria.Custom(lambda m, _: 1 / np.linalg.det(m), convex=True),
    )
    result, path = Problem(model, RANGE, GUESS, criterion).solve(rng=0), tmp_path / "r.json"
    result.save(path)
    bare = icaopt.load(path)
    assert facts(bare) == facts(result)
    with pytest.raises(ValueError, match=r"load\(path, model=\.\.\., criterion=\.\.\.\)"):
        bare.plot()
    bare.save(path)
    assert icaopt.load(path, model=model, criterion=criterion).resume().converged
    with pytest.raises(ValueError, match="Pass the same one"):
        icaopt.load(path, model=Model("a*exp(-2*b*x)", "x"), criterion=criterion)
    with pytest.raises(ValueError, match="holds its own uncertainty"):
        icaopt.load(path, uncertainty=GUESS)


def test_the_file_of_format_1_opens_whole():
    """Never regenerate this file: it stands for those that users have saved."""
    result = icaopt.load(DATA / "format-1.json")
    assert result.design.points.ravel() == pytest.approx([1.0339, 2.2031, 6], abs=1e-4)  # the ICAOD paper's log5
    assert (result.value, result.converged) == (pytest.approx(6.736178), False)
    assert {"b0": -6, "b1": 0.5} in result.certificate.worst_cases
    assert result.problem.verify(result.design).elb == pytest.approx(result.elb, abs=1e-4)
    assert result.plot("convergence").lines
    with pytest.warns(icaopt.ConvergenceWarning, match="k=3"):
        assert len(result.resume(max_iter=10).history) == len(result.history) + 10


def edited(change):
    document = json.loads((DATA / "format-1.json").read_text())
    change(document)
    return json.dumps(document).encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: (DATA / "format-1.json").read_bytes()[:900], "truncated"),
        (lambda: b"", "truncated"),
        (lambda: b"x,y\n1,2\n", "not an icaopt result"),
        (lambda: b'{"a": 1}', "not an icaopt result"),
        (lambda: pickle.dumps([1]), "not an icaopt result"),
        (lambda: b"[" * 100_000, "not an icaopt result"),
        (lambda: edited(lambda d: d.update(version=schema.VERSION + 1)), "newer.*Upgrade"),
        (lambda: edited(lambda d: d.pop("problem")), "'problem' is missing"),
        (lambda: edited(lambda d: d["certificate"].update(elb="high")), "damaged"),
        (lambda: edited(lambda d: d["problem"].update(space={"$": "os.system", "command": "true"})), "unknown kind"),
        (
            lambda: edited(lambda d: d["problem"]["model"]["calls"][0][1].update(formula="__import__('os')")),
            "Cannot read",
        ),
        (lambda: edited(lambda d: d["problem"]["model"]["calls"].append(["__init__", {}])), "damaged"),
        (
            lambda: edited(
                lambda d: d["problem"].update(space={"$": "scipy.stats", "name": "test", "args": [], "kwds": {}})
            ),
            "not a distribution",
        ),
    ],
)
def test_a_file_that_cannot_be_read_says_why(content, message, tmp_path):
    (tmp_path / "r.json").write_bytes(content())
    with pytest.raises(ValueError, match=message):
        icaopt.load(tmp_path / "r.json")


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "r.json", "wb") as file:
        file.truncate(2**33)
    with pytest.raises(ValueError, match="exceeds the limit"):
        icaopt.load(tmp_path / "r.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again(encoding, tmp_path):
    (tmp_path / "r.json").write_text((DATA / "format-1.json").read_text(), encoding=encoding, newline="\r\n")
    assert icaopt.load(tmp_path / "r.json").design == icaopt.load(DATA / "format-1.json").design


def test_an_edited_certificate_is_not_believed(tmp_path):
    (tmp_path / "r.json").write_bytes(edited(lambda d: (d["certificate"].update(elb=1.0), d.update(converged=True))))
    with pytest.warns(UserWarning, match="does not hold"):
        result = icaopt.load(tmp_path / "r.json")
    assert (result.converged, result.elb < 0.9996) == (False, True)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left")

    (tmp_path / "r.json").write_text("old")
    result = Problem(DECAY, RANGE, GUESS).solve()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        result.save(tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
