"""Where one can measure: ranges, levels or a table of settings, with constraints, limits and costs."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.design import Design, recoded
from icaopt.domains import Box, Domain, Table
from icaopt.domains.constraints import Constraints, sides
from icaopt.domains.kinds import constrained
from icaopt.formulas import syntax
from icaopt.inputs import Categories, InputTable
from icaopt.inputs.columns import folded
from icaopt.inputs.settings import LevelNames, read_settings
from icaopt.levels import Factor, Levels, as_factor
from icaopt.limits import Limit
from icaopt.outputs import tables
from icaopt.samples import Sampling

MAX_CANDIDATES = 5_000_000


class Space:
    """A design space. A plain dict of ranges and `Levels` is accepted wherever a `Space` is.

    Parameters
    ----------
    factors : mapping, optional
        For each predictor a range ``(low, high)``, `Levels`, or a number that holds it fixed. One may have
        `Samples`, and others then `Arms`.
    constraints : str or sequence of str, optional
        Inequalities such as ``"x**2 + y**2 <= 1"``, and linear equalities such as ``"x + y + z == 1"``.
    candidates : mapping of columns, data frame, Design or array, optional
        A table of the only settings allowed, in place of ``factors``. Columns that are no predictor are passed
        over. An array's columns follow the order of the model's predictors. In a mean over the table, as the
        I-criterion takes, repeated rows and a column "count" count.
    limits : Limit or sequence of Limit, optional
        On the shares of the observations at some settings.
    cost : str, optional
        The cost of one observation, as a formula in the predictors. Designs are then compared at equal
        total cost, not at equal numbers of observations. With `Samples` it is the cost of one subject, and may
        use ``samples``, their number.

    Examples
    --------
    >>> from icaopt import Levels, Space
    >>> Space({"x": (0, 1), "y": (0, 1)}, constraints=["x + y <= 1"])
    Space({'x': (0.0, 1.0), 'y': (0.0, 1.0)}, constraints=['x + y <= 1'])
    >>> Space(candidates={"dose": [0, 50, 50], "day": [1, 1, 7]})
    Space(candidates=<3 settings>)
    """

    def __init__(
        self,
        factors: Mapping[str, Any] | None = None,
        constraints: str | Sequence[str] = (),
        *,
        candidates: Any = None,
        limits: Limit | Sequence[Limit] = (),
        cost: str | None = None,
    ) -> None:
        if (factors is None) == (candidates is None):
            raise TypeError("Space takes either factors, as in {'x': (0, 1)}, or candidates=, not both.")
        self._unread: InputTable | None = None  # candidates by name, until a model tells which columns matter
        self._table: Array | None = None
        self._amounts: Array | None = None  # how often each of its rows counts, if not once
        self._nominal: set[str] = set()  # predictors whose named levels were given no numbers
        self._factors: dict[str, Factor] = {}  # with `Samples` or `Arms`, what one sample's settings can be
        self._sampling: Sampling | None = None
        self._names: tuple[str, ...] | None = None
        self._categories: Categories = {}
        if factors is None:
            self._take_candidates(candidates)
        else:
            if inputs.is_frame(factors):
                raise TypeError("Pass a table of allowed settings as Space(candidates=table).")
            given = inputs.named(factors, "space", '{"x": (0, 1)}')
            self._sampling = Sampling.of(given)
            plain = given if self._sampling is None else given | self._sampling.plain_factors()
            self._factors = {name: as_factor(value, f"space[{name!r}]") for name, value in plain.items()}
            named = {name: f for name, f in self._factors.items() if isinstance(f, Levels) and f._codes}
            self._names, self._categories = tuple(given), {name: levels._codes for name, levels in named.items()}
            self._nominal = {name for name, levels in named.items() if levels._nominal}
        self._constraints: list[Any] = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
        for constraint in self._constraints:
            sides(constraint)
        self._limits: list[Any] = list(limits) if isinstance(limits, list | tuple) else [limits]
        if not all(isinstance(limit, Limit) for limit in self._limits):
            raise TypeError(f"limits must be a list such as [Limit({{'dose': 0}}, at_least=0.2)]; got {limits!r}.")
        if cost is not None:
            if not isinstance(cost, str):
                raise TypeError(f"cost must be a formula in the predictors, such as '1 + 0.1*dose'; got {cost!r}.")
            syntax.parse(cost)
        self._cost = cost
        if self._sampling is not None:
            self._sampling.require_compatible(cost, [name for limit in self._limits for name in limit._where or ()])

    @property
    def _sampled(self) -> str | None:
        """The predictor that has `Samples`."""
        return None if self._sampling is None else self._sampling.predictor

    @property
    def _stated_factors(self) -> dict[str, Any]:
        return self._factors if self._sampling is None else self._factors | self._sampling.stated_factors()

    def _take_candidates(self, candidates: Any) -> None:
        if isinstance(candidates, Design) and candidates.names is not None:
            self._unread = candidates._as_input("candidates")
            self._amounts = candidates.weights if candidates.counts is None else candidates.counts
        elif inputs.is_table(candidates):
            self._unread = inputs.read_table(candidates, "candidates")
        else:
            table = inputs.array(candidates, "candidates")
            if table.ndim not in (1, 2) or not table.size:
                raise ValueError(f"candidates must hold from 1 to {MAX_CANDIDATES:,} rows; got shape {table.shape}.")
            self._table = table.reshape(len(table), -1)
        if self._rows > MAX_CANDIDATES:
            raise ValueError(f"candidates must hold from 1 to {MAX_CANDIDATES:,} rows; got {self._rows:,}.")

    @property
    def _rows(self) -> int:
        """The number of candidates; 0 for a space of factors."""
        table = self._table if self._unread is None else self._unread
        return 0 if table is None else len(table)

    def _read_for(
        self, predictors: Sequence[str], formulas: Sequence[str], home: "Space | None" = None
    ) -> tuple["Space", list[str]]:
        """The space with its candidates read for a model with these ``formulas``, and what that inferred.

        A region of prediction takes the numbers of named levels from the design space, ``home``.
        """
        if self._unread is None:
            return self, []
        if home is None:
            _refuse_options_as_columns(self._unread, predictors)
        quoted = syntax.quoted_levels([*formulas, *self._constraints, self._cost or ""])
        for limit in self._limits:
            quoted = {name: [level] for name, level in (limit._where or {}).items() if isinstance(level, str)} | quoted
        known = LevelNames(None if home is None else home._categories, quoted)
        points, categories, numbered_here, tally = read_settings(self._unread, predictors, known, shares_allowed=True)

        read = copy.copy(self)
        read._unread, read._names, read._table = None, tuple(predictors), points
        read._categories, read._nominal = categories, set(numbered_here)
        if tally.amounts is not None:
            read._amounts = tally.amounts if self._amounts is None else self._amounts * tally.amounts

        remarks = list(tally.remarks)
        in_arithmetic = {name for text in formulas for name in syntax.in_arithmetic(text)}
        for name in predictors:
            if name in numbered_here and (name in in_arithmetic or not formulas):
                remarks.append(
                    f"{name} is numbered {inputs.describe(list(categories[name]), categories[name].values())}"
                )
        if tally.source is not None:
            remarks.insert(0, f"the column {tally.source!r} weighs them in a mean of predictions, and limits nothing")
        start = f"{'candidates' if home is None else 'region'}: {inputs.counted(len(points), 'row')}"
        return read, ["; ".join([start, *remarks])] if remarks else []

    def _with_levels(self, levels: Mapping[str, Sequence[str | float]]) -> "Space":
        """With the categorical factors of a model that it leaves out. A further level would pass for the baseline."""
        missing = {
            name: Levels(own) for name, own in levels.items() if self._table is None and name not in self._factors
        }
        space = self
        if missing:
            space = Space(self._stated_factors | missing, self._constraints, limits=self._limits, cost=self._cost)
        for name, own in levels.items():
            for level in space._levels_of(name):
                if level not in own:
                    raise ValueError(
                        f"The space lets {name} be {level!r}, but the model's levels of it are {list(own)}. "
                        "Give both the same levels, or leave it out of the space."
                    )
        return space

    def _levels_of(self, name: str) -> list[Any]:
        if name in self._categories:
            return list(self._categories[name])
        if self._table is not None:
            return np.unique(self._table[:, self._names.index(name)]).tolist() if self._names else []
        factor = self._factors[name]
        return factor.values.tolist() if isinstance(factor, Levels) else [factor]

    def _options(self) -> dict[str, Any]:
        given = {"constraints": self._constraints, "limits": self._limits, "cost": self._cost}
        first = {"factors": self._stated_factors or None, "candidates": self._candidates()}
        return first | {name: value for name, value in given.items() if value}

    def _candidates(self) -> Any:
        """In a form that would be read alike."""
        if self._unread is not None:
            columns = self._unread.as_mapping()
            if self._amounts is None:
                return columns
            return Design(columns, self._amounts)
        if self._table is None or self._names is None:
            return None if self._table is None else self._table.tolist()
        if self._amounts is None and self._nominal == self._categories.keys():
            return tables.by_name(self._names, self._table, self._categories)
        design = Design(self._table, self._amounts, names=self._names)  # which keeps amounts, and numbers of levels
        design._categories = self._categories
        return design

    def _without_limits_or_cost(self) -> "Space":
        plain = copy.copy(self)
        plain._limits, plain._cost = [], None
        return plain

    def __repr__(self) -> str:
        given = {"constraints": self._constraints, "limits": self._limits, "cost": self._cost}
        first = f"candidates=<{self._rows} settings>" if self._rows else repr(self._stated_factors)
        return f"Space({', '.join([first, *(f'{name}={value!r}' for name, value in given.items() if value)])})"


def _refuse_options_as_columns(table: InputTable, predictors: Sequence[str]) -> None:
    for column in table.columns:
        if folded(column.title) in {"cost", "weight"} - set(map(folded, predictors)):
            raise ValueError(
                f"candidates has a column {column.title!r}, which would have no effect. Drop it; a cost is a "
                "formula in the predictors, Space(cost=...), and shares are bounded by Space(limits=...)."
            )


def as_space(space: Space | Mapping[str, Any]) -> Space:
    """A table is one of candidates, unless it is a mapping: that gives each predictor's range or levels."""
    if inputs.is_frame(space) or (inputs.is_table(space) and not inputs.is_named(space)):
        return Space(candidates=space)
    return space if isinstance(space, Space) else Space(space)


