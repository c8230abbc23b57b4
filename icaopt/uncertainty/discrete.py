"""A discrete distribution of SciPy's as a table of its atoms, from which its quantiles are read.

SciPy's own quantiles of such a law end where 1 − p rounds to 1, and a shifted law's ``pmf`` is 0 at 4.1 if the shift
is 0.1. So the masses are taken from the unshifted law, and summed from each end.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from icaopt.arrays import Array
from icaopt.tolerances import validity

FIRST_REACH = 64  # atoms on each side of the median; it is doubled until the rest is negligible


class TooManyAtoms(Exception):
    pass


class AtomTable(NamedTuple):
    values: Array  # in rising order
    masses: Array
    mass_beyond: float = 0.0  # above the last, if the table stops short of the end of the law

    @classmethod
    def of(cls, law: Any) -> Self:
        unshifted, shift = _unshifted(law)
        listed = getattr(unshifted, "dist", unshifted)
        if hasattr(listed, "pk"):
            values, masses, mass_beyond = np.asarray(listed.xk, float), np.asarray(listed.pk, float), 0.0
        else:
            values, masses, mass_beyond = _on_whole_numbers(unshifted)
        return cls(values[masses > 0] + shift, masses[masses > 0], mass_beyond)

    def from_below(self, chances: Any) -> Array:
        """The least value at or below which lie these chances."""
        places = np.searchsorted(np.cumsum(self.masses), chances)
        return self.values[np.minimum(places, len(self.values) - 1)]

    def from_above(self, chances: Any) -> Array:
        """The least value above which lie no more than these chances; infinite beyond the table."""
        at_or_above = np.cumsum(self.masses[::-1]) + self.mass_beyond
        places = np.minimum(np.searchsorted(at_or_above, chances, side="right"), len(self.values) - 1)
        return np.where(chances < self.mass_beyond, np.inf, self.values[::-1][places])


def _unshifted(law: Any) -> tuple[Any, float]:
    if not hasattr(law, "dist"):
        return law, 0.0
    count, keywords = law.dist.numargs, dict(law.kwds)
    shift = keywords.pop("loc", law.args[count] if len(law.args) > count else 0.0)
    return law.dist(*law.args[:count], **keywords), float(shift)


def _on_whole_numbers(law: Any) -> tuple[Array, Array, float]:
    (lowest, highest), median, reach = law.support(), float(law.median()), FIRST_REACH
    while True:
        values = np.arange(max(lowest, median - reach), min(highest, median + reach) + 1)
        masses = law.pmf(values)
        left_out = max(1 - masses.sum(), 0.0)
        has_start = values[0] == lowest or masses[0] < validity.NEGLIGIBLE_ATOM
        has_end = values[-1] == highest or masses[-1] < validity.NEGLIGIBLE_ATOM
        is_full = len(values) >= validity.MAX_DISCRETE_ATOMS or reach > validity.MAX_DISCRETE_ATOMS
        if has_start and has_end and left_out < validity.MASS_ROUNDING:
            return values, masses / masses.sum(), 0.0
        if is_full and has_start and left_out < validity.MOST_UNLISTED_MASS:
            return values, masses, max(left_out, masses[-1])
        if is_full:
            raise TooManyAtoms
        reach *= 2
