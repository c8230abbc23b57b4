"""The README, the docs and the examples run, with warnings as errors, and say what the code does."""

import importlib
import inspect
import itertools
import re
import runpy
from decimal import Decimal

import pytest

from tests import pages
from tests.pages import PAGES, ROOT

MODULES = [importlib.import_module(f"icaopt{name}") for name in ("", ".criteria", ".priors", ".models", ".compat")]
PUBLIC = [(name, getattr(module, name)) for module in MODULES for name in module.__all__]

NUMBER = re.compile(r"(?P<gap>at least |largest sensitivity )?(?P<digits>-?\d+\.?\d*(?:e[-+]\d+)?)")
# A bound's distance from 1, and the largest sensitivity, are whatever was left when the search stopped.
# Another seed moves them by up to 2e-6, and so may another machine's rounding.
GAP_ATOL = 5e-6
# Any other number may move by this share of its size, and then round the other way in its last digit.
NUMBER_RTOL = 1e-5
LARGEST_ROUNDING = 1e-3  # so that a count, or a number as short as 0.8, cannot change at all
TABLE_OF_TIES = "Worst cases"  # its rows have the same criterion value, so rounding decides their order


def same_number(printed, shown):
    """Whether two matches of NUMBER agree."""
    expected = Decimal(shown["digits"])
    difference = float(abs(Decimal(printed["digits"]) - expected))
    if shown["gap"]:
        return difference <= GAP_ATOL
    last_digit = 10.0 ** expected.as_tuple().exponent
    return difference <= NUMBER_RTOL * abs(float(expected)) + min(last_digit, LARGEST_ROUNDING)


def same_line(printed, shown):
    printed_words, shown_words = (NUMBER.sub(r"\g<gap>#", line).split() for line in (printed, shown))
    return printed_words == shown_words and all(map(same_number, NUMBER.finditer(printed), NUMBER.finditer(shown)))


def same_paragraph(printed, shown):
    printed, shown = printed.splitlines(), shown.splitlines()
    if len(printed) != len(shown):
        return False
    orders = [printed]
    if shown[:1] == [TABLE_OF_TIES]:
        headings, rows = printed[:2], printed[2:]
        orders = ([*headings, *order] for order in itertools.permutations(rows))
    return any(all(map(same_line, order, shown)) for order in orders)


def same_output(printed, shown):
    """Whether two outputs have the same words and, in the same places, nearly the same numbers."""
    printed, shown = printed.split("\n\n"), shown.split("\n\n")
    return len(printed) == len(shown) and all(map(same_paragraph, printed, shown))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_prints_what_it_shows_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    # A consistency check: the pages hold the library's own output, as written by `python -m tests.pages`.
    monkeypatch.chdir(tmp_path)
    for block, printed in pages.run(page):
        shown = block["shown"] or ""
        assert same_output(printed, shown), f"The page shows\n{shown}\nbut its code prints\n{printed}"
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


OUTPUT = """\
      x  weight
      0  0.4562
22.4613  0.4731
    150  0.0707

Criterion  10.52708
Bound      efficiency at least 0.999997  (largest sensitivity 2.3e-06)
Stopped    The bound reached the target 0.9999 after 3 iterations.

Worst cases
  b0   b1  measure
  -3  1.7   0.4070
  -5    1   0.5930
"""
FAULTS = {
    "weights swapped between doses": ("0.4562\n22.4613  0.4731", "0.4731\n22.4613  0.4562"),
    "doses out of order": ("0  0.4562\n22.4613  0.4731", "22.4613  0.4731\n0  0.4562"),
    "a weight off in its last digit but one": ("0.4562", "0.4572"),
    "a dose missing": ("    150  0.0707\n", ""),
    "a much lower bound": ("0.999997", "0.996000"),
    "a bound ten times as far from 1": ("0.999997", "0.999970"),
    "a larger sensitivity": ("2.3e-06", "2.3e-04"),
    "another value": ("10.52708", "10.52808"),
    "another count": ("3 iterations", "4 iterations"),
    "another word": ("reached", "missed"),
    "measures swapped between worst cases": ("0.4070\n  -5    1   0.5930", "0.5930\n  -5    1   0.4070"),
}
HARMLESS = {
    "a weight rounded the other way": ("0.4562", "0.4563"),
    "a search that stopped a little closer": (
        "0.999997  (largest sensitivity 2.3e-06",
        "0.999999  (largest sensitivity 0",
    ),
    "worst cases in another order": ("-3  1.7   0.4070\n  -5    1   0.5930", "-5    1   0.5930\n  -3  1.7   0.4070"),
}


@pytest.mark.parametrize("change", FAULTS)
def test_the_comparison_of_outputs_rejects(change):
    assert not same_output(OUTPUT.replace(*FAULTS[change]), OUTPUT)


@pytest.mark.parametrize("change", HARMLESS)
def test_the_comparison_of_outputs_accepts(change):
    changed = OUTPUT.replace(*HARMLESS[change])
    assert changed != OUTPUT
    assert same_output(changed, OUTPUT)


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
