"""Rewrites that leave a formula's value alone but keep it accurate where a mean nears 0 or 1.

Taken literally, exp(η)/(1 + exp(η)) overflows, and 1 − μ loses every digit by η = 37. Here each spelling of
a sigmoid becomes one of a few forms whose complement is known in closed form.
"""

from typing import Any

import sympy

from icaopt.formulas.special import Expm1, Log, Normal, Share, Softplus

Expr = Any


def stabilise(expr: Expr) -> Expr:
    """Write every 1/(a·eᵘ + b·eᵛ) with `Share`, and every log(1 + b·eᵘ) with `Softplus`."""
    if not expr.args:
        return expr
    expr = expr.func(*map(stabilise, expr.args))
    if isinstance(expr, Log):
        return _logarithm(expr.args[0])
    if isinstance(expr, sympy.exp):
        for term in sympy.Add.make_args(expr.args[0]):
            times, rest = term.as_coeff_Mul()
            if isinstance(rest, Softplus) and times == -1:
                return _product(Share(1, *rest.args) * stabilise(sympy.exp(expr.args[0] - term)))
    if expr.is_Pow and not expr.exp.is_Integer and not _logarithm(expr.base).has(Log):
        return sympy.exp(expr.exp * _logarithm(expr.base))
    return _product(expr) if expr.is_Mul or expr.is_Pow else expr


def complement(mean: Expr) -> tuple[Expr, Expr] | None:
    """μ and 1 − μ free of cancellation, if μ = α + β·s for a sigmoid s; otherwise None.

    With s̄ = 1 − s in closed form, μ = α·s̄ + (α + β)·s and 1 − μ = (1 − α)·s̄ + (1 − α − β)·s.
    """
    mark = sympy.Dummy()
    for atom in sympy.ordered(mean.atoms(Share, Normal, sympy.exp)):
        if isinstance(atom, Share):
            a, b, u = atom.args
            scale, rest = a, b * Share(b, a, -u)
        elif isinstance(atom, Normal):
            scale, rest = sympy.S.One, Normal(-atom.args[0])
        else:
            scale, rest = sympy.S.One, -Expm1(atom.args[0])
        line = mean.xreplace({atom: mark / scale})
        if not line.diff(mark).has(mark):
            low, high = (_opened(line.xreplace({mark: sympy.S(end)})) for end in (0, 1))
            return low * rest + high * scale * atom, (1 - low) * rest + (1 - high) * scale * atom
    return None


def by_odds(mean: Expr) -> Expr:
    """A mean that is some terms of a sum of exponentials over the whole sum, as 1/(1 + the rest over those terms)."""
    mark = sympy.Dummy()
    for inverse in sympy.ordered(mean.atoms(sympy.Pow)):
        whole, line = inverse.base, mean.xreplace({inverse: mark})
        if inverse.exp == -1 and whole.is_Add and whole.has(sympy.exp) and not line.diff(mark).has(mark):
            part = _opened(line.xreplace({mark: sympy.S.Zero}) * whole + line.diff(mark))
            rest = _opened(whole - part)
            if len(sympy.Add.make_args(part)) + len(sympy.Add.make_args(rest)) == len(whole.args):
                return Share(1, rest / part, 0)
    return mean


def finish(expr: Expr) -> Expr:
    """After differentiating: join the exponentials of each product, and write eᵘ − 1 with `Expm1`."""
    if not expr.args:
        return expr
    expr = expr.func(*map(finish, expr.args))
    if expr.is_Mul:
        factors, power = split_exponential(expr)
        # eᵘ·exp(−eᵘ) is ∞·0 far out. Other products stay apart, as their factors are cheaper to reuse.
        return factors * sympy.exp(power) if power.has(sympy.exp, Softplus) else expr
    pair = _two_terms(expr)
    if pair and pair[0][1] == 0 and pair[0][0] + pair[1][0] == 0:
        return pair[1][0] * Expm1(pair[1][1])
    return expr


def _opened(expr: Expr) -> Expr:
    """Brackets multiplied out, so that equal terms cancel, unless that could take long."""
    return sympy.expand_mul(expr) if len(expr.atoms(sympy.Add)) <= 6 else expr


def split_exponential(term: Expr) -> tuple[Expr, Expr]:
    """(c, u) with term = c·eᵘ."""
    factors = sympy.Mul.make_args(term)
    powers = [factor.args[0] for factor in factors if isinstance(factor, sympy.exp)]
    return sympy.Mul(*(f for f in factors if not isinstance(f, sympy.exp))), sympy.Add(*powers)


def _two_terms(expr: Expr) -> list[tuple[Expr, Expr]] | None:
    """[(a, u), (b, v)] with expr = a·eᵘ + b·eᵛ, a term without exponential first; None if it has no such form."""
    terms: dict[Expr, Expr] = {}
    for term in sympy.Add.make_args(expr):
        factor, power = split_exponential(term)
        terms[power] = terms.get(power, 0) + factor
    if len(terms) != 2:
        return None
    return sorted(((factor, power) for power, factor in terms.items()), key=lambda term: term[1] != 0)


def _product(expr: Expr) -> Expr:
    rest, power = split_exponential(expr)
    factors, changed = [], False
    for factor in sympy.Mul.make_args(rest):
        base, times = factor.as_base_exp()
        if times.is_Integer and times < 0 and (pair := _two_terms(base)):
            (a, u), (b, v) = pair
            base, times, power, changed = Share(a, b, v - u), -times, power + times * u, True
        if isinstance(base, Share) and times.is_Integer and power != 0:
            a, b, u = base.args
            for turned in range(1, min(int(times), 4) + 1):  # eᵘ·Share(a, b, u) = Share(b, a, −u)
                if _opened(power - turned * u) == 0:
                    factors.append(Share(b, a, -u) ** turned)
                    times, power, changed = times - turned, sympy.S.Zero, True
                    break
        factors.append(base**times)
    return sympy.Mul(*factors) * sympy.exp(power) if changed or power == 0 else expr


def _logarithm(value: Expr) -> Expr:
    if isinstance(value, Share) and value.args[0] == 1:
        return -Softplus(*value.args[1:])
    pair = _two_terms(value)
    return Softplus(*pair[1]) if pair and pair[0] == (1, 0) else Log(value)
