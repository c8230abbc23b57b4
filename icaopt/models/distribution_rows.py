"""A `DistributionModel` that is nothing but formulas, in the form that a proof records."""

from collections.abc import Sequence
from dataclasses import dataclass

from icaopt.formulas.formula import Formula, Values
from icaopt.information.distributions.base import Gradient, Quantities
from icaopt.information.formula_rows import LinearMap, ProvableRows, WeightedRow
from icaopt.kernels.products import common_factor
from icaopt.kernels.programs import Value
from icaopt.models import quantities
from icaopt.models.around_a_mean import MeanParameters
from icaopt.models.quantities import Response


@dataclass(frozen=True)
class DistributionRows(ProvableRows):
    means: tuple[Formula, ...]
    of_mean: MeanParameters
    responses: tuple[Response, ...]

    @property
    def most_rows(self) -> int:
        return 2 * len(self.means)

    def _quantities(self, x: Sequence[Value], theta: Sequence[Value]) -> list[Quantities]:
        """Intervals need nothing settled for rounding."""
        own = self.of_mean.of(theta)
        means = self.of_mean.by_all([_with_a_complement(mean(*x, *own)) for mean in self.means], len(theta))
        return quantities.unsettled(self.responses, means, x, theta)

    def rows(self, x: Sequence[Value], theta: Sequence[Value], image: LinearMap) -> list[WeightedRow]:
        each = zip(self.responses, self._quantities(x, theta), strict=True)
        rows = [row for response, own in each for row in response.distribution.rows(own)]
        return [_weighted(self._with_repeated_column(row), image) for row in rows]

    def gradients(self, x: Sequence[Value], theta: Sequence[Value], image: LinearMap) -> list[WeightedRow]:
        each = zip(self.responses, self._quantities(x, theta), strict=True)
        return [_weighted(mean.slopes, image) for response, own in each for mean in response.distribution.means(own)]


def _with_a_complement(mean: Values) -> Values:
    return mean._replace(complement=1 - mean.value) if mean.complement is None else mean


def _weighted(row: Gradient, image: LinearMap) -> WeightedRow:
    shared, entries = common_factor(row)
    return WeightedRow(shared.times(shared).value, image(entries))
