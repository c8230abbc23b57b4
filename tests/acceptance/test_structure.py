import ast
import re
import subprocess
import sys

import pytest

from tests.pages import ROOT


def imported(node):
    """The package's modules that a piece of code imports when it runs."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "icaopt":
        yield from (f"{node.module}.{alias.name}".split(".")[1] for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported(child)


def test_imports_point_down_the_table_in_the_docs():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("## Layers")[1].split("##")[0]
    rows = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines() if line.startswith("| `")]
    depth = {name: number for number, row in enumerate(rows) for name in row}
    upward = set()
    for path in (ROOT / "icaopt").rglob("*.py"):
        own = path.relative_to(ROOT / "icaopt").parts[0].removesuffix(".py")
        if own != "__init__":
            upward |= {
                (own, name)
                for name in imported(ast.parse(path.read_text(encoding="utf-8")))
                if depth[name] < depth[own]
            }
    assert upward == {("result", "storage")}  # Result.save is a convenience, and imports it when called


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