def as_domain(space: Space, predictors: Sequence[str], what: str = "space", home: Space | None = None) -> Domain:
    """The space as plain arrays, in the order of the model's predictors.

    A space of predictions takes from the design space, ``home``, the predictors that it leaves out and the
    numbers of named levels.
    """
    categories = (home or space)._categories
    space, _ = space._read_for(predictors, (), home)
    factors = {**home._factors, **space._factors} if home and space._factors else space._factors
    domain: Domain
    if space._table is not None:
        if space._names is None and space._table.shape[1] != len(predictors):
            raise ValueError(
                f"candidates has {space._table.shape[1]} columns, for the predictors {', '.join(predictors)}."
            )
        table = space._table[:, inputs.order(space._names or predictors, predictors, what, "predictor")]
        if home and space._names:
            table = recoded(table, predictors, space._categories, categories, what)
        amounts = np.ones(len(table)) if space._amounts is None else space._amounts
        is_kept = (amounts > 0) | (home is None)  # a setting that never occurs is no part of a region
        domain = Table.of(table[is_kept], amounts[is_kept])
    else:
        inputs.order(list(factors), predictors, what, "predictor")
        knots = []
        for name in predictors:
            factor = factors[name]
            marks = factor.values if isinstance(factor, Levels) else np.array(factor)
            if name in space._categories:
                marks = recoded(marks[:, None], [name], space._categories, categories, what)[:, 0]
            knots.append(np.sort(marks))
        domain = Box(knots, np.array([not isinstance(factors[name], Levels) for name in predictors]))
    if not space._constraints:
        return domain
    return constrained(domain, Constraints(space._constraints, predictors, categories, domain))
