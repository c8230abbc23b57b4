"""Limits on the share of the observations at some settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.domains import Domain
from icaopt.domains.weight_limits import ShareLimit, WeightLimits
from icaopt.inputs import Categories

MAX_SETTINGS = 500  # for a limit on every setting
LEVEL_ROUNDING = 1e-12  # relative; 0.3 names the level 0.1 + 0.2


class Limit:
    """A least or a greatest share of the observations, for `Space`'s ``limits``.

    Parameters
    ----------
    where : mapping, optional
        The settings whose shares are added up: for some predictors a value, a level's name or a range
        ``(low, high)``. Without it the limit holds for each setting of a finite space on its own.
    at_least, at_most : float, optional
        ``at_most`` needs predictors with `Levels`: on a range, a point could dodge it by any tiny step.

    Examples
    --------
    >>> from icaopt import Limit, Space
    >>> space = Space({"dose": (0, 100)}, limits=[Limit({"dose": 0}, at_least=0.2)])
    """

    def __init__(
        self, where: Mapping[str, Any] | None = None, *, at_least: float | None = None, at_most: float | None = None
    ) -> None:
        self._where: dict[str, Any] | None = None
        if where is not None:
            self._where = {
                name: value
                if isinstance(value, str)
                else inputs.interval(
                    (value, value) if inputs.is_number(value) else value,
                    f"where[{name!r}]",
                    ", a number or a level's name",
                )
                for name, value in inputs.named(where, "where", '{"dose": 0}').items()
            }
        if at_least is None and at_most is None:
            raise TypeError("A Limit needs at_least= or at_most=, as a share such as 0.2.")
        self._least = 0.0 if at_least is None else inputs.fraction(at_least, "at_least")
        self._most = 1.0 if at_most is None else inputs.fraction(at_most, "at_most")
        if self._least > self._most:
            raise ValueError(f"at_least={at_least} is above at_most={at_most}.")

    def _options(self) -> dict[str, Any]:
        return {"where": self._where, "at_least": self._least, "at_most": self._most}

    def __repr__(self) -> str:
        where = {name: v[0] if isinstance(v, tuple) and v[0] == v[1] else v for name, v in (self._where or {}).items()}
        arguments = [repr(where)] if where else []
        if self._least > 0:
            arguments.append(f"at_least={self._least:g}")
        if self._most < 1:
            arguments.append(f"at_most={self._most:g}")
        return f"Limit({', '.join(arguments)})"


def as_weight_limits(
    limits: Sequence[Limit], domain: Domain, names: Sequence[str], categories: Categories
) -> WeightLimits:
    """The limits as plain arrays, in the order of the model's predictors."""
    rows = []
    for limit in limits:
        for lower, upper in _boxes(limit, domain, names, categories):
            if limit._least > 0:
                rows.append(ShareLimit(repr(limit), lower, upper, +1, limit._least))
            if limit._most < 1:
                rows.append(ShareLimit(repr(limit), lower, upper, -1, limit._most))
    return WeightLimits(rows, domain)


def _boxes(limit: Limit, domain: Domain, names: Sequence[str], categories: Categories) -> list[tuple[Array, Array]]:
    if limit._where is None:
        if domain.size > MAX_SETTINGS:
            raise ValueError(f"A Limit on every setting needs a finite space of at most {MAX_SETTINGS} settings.")
        return [(point, point) for point in domain.sample(MAX_SETTINGS)]
    inputs.require_known(limit._where, names, repr(limit), "predictor")
    lower, upper = domain.lower.copy(), domain.upper.copy()
    for name, value in limit._where.items():
        axis = list(names).index(name)
        if isinstance(value, str):
            level = inputs.choice(value, categories.get(name, {}), f"level of {name}", exact=True)
            value = (level, level)
        slack = 0 if domain.continuous[axis] else LEVEL_ROUNDING * np.abs(domain.knots[axis]).max()
        lower[axis] = value[0] - slack
        upper[axis] = value[1] + slack
    return [(lower, upper)]
