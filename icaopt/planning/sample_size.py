"""The least number of observations that gives a wanted precision and a wanted power."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.compiling.compiled import CompiledProblem
from icaopt.design import Design
from icaopt.planning import estimates
from icaopt.planning.power import USUAL_ALPHA, WaldTest

VARIANCE_ROUNDING = 1e-12  # a variance that exceeds the wanted one by this share still meets it
POWER_ROUNDING = 1e-12  # and so does a power that falls short by this
COUNTLESS = 1e15  # observations; what these cannot estimate well enough, none can
# A search over ranges finds a noncentrality of 0 only to about the square of its precision, which a larger number of
# observations would blow up into some power.
MOST_FOR_A_TEST = 1e9


class Demands(NamedTuple):
    """As they were given to `Problem.sample_size`; None for what was left out."""

    standard_errors: Any
    relative_standard_errors: Any
    null: Any
    power: Any
    alpha: Any

    def require_complete(self) -> None:
        if (self.null is None) != (self.power is None):
            raise TypeError('null= and power= go together, as in null={"slope": 0}, power=0.8.')
        if self.null is None and self.alpha is not None:
            raise TypeError("alpha= is the level of a test; give null= and power= with it, or leave it out.")
        if self.standard_errors is None and self.relative_standard_errors is None and self.null is None:
            raise TypeError("Say what n must achieve: standard_errors, relative_standard_errors=, or null= and power=.")


def sample_size(compiled: CompiledProblem, design: Any, demands: Demands, sigma: float) -> int:
    demands.require_complete()
    if not compiled.criterion.traits.additive:
        raise ValueError(
            "This model's information is not in proportion to the sample size; use precision() or power() at each n."
        )
    design, needed = compiled.as_design(design), 0
    for label, error in [*_absolute(demands.standard_errors), *_relative(compiled, demands.relative_standard_errors)]:
        needed = _for_a_standard_error(compiled, design, label, error, sigma, at_least=needed)
    if demands.null is not None:
        test = WaldTest(compiled, design, demands.null, USUAL_ALPHA if demands.alpha is None else demands.alpha, sigma)
        fewest = 1 if compiled.statement.existing.is_empty else 0  # past runs may be enough
        needed = _for_a_power(test, demands.power, estimates.unit_of_n(compiled), at_least=max(needed, fewest))
    return needed


def _absolute(given: Any, what: str = "standard_errors") -> list[tuple[str, float]]:
    errors = {} if given is None else inputs.named(given, what, '{"ed50": 5}')
    return [(label, inputs.positive(error, f"{what}[{label!r}]")) for label, error in errors.items()]


def _relative(compiled: CompiledProblem, given: Any) -> list[tuple[str, float]]:
    """The standard errors that these percentages of the values come to."""
    errors = []
    for label, per_cent in _absolute(given, "relative_standard_errors"):
        estimates.require_theta(compiled, "A relative standard error")
        value = estimates.value(compiled, label)
        if value == 0 or not np.isfinite(value):
            raise ValueError(
                f"{label!r} has no relative standard error, since its {estimates.title_of_values(compiled)} is "
                f"{'0' if value == 0 else 'undefined'}. Ask for an absolute one, in standard_errors."
            )
        errors.append((label, per_cent / 100 * abs(value)))
    return errors


def _for_a_standard_error(
    compiled: CompiledProblem, design: Design, label: str, error: float, sigma: float, at_least: int
) -> int:
    wanted = error**2 * (1 + VARIANCE_ROUNDING)
    variance = estimates.variance(compiled, design, label, sigma)
    least = variance(COUNTLESS)
    if not least.value <= wanted:
        cause = least.remarks[0] if least.remarks and np.isinf(least.value) else "use another design"
        unit = estimates.unit_of_n(compiled)
        raise ValueError(f"No number of {unit} on this design estimates {label!r} that well; {cause}.")
    if compiled.statement.existing.is_empty:
        return max(at_least, math.ceil(variance(1).value / wanted))
    return _least_sufficient(lambda n: variance(n).value <= wanted, at_least)


def _for_a_power(test: WaldTest, power: Any, unit: str, at_least: int) -> int:
    if not test.alpha < inputs.number(power, "power") < 1:
        raise ValueError(f"power must lie between alpha, {test.alpha:g}, and 1, as 0.8 does for 80%; got {power}.")
    wanted, most = power - POWER_ROUNDING, test.power(MOST_FOR_A_TEST)
    if most < wanted:
        raise ValueError(
            f"Even {MOST_FOR_A_TEST:,.0f} {unit} on this design give a power of only {most:.3g}. The null "
            "hypothesis holds, or nearly, at parameter values that the problem allows; or the design says too little "
            "about it. Give theta the effect that the test should detect."
        )
    return _least_sufficient(lambda n: test.power(n) >= wanted, at_least)


def _least_sufficient(is_enough: Callable[[int], bool], at_least: int) -> int:
    """By doubling and then bisection."""
    too_few, enough = at_least - 1, max(at_least, 1)
    while not is_enough(enough):
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if is_enough(middle):
            enough = middle
        else:
            too_few = middle
    return enough
