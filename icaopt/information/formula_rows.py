"""A model that is nothing but formulas, in a form that can be calculated with stand-ins."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt.formulas.formula import Formula, Values
from icaopt.information.families import Family
from icaopt.kernels.programs import Value, common_factor

LinearMap = Callable[[Sequence[Value]], list[Value]]


class FormulaRows(NamedTuple):
    """Its rows are f = ∇μ/√V, one for each response. Equal models compare equal."""

    means: tuple[Formula, ...]
    family: Family
    variance: Formula | None
    decorrelate: tuple[tuple[float, ...], ...] | None
    repeated_column: int | None = None  # the one that also comes first, for a random intercept

    def rows(self, x: Sequence[Value], theta: Sequence[Value], image: LinearMap) -> list[list[Value]]:
        """The ``image`` of each row. It is taken before the factors that a row's entries share, to keep it tight."""
        rows = []
        for mean in self.means:
            values = mean(*x, *theta)
            shared, entries = common_factor(values.slopes)
            if self.repeated_column is not None:
                entries = [entries[self.repeated_column], *entries]
            scale = shared * self._inverse_sd(values, x, theta)
            rows.append([entry * scale for entry in image(entries)])
        if self.decorrelate is None:
            return rows
        return [[dot(weights, column) for column in zip(*rows, strict=True)] for weights in self.decorrelate]

    def regressors(
        self, x: Sequence[Value], theta: Sequence[Value], relative: bool, image: LinearMap
    ) -> list[list[Value]]:
        """The same for the gradient of the mean, over the response's sd if ``relative``."""
        if relative:
            return self._replace(repeated_column=None).rows(x, theta, image)
        return [image(mean(*x, *theta).slopes) for mean in self.means]

    def _inverse_sd(self, values: Values, x: Sequence[Value], theta: Sequence[Value]) -> Any:
        if self.variance is not None:
            return 1 / np.sqrt(self.variance(values.value, *x, *theta).value)
        if values.complement is None:
            values = values._replace(complement=1 - values.value)
        return self.family.inverse_sd(values)


def dot(first: Sequence[Value], second: Sequence[Value]) -> Value:
    return sum((a * b for a, b in zip(first, second, strict=True)), 0.0)
