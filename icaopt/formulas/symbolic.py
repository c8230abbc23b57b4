"""A syntax tree to NumPy code for its value and its exact derivatives, by way of SymPy."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy
from scipy import special

from icaopt.errors import ModelError
from icaopt.formulas import grammar, syntax, tails
from icaopt.formulas.links import LINKS
from icaopt.formulas.special import NUMERIC, Floor, Lambert, Larger, Log, Normal, Quantile, Share, Step
from icaopt.formulas.syntax import Recipe
from icaopt.formulas.tails import Expr

MAX_DEPTH = 2 * grammar.MAX_DEPTH
MANY_TERMS = 12  # with more, a linear predictor is compiled term by term
MAX_POLYGAMMA_ORDER = 100  # as in R


def _number(value: float) -> Expr:
    """Short decimals stay exact, so that 1 − 0.3 − 0.7 cancels."""
    exact = Fraction(repr(value))
    return sympy.Rational(exact) if max(abs(exact.numerator), exact.denominator) <= 10**9 else sympy.Float(value, 17)


def as_float(constant: Expr) -> float:
    """SymPy cannot evaluate our own functions, as in exp(qnorm(0.9)); their NumPy twins can."""
    if not any(type(call).__name__ in NUMERIC for call in constant.atoms(sympy.Function)):
        return float(constant)
    with np.errstate(all="ignore"):
        return float(np.asarray(to_numpy([], [constant])()[0]).item())


def _power(base: Expr, exponent: Expr) -> Expr:
    if not exponent.is_number:
        return sympy.exp(exponent * Log(base))
    size = as_float(exponent)
    if base.is_number:
        return _number(math.pow(as_float(base), size))  # exact arithmetic would never finish 9**9**9
    if abs(size) > 1000:
        raise ModelError(f"The formula raises to the power {size:g}; the limit for a literal power is 1000.")
    factor, rest = base.as_coeff_Mul()
    return base**exponent if factor < 0 and not exponent.is_Integer else _power(factor, exponent) * rest**exponent


def _exp(power: Expr) -> Expr:
    return _number(math.exp(as_float(power))) if power.is_number else sympy.exp(power)


def _gamma(function: Callable[[Expr], Expr], numeric: Callable[[float], float]) -> Callable[[Expr], Expr]:
    return lambda u: _number(numeric(as_float(u))) if u.is_number else function(u)


def _polygamma(u: Expr, order: Expr | int) -> Expr:
    """The derivative of this order of the digamma function."""
    if order not in range(MAX_POLYGAMMA_ORDER + 1):
        raise ModelError(f"The formula must give psigamma a whole number from 0 to {MAX_POLYGAMMA_ORDER} as its order.")
    return _number(float(special.polygamma(int(order), as_float(u)))) if u.is_number else sympy.polygamma(order, u)


def _normal_density(u: Expr, mean: Expr = 0, sd: Expr = 1) -> Expr:
    return _exp(-(((u - mean) / sd) ** 2) / 2) / (sympy.sqrt(2 * sympy.pi) * sd)


def _lambert(argument: Expr) -> Expr:
    factor, power = tails.split_exponential(argument)
    if argument.is_number:
        return _number(float(NUMERIC["Lambert"](as_float(factor), as_float(power))))
    return Lambert(factor, power)


def _floor(u: Expr) -> Expr:
    if u.is_number:
        return sympy.Integer(math.floor(u if u.is_Rational else as_float(u)))
    return Floor(*u.as_numer_denom())


def _remainder(dividend: Expr, divisor: Expr) -> Expr:
    """It has the divisor's sign, as in Python, R and spreadsheets."""
    if divisor.is_zero:
        raise ZeroDivisionError
    return dividend - divisor * _floor(dividend / divisor)


FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: getattr(sympy, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sqrt")},
    "exp": _exp,
    "expm1": lambda u: _exp(u) - 1,
    "sinh": lambda u: (_exp(u) - _exp(-u)) / 2,
    "cosh": lambda u: (_exp(u) + _exp(-u)) / 2,
    "tanh": lambda u: 2 * Share(1, 1, -2 * u) - 1,
    "log": Log,
    "log1p": lambda u: Log(1 + u),
    "log2": lambda u: Log(u) / sympy.log(2),
    "log10": lambda u: Log(u) / sympy.log(10),
    "expit": lambda u: Share(1, 1, -u),
    "logit": lambda u: Log(u) - Log(1 - u),
    "Phi": Normal,
    "dnorm": _normal_density,
    "pnorm": lambda u, mean=0, sd=1: Normal((u - mean) / sd),
    "qnorm": lambda p, mean=0, sd=1: mean + sd * Quantile(p),
    "erf": lambda u: 2 * Normal(sympy.sqrt(2) * u) - 1,
    "erfc": lambda u: 2 * Normal(-sympy.sqrt(2) * u),
    "gamma": _gamma(sympy.gamma, math.gamma),
    "lgamma": _gamma(sympy.loggamma, math.lgamma),
    "factorial": lambda u: FUNCTIONS["gamma"](u + 1),
    "lfactorial": lambda u: FUNCTIONS["lgamma"](u + 1),
    "digamma": lambda u: _polygamma(u, 0),
    "trigamma": lambda u: _polygamma(u, 1),
    "psigamma": _polygamma,
    "lambertw": _lambert,
    "sinpi": lambda u: sympy.sin(sympy.pi * u),
    "cospi": lambda u: sympy.cos(sympy.pi * u),
    "tanpi": lambda u: sympy.tan(sympy.pi * u),
    "radians": lambda u: u * sympy.pi / 180,
    "degrees": lambda u: u * 180 / sympy.pi,
    "floor": _floor,
    "ceil": lambda u: -_floor(-u),
    "mod": _remainder,
    "sign": lambda u: Step(u, 0) - Step(-u, 0),
    "pow": _power,
    "abs": lambda u: Larger(u, -u),
    "max": lambda *values: reduce(Larger, values),
    "min": lambda *values: -reduce(Larger, [-value for value in values]),
}

