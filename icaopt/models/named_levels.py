"""Reads a design for a model when there is no space to say which numbers its named levels stand for."""

from collections.abc import Sequence
from typing import Any

from icaopt import inputs
from icaopt.design import Design, as_design
from icaopt.errors import ModelError, warn_of_ambiguity
from icaopt.formulas import syntax
from icaopt.inputs.settings import LevelNames


def design_without_space(given: Any, predictors: tuple[str, ...], texts: Sequence[str]) -> Design:
    """``texts`` are the model's formulas."""
    quoted = syntax.quoted_levels(texts)
    design = as_design(given, predictors, "The design", LevelNames(quoted=quoted))
    in_arithmetic = {name for text in texts for name in syntax.in_arithmetic(text)}
    for name in sorted(design._numbered_here - (quoted.keys() - in_arithmetic)):
        levels = design._categories[name]
        cause = f"The model calculates with {name}, but the design does not say what numbers its levels stand for"
        fix = "Give the design that the result holds, or put numbers in place of the names."
        if len(levels) > 2 and name in in_arithmetic:
            raise ModelError(f"{cause}. {fix}")
        warn_of_ambiguity(f"{cause}; {inputs.describe(list(levels), levels.values())} was taken. {fix}")
    return design
