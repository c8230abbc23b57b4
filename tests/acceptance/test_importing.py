"""Importing the package is quick, and has no side effects."""

import subprocess
import sys

import pytest

from tests.pages import ROOT


def test_importing_leaves_the_heavy_packages_for_later():
    heavy = "{'numba', 'sympy', 'matplotlib', 'pandas', 'scipy.stats', 'scipy.optimize', 'tqdm'}"
    code = f"import sys, icaopt; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT).stdout == "[]\n"


@pytest.mark.parametrize("setting", ["gc.enable()", "gc.disable()", "gc.freeze()"])
def test_loading_them_leaves_the_garbage_collector_as_it_was(setting):
    state = "print(gc.isenabled(), gc.get_freeze_count() > 1000, gc.get_threshold())"
    code = f"import gc, icaopt; {setting}; {state}; icaopt.Model('a*x', 'x'); {state}"
    before, after = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).splitlines()
    assert before == after