# A comparison is 1 where it holds and 0 elsewhere, as a function of its left side less its right.
INDICATORS: dict[type, Callable[[Expr], Expr]] = {
    ast.Gt: lambda u: Step(u, 0),
    ast.GtE: lambda u: Step(u, 1),
    ast.Lt: lambda u: Step(-u, 0),
    ast.LtE: lambda u: Step(-u, 1),
    ast.Eq: lambda u: Step(u, 1) - Step(u, 0),
    ast.NotEq: lambda u: Step(u, 0) + Step(-u, 0),
}


def build(text: str, meanings: Mapping[str, Expr | float]) -> Expr:
    """The SymPy expression of a formula, with each name replaced by its meaning."""
    tree, names, _ = syntax.read(text)
    values = {"pi": sympy.pi, "e": sympy.E}
    for i, name in enumerate(names):
        meaning = meanings[syntax.canonical(name)]
        values[f"v{i}"] = _number(meaning) if isinstance(meaning, float) else meaning
    try:
        expr = _convert(tree, values, 0)
        roots = [power for power in expr.atoms(sympy.Pow) if not power.exp.is_Integer]
        numbers = [part for part in [*expr.atoms(), *roots] if part.is_number]
        if all(math.isfinite(as_float(number)) for number in numbers):
            return expr
    except ModelError:
        raise
    except (ArithmeticError, ValueError, TypeError):
        pass
    raise ModelError(
        f"The formula {text!r:.200} holds a constant that is too large or undefined, such as 1/0, log(-1) "
        "or 9**9**9. Check its numbers."
    )


def _convert(node: ast.expr, values: Mapping[str, Expr], depth: int) -> Expr:
    if depth > MAX_DEPTH:
        raise ModelError(f"The formula nests more than {MAX_DEPTH} operations; write it more simply.")

    def inner(child: ast.expr) -> Expr:
        return _convert(child, values, depth + 1)

    def chain(join: Any, plain: type, inverse: type, invert: Callable[[Expr], Expr]) -> Expr:
        """A long sum or product is one level deep, however Python's tree nests it."""
        parts, link = [], node
        while isinstance(link, ast.BinOp) and isinstance(link.op, plain | inverse):
            parts.append(inner(link.right) if isinstance(link.op, plain) else invert(inner(link.right)))
            link = link.left
        return join(inner(link), *reversed(parts))

    match node:
        case ast.Constant(value=float(value)):
            return _number(value)
        case ast.Name(id=name):
            return values[name]
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            return inner(operand) if isinstance(sign, ast.UAdd) else -inner(operand)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return chain(sympy.Add, ast.Add, ast.Sub, lambda term: -term)
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            return chain(sympy.Mul, ast.Mult, ast.Div, lambda factor: 1 / factor)
        case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
            return _power(inner(base), inner(exponent))
        case ast.BinOp(op=ast.Mod(), left=dividend, right=divisor):
            return _remainder(inner(dividend), inner(divisor))
        case ast.BinOp(op=ast.FloorDiv(), left=dividend, right=divisor):
            return _floor(inner(dividend) / inner(divisor))
        case ast.Compare(left=left, ops=signs, comparators=rest):
            sides = list(map(inner, [left, *rest]))
            return sympy.Mul(*(INDICATORS[type(s)](a - b) for s, a, b in zip(signs, sides, sides[1:], strict=False)))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return FUNCTIONS[name](*map(inner, arguments))
    raise ModelError("The formula may hold only numbers, names, + - * / % ** and known functions.")


def symbols(variables: Sequence[str], constants: Sequence[tuple[str, float]]) -> tuple[list[Expr], dict[str, Any]]:
    """A symbol for each variable, and the meaning of every name. No name of a user's reaches generated code."""
    made = [sympy.Symbol(f"v{i:04}") for i in range(len(variables))]
    meanings = [*constants, *zip(variables, made, strict=True)]
    return made, {syntax.canonical(name): meaning for name, meaning in meanings}


