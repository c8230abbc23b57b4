"""Programs without a console, few cores, Windows, and populations too large for memory."""

import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import icaopt
from icaopt import ICA, Model, compat
from icaopt.ica import politics
from icaopt.runtime import parallel
from tests.pages import ROOT


def decay(**options):
    result = icaopt.locally(Model("a*exp(-b*x)", "x"), {"x": (0, 5)}, {"a": 1, "b": 1}, rng=0, **options)
    return result.design.points[:, 0]


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("name", ["stderr", "stdout"])
@pytest.mark.parametrize("stream", [lambda: None, closed, io.BytesIO], ids=["none", "closed", "binary"])
def test_a_bar_needs_no_stream(name, stream, monkeypatch):
    monkeypatch.setattr(sys, name, stream())
    assert decay(progress=True) == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_bar_needs_no_unicode(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(io.BytesIO(), encoding))
    monkeypatch.setattr("icaopt.runtime.progress.REDRAW_EVERY", 0)
    decay(progress=True, solver=ICA(max_iter=4))
    assert b"Searching |####" in sys.stderr.buffer.getvalue()


def test_a_bar_and_workers_leave_no_thread_and_no_start_method():
    code = """
import multiprocessing, threading, icaopt
from tests.acceptance.test_workers import decay
known = {"a": [1, 1], "b": [0.5, 3]}
icaopt.robust(icaopt.Model(decay, "x"), {"x": (0, 5)}, known, workers=2, progress=True)
print(multiprocessing.get_start_method(allow_none=True), [thread.name for thread in threading.enumerate()])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT) == "None ['MainThread']\n"


@pytest.mark.parametrize(
    ("platform", "granted", "workers", "expected"),
    [
        ("linux", 3, -1, [3]),
        ("linux", 1, -1, []),
        ("linux", 3, 100, [100]),
        ("win32", 128, -1, [61]),
        ("win32", 128, 100, [61]),
    ],
)
def test_the_size_of_a_pool(platform, granted, workers, expected, monkeypatch):
    sizes = []

    def pool(size, _context):
        sizes.append(size)
        return ThreadPoolExecutor(1)

    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(granted)), raising=False)
    monkeypatch.setattr(parallel, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(parallel, "ProcessPoolExecutor", pool)
    with parallel.in_use(workers, SimpleNamespace(effort=300, integrates=False)):
        assert sizes == expected


@pytest.mark.parametrize(
    "call",
    [
        lambda size: ICA(countries=size),
        lambda size: icaopt.minimize(np.sum, [(0, 1)], countries=size),
        lambda size: compat.locally("~a*x", "x", "a", lx=0, ux=1, inipars=1, k=1, iter=1, ICA_control={"ncount": size}),
    ],
)
@pytest.mark.parametrize("size", [10**6 + 1, 1e12])
def test_a_huge_population_is_refused(call, size):
    with pytest.raises(ValueError, match="limit of 1,000,000"):
        call(size)


def test_a_population_of_too_many_coordinates_is_refused():
    with pytest.raises(ValueError, match="at most 20,000 countries"):
        icaopt.minimize(np.sum, [(0, 1)] * 1000, countries=10**5)


def test_the_largest_population_runs():
    found = icaopt.minimize(lambda x: (x[0] - 0.3) ** 2, [(0, 1)], countries=10**6, max_iter=1, vectorized=True, rng=0)
    assert found.x == pytest.approx([0.3], abs=1e-5)


@pytest.mark.parametrize("count", [5, 2000])
def test_the_closest_two_of_few_or_of_many_imperialists(count):
    seats = np.column_stack([np.arange(count), np.arange(count) % 3]).astype(float)
    seats[3] = seats[1] + 0.1
    assert politics._closest_pair(seats) == [1, 3]
