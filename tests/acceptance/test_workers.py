"""Whatever evaluates the model, and whatever happens to it, the result is that of a serial run."""

import math
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import icaopt
from icaopt import Bayes, Model, Problem, Robust
from tests import cases


def decay(x, a, b):
    """With a fuse file in the environment, the first worker process to get here dies."""
    fuse = os.environ.get("FUSE")
    if fuse and os.environ["FUSE_OWNER"] != str(os.getpid()) and not Path(fuse).exists():
        Path(fuse).touch()
        os._exit(1)
    return a * math.exp(-b * x)


def solve(workers):
    return Problem(Model(decay, "x"), {"x": (0, 5)}, Robust({"a": [1, 1], "b": [0.5, 3]})).solve(
        rng=3, workers=workers, progress=False
    )


def same(first, second):
    return (first.design, first.value, first.elb, first.history) == (
        second.design,
        second.value,
        second.elb,
        second.history,
    )


@pytest.fixture
def fuse(tmp_path, monkeypatch):
    monkeypatch.setenv("FUSE", str(tmp_path / "blown"))
    monkeypatch.setenv("FUSE_OWNER", str(os.getpid()))
    return tmp_path / "blown"


def test_spawned_processes():
    assert same(solve(2), solve(1))


def test_a_map_is_really_used():
    sizes = []

    def counting(function, pieces):
        sizes.append(len(pieces))
        return map(function, pieces)

    assert same(solve(counting), solve(1))
    assert min(sizes) > 1


@pytest.mark.parametrize("name", ["sig1", "log5-any-k"])
def test_threads_for_a_formula(name):
    assert same(*(cases.problem(name).solve(rng=0, workers=workers) for workers in (1, 2)))


def test_an_ode_shares_out_its_trajectories(monkeypatch):
    monkeypatch.setattr("icaopt.models.ode.LARGEST_BATCH", 4)
    model = Model.from_ode({"C": "-k*C"}, {"C": "a"}, "C")
    with ThreadPoolExecutor(2) as pool:
        assert same(
            *(
                Problem(model, {"t": (0, 5)}, Bayes({"a": 1, "k": (1, 3)})).solve(rng=0, workers=w, progress=False)
                for w in (1, pool)
            )
        )


def test_the_death_of_a_process_loses_nothing(fuse):
    with pytest.warns(RuntimeWarning, match="nothing was lost"):
        assert same(solve(2), solve(1))
    assert fuse.exists()


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore:A worker failed", "ignore::DeprecationWarning:distributed"
)
def test_a_dask_cluster_whose_worker_dies(fuse):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 60,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert same(solve(client.get_executor()), solve(1))
    assert fuse.exists()


def test_a_sweep_over_problems():
    problems = [
        Problem(icaopt.models.exponential_decay(), {"x": (0, 5)}, icaopt.Local({"a": 1, "b": b})) for b in (1, 2)
    ]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        results = list(pool.map(Problem.solve, problems))
    assert [result.design.points[1, 0] for result in results] == pytest.approx([1, 0.5], abs=1e-5)
    # A result from another process still draws its sensitivity. With half the weight at each of 0 and 1, that is
    # 2·(l₀² + l₁²) − 2, where l₀ = (1 − x)·exp(−x) and l₁ = x·exp(1 − x) are 1 at one point and 0 at the other.
    x, y = results[0].plot().lines[0].get_data()
    assert (x.min(), x.max()) == (0, 5)
    assert y == pytest.approx(2 * ((1 - x) * np.exp(-x)) ** 2 + 2 * (x * np.exp(1 - x)) ** 2 - 2, abs=1e-4)


def test_what_cannot_be_sent_is_refused():
    with pytest.raises(TypeError, match="top level of a module"):
        icaopt.locally(Model(lambda x, a: a * x, "x"), {"x": (0, 1)}, {"a": 1}, workers=2)
    with pytest.raises(ValueError, match="at least 1"):
        solve(0)