def to_numpy(arguments: Sequence[Expr], outputs: Sequence[Expr], cse: Any = True) -> Callable[..., list[Any]]:
    """One function for all outputs, which computes what they share only once."""
    finished = [tails.finish(sympy.S(output)) for output in outputs]
    large = {n: sympy.Float(n, 17) for out in finished for n in out.atoms(sympy.Rational) if max(abs(n.p), n.q) > 2**53}
    return sympy.lambdify(
        list(arguments), [out.xreplace(large) for out in finished], [NUMERIC, "numpy"], cse=cse, docstring_limit=0
    )


@lru_cache(maxsize=16)
def expression(recipe: Recipe) -> tuple[list[Expr], Expr]:
    """The symbols of the variables, and the formula's value in them."""
    arguments, meanings = symbols(recipe.variables, recipe.constants)
    linear_predictor = build(recipe.text, meanings)
    return arguments, tails.stabilise(build(LINKS[recipe.link].formula, {"eta": linear_predictor}))


def is_linear(recipe: Recipe, names: Sequence[str]) -> bool:
    """Whether the formula is a sum of multiples of these variables, and of a part without them."""
    arguments, value = expression(recipe)
    chosen = [arguments[recipe.variables.index(name)] for name in names]
    is_in_a_function = any(call.has(*chosen) for call in value.atoms(sympy.Function))
    parts = [(part, part.free_symbols.intersection(chosen)) for part in sympy.Add.make_args(value)]
    return not is_in_a_function and not any(part.diff(symbol).has(*own) for part, own in parts for symbol in own)


def compile_formula(recipe: Recipe) -> Callable[..., list[Any]]:
    """A function of the variables that returns the value, its derivatives, and then 1 − value if asked and known."""
    if len(recipe.by) > MANY_TERMS and (function := _compiled_by_terms(recipe)) is not None:
        return function
    arguments, value = expression(recipe)
    value = tails.by_odds(value) if recipe.with_complement else value
    slopes = [value.diff(arguments[recipe.variables.index(name)]) for name in recipe.by]
    pair = tails.complement(value) if recipe.with_complement else None
    return to_numpy(arguments, [value, *slopes] if pair is None else [pair[0], *slopes, pair[1]])


def compile_curvatures(recipe: Recipe, places: tuple[int, ...]) -> Callable[..., list[Any]]:
    """A function that returns the derivatives of the slopes at these ``places`` by each variable in turn."""
    arguments, value = expression(recipe)
    by = [arguments[recipe.variables.index(name)] for name in recipe.by]
    slopes = [value.diff(by[place]) for place in places]
    return to_numpy(arguments, [slope.diff(variable) for slope in slopes for variable in by])


def _compiled_by_terms(recipe: Recipe) -> Callable[..., list[Any]] | None:
    """The same for μ = g(η) with η = Σ θⱼ·tⱼ, by ∂μ/∂θⱼ = g′(η)·tⱼ. None unless each term tⱼ is a polynomial in others.

    Comparisons may stand in it too. Differentiating the whole formula by each θⱼ would take time in their square.
    """
    arguments, meanings = symbols(recipe.variables, recipe.constants)
    by = [arguments[recipe.variables.index(name)] for name in recipe.by]
    terms: dict[Expr, Expr] = dict.fromkeys([*by, sympy.S.One], sympy.S.Zero)
    for part in sympy.Add.make_args(build(recipe.text, meanings)):
        coefficient, *others = part.free_symbols.intersection(by) or [sympy.S.One]
        term = part / coefficient
        has_only_whole_powers = all(power.exp.is_Integer and power.exp > 0 for power in term.atoms(sympy.Pow))
        has_only_steps = all(isinstance(call, Step) for call in term.atoms(sympy.Function))
        if others or coefficient in term.free_symbols or not (has_only_whole_powers and has_only_steps):
            return None
        terms[coefficient] += term
    of_the_terms = to_numpy(arguments, list(terms.values()), cse=_factors_once)
    of_the_link = compile_formula(Recipe("eta", ("eta",), ("eta",), (), recipe.link, recipe.with_complement))
    places = [recipe.variables.index(name) for name in recipe.by]

    def function(*values: Any) -> list[Any]:
        *columns, eta = of_the_terms(*values)
        for place, column in zip(places, columns, strict=True):
            eta = eta + values[place] * column
        mean, slope, *complement = of_the_link(eta)
        return [mean, *(columns if recipe.link == "identity" else (slope * column for column in columns)), *complement]

    return function


def _factors_once(products: list[Expr]) -> tuple[list[tuple[Expr, Expr]], list[Expr]]:
    """What the terms of a linear predictor share are their factors. SymPy's own search for that is slow."""
    factors = {factor for product in products for factor in sympy.Mul.make_args(product) if factor.args}
    names = dict(zip(sympy.ordered(factors), sympy.numbered_symbols("factor"), strict=False))
    return [(name, factor) for factor, name in names.items()], [product.xreplace(names) for product in products]
