"""The README, the docs and the examples run, with warnings as errors, and say what the code does."""

import importlib
import inspect
import re
import runpy

import pytest

from tests import pages
from tests.pages import PAGES, ROOT

NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")
MODULES = [importlib.import_module(f"icaopt{name}") for name in ("", ".criteria", ".priors", ".models", ".compat")]
PUBLIC = [(name, getattr(module, name)) for module in MODULES for name in module.__all__]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_prints_what_it_shows_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in pages.run(page):
        # Lines of a table whose values tie may come in another order on another machine.
        shown, ours = (
            sorted(text.splitlines(), key=lambda line: NUMBER.sub("", line).split())
            for text in (block["shown"] or "", printed)
        )
        assert [NUMBER.sub("", line).split() for line in ours] == [NUMBER.sub("", line).split() for line in shown]
        numbers = [sorted(map(float, NUMBER.findall(" ".join(lines)))) for lines in (ours, shown)]
        assert numbers[0] == pytest.approx(numbers[1], rel=5e-3, abs=2e-3)
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_an_example_finds_a_certified_design(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert "reached the target" in capsys.readouterr().out


def test_every_public_name_is_in_the_reference_and_has_an_example():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name, item in PUBLIC:
        if not inspect.ismodule(item):
            assert re.search(f"`{name}[`(]", reference), name
            assert ">>>" in item.__doc__, name
        for method, function in vars(item).items() if inspect.isclass(item) else ():
            if not method.startswith("_") and (inspect.isfunction(function) or isinstance(function, classmethod)):
                assert f"`.{method}`" in reference, method
                assert ">>>" in getattr(item, method).__doc__, method
