"""The rules of docs/architecture.md that `lint-imports` does not check."""

import ast
import graphlib
import importlib
import inspect
import re
import tomllib

import pytest

import icaopt
from icaopt.certification.error_budget import ErrorBudget
from icaopt.objective import Traits
from icaopt.tolerances import validity
from tests.pages import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text(encoding="utf-8")
    for path in (ROOT / "icaopt").rglob("*.py")
}
TREES = {name: ast.parse(source) for name, source in SOURCES.items()}
ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
NAMED_IN_ANNOTATIONS = {("icaopt.result", "icaopt.problem"), ("icaopt.certificate", "icaopt.problem")}


def nodes_in(*packages):
    for name, tree in TREES.items():
        if not packages or name.removeprefix("icaopt.").split(".")[0] in packages:
            yield from ((name, node) for node in ast.walk(tree))


def imported(tree):
    """The package's modules, also where they are imported inside a function or for annotations."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module in TREES:
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in TREES else node.module


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imported(tree)) for name, tree in TREES.items()}
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()
    for importer, module in NAMED_IN_ANNOTATIONS:
        graph[importer].remove(module)
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


@pytest.mark.parametrize(("importer", "module"), sorted(NAMED_IN_ANNOTATIONS))
def test_the_one_circle_is_in_annotations_only(importer, module):
    def is_for_annotations(node):
        return isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"

    at_run_time = ast.Module([node for node in TREES[importer].body if not is_for_annotations(node)], [])
    assert module not in set(imported(at_run_time))


def test_the_layers_in_the_docs_are_those_that_are_checked():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]
    table = ARCHITECTURE.split("## Layers")[1].split("##")[0]
    rows = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines() if line.startswith("| `")]
    assert rows == [layer.split(" | ") for layer in contract["layers"]]


def test_only_public_names_have_a_module_at_the_top():
    public = [getattr(icaopt, name) for name in icaopt.__all__]
    homes = {item.__name__ if inspect.ismodule(item) else item.__module__ for item in public}
    at_the_top = {f"icaopt.{path.stem}" for path in (ROOT / "icaopt").glob("[a-z]*.py")}
    assert at_the_top - homes == set()


def test_solvers_polish_and_certification_do_not_look_inside_the_objective():
    hidden = {"terms", "evaluator", "probabilities", "theta"}
    nodes = nodes_in("solvers", "polish", "certification")
    assert [(name, node.lineno) for name, node in nodes if getattr(node, "attr", None) in hidden] == []


def test_no_decision_hangs_on_object_identity():
    def is_offence(node):
        if isinstance(node, ast.Name):
            return node.id == "id"
        if not isinstance(node, ast.Compare) or not isinstance(node.ops[0], ast.Is | ast.IsNot):
            return False
        compares_types = ast.unparse(node.left).startswith("type(")
        return not (isinstance(node.comparators[0], ast.Constant) or compares_types)

    # `compat` must recognise the very functions and placeholders that a user hands back.
    nodes = [(name, node) for name, node in nodes_in() if not name.startswith("icaopt.compat")]
    assert [(name, node.lineno) for name, node in nodes if is_offence(node)] == []


def test_the_algorithms_hold_no_unnamed_tolerance():
    packages = [
        "aims",
        "discrimination",
        "solvers",
        "polish",
        "certification",
        "objective",
        "uncertainty",
        "criteria",
        "information",
        "domains",
        "ica",
    ]
    unnamed = [
        (name, number.lineno)
        for name, node in nodes_in(*packages)
        if isinstance(node, ast.FunctionDef)
        for number in ast.walk(ast.Module(node.body, []))
        if isinstance(number, ast.Constant) and isinstance(number.value, float) and 0 < number.value < 0.5
    ]
    assert unnamed == []


def test_every_tolerance_for_validity_is_in_use():
    others = "".join(source for name, source in SOURCES.items() if name != validity.__name__)
    assert [name for name in vars(validity) if name.isupper() and not re.search(rf"\b{name}\b", others)] == []


def test_the_docs_list_every_declared_property_and_every_deduction():
    assert [name for name in Traits._fields if f"`{name}`" not in ARCHITECTURE] == []
    mathematics = (ROOT / "docs" / "mathematics.md").read_text(encoding="utf-8")
    assert [name for name in ErrorBudget._fields if f"| `{name}` |" not in mathematics] == []


@pytest.mark.parametrize(
    "path",
    [
        "information.model:InformationModel",
        "information.families:Family",
        "criteria.base:CriterionFunction",
        "criteria.scales:Scale",
        "domains:Domain",
        "objective:Term",
        "objective:Aggregator",
        "objective:NodeRefiner",
        "certification.maximizers:SensitivityMaximizer",
        "solvers.base:Solver",
        "solvers.base:Search",
    ],
)
def test_a_concept_is_abstract(path):
    module, name = path.split(":")
    assert inspect.isabstract(getattr(importlib.import_module(f"icaopt.{module}"), name))
