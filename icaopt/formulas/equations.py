"""A system of differential equations, extended by its forward sensitivities, as NumPy functions."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from icaopt.formulas import symbolic, tails
from icaopt.formulas.tails import Expr


class System(NamedTuple):
    """Each takes the predictors, the parameters, and but for ``initial`` the extended state.

    That state is the n states, then for each parameter their n derivatives by it.
    """

    initial: Callable[..., list[Any]]
    rates: Callable[..., list[Any]]
    observations: list[Callable[..., list[Any]]]  # each returns its value, then its derivatives by the parameters
    inputs: list[int]  # the predictors, other than time, on which the states depend
    observed: list[int]  # the entries of the extended state that the observations use
    timed: bool  # whether the rates depend on time itself


@lru_cache(maxsize=64)
def compile_system(
    rates: tuple[tuple[str, str, str], ...],
    observations: tuple[str, ...],
    time: str,
    predictors: tuple[str, ...],
    parameters: tuple[str, ...],
    constants: tuple[tuple[str, float], ...],
) -> System:
    """``rates`` holds each state's name, rate and initial value."""
    made, meanings = symbolic.symbols([*predictors, *parameters, *(name for name, _, _ in rates)], constants)
    outer, states = made[: -len(rates)], made[-len(rates) :]
    theta = outer[len(predictors) :]
    # With S = ∂y/∂θ: S' = (∂f/∂y) S + ∂f/∂θ, by the chain rule.
    slopes = [[sympy.Symbol(f"s{j:03}_{i:03}") for i in range(len(states))] for j in range(len(theta))]
    extended = [*states, *(slope for row in slopes for slope in row)]

    def with_derivatives(texts: list[str]) -> list[Expr]:
        values = [tails.stabilise(symbolic.build(text, meanings)) for text in texts]
        by_state = [[value.diff(state) for state in states] for value in values]
        return values + [
            value.diff(parameter) + sum(rate * slope for rate, slope in zip(partials, row, strict=True))
            for parameter, row in zip(theta, slopes, strict=True)
            for value, partials in zip(values, by_state, strict=True)
        ]

    change, start = (with_derivatives([entry[i] for entry in rates]) for i in (1, 2))
    seen = [with_derivatives([text]) for text in observations]
    driving = set().union(*(expr.free_symbols for expr in [*change, *start]))
    shown = set().union(*(expr.free_symbols for outputs in seen for expr in outputs))
    observed = [i for i, symbol in enumerate(extended) if symbol in shown]
    return System(
        symbolic.to_numpy(outer, start),
        symbolic.to_numpy([*outer, *extended], change),
        [symbolic.to_numpy([*outer, *(extended[i] for i in observed)], outputs) for outputs in seen],
        [i for i, name in enumerate(predictors) if name != time and outer[i] in driving],
        observed,
        outer[predictors.index(time)] in driving,
    )
