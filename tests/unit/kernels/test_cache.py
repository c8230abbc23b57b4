"""A cache of compiled loops that is damaged, or cannot be written, costs only a compilation."""

import importlib.util
import sys

import numba
import numpy as np
import pytest

from icaopt.kernels.compiled import building

SOURCE = """
from icaopt.kernels.compiled.building import floats, kernel

@kernel(floats(1, written=True))
def double(values):
    for i in range(len(values)):
        values[i] *= 2
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a small loop as a new process would, checks it, and tells whether it came from the cache."""
    (tmp_path / "small_loop.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def came_from_cache():
        spec = importlib.util.spec_from_file_location("small_loop", tmp_path / "small_loop.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "small_loop", module)
        spec.loader.exec_module(module)
        values = np.array([1.0, 2.5])
        module.double(values)
        assert values.tolist() == [2, 5]
        return bool(module.double.stats.cache_hits)

    return came_from_cache


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: np.random.default_rng(0).bytes(len(content)),
    "zeroed": lambda content: content[:40] + bytes(len(content[40:2000])) + content[2000:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc", "sha256"])
def test_a_damaged_file_is_made_anew(suffix, damage, start, tmp_path):
    assert [start(), start()] == [False, True]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [start(), start()] == [False, True]


def test_a_cache_that_cannot_be_replaced_is_passed_by(start, tmp_path, monkeypatch, capsys):
    start()
    (path,) = tmp_path.rglob("*.nbi")
    path.unlink()
    path.mkdir()
    monkeypatch.setattr(building._Notice, "given", False)
    assert [start(), start()] == [False, False]
    assert capsys.readouterr().err.count("set NUMBA_CACHE_DIR") == 1


def test_no_folder_can_be_written_to(start, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("os.makedirs", refuse)
    assert [start(), start()] == [False, False]


def test_the_notice_of_compiling_needs_no_stream(start, monkeypatch, capsys):
    monkeypatch.setattr(building._Notice, "given", False)
    monkeypatch.setattr(sys, "stderr", None)
    assert not start()
    assert capsys.readouterr().out == ""
