"""Several samples from each subject or run, and arms that share their times."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.domains.gaps import GAP_ROUNDING
from icaopt.formulas.formula import names_in
from icaopt.levels import Factor, Levels, as_factor

MAX_SAMPLES = 200  # of one series
MAX_ARMS = 50


class SampleWindow(NamedTuple):
    times: Factor
    least: int  # samples
    most: int


class Samples:
    """In a space, in place of a range: each subject or run is sampled at several values of this predictor.

    A point of the design is then a whole protocol, and weights and ``n`` count subjects. With several responses, each
    sample gives them all; a list with one `Samples` for each response gives each its own times.

    Parameters
    ----------
    count : int, pair of int, or mapping, optional
        The number of samples. A pair ``(least, most)`` leaves it to the search, which needs a cost such as
        ``Space(cost="100 + 10*samples")``. A mapping gives it for each of several windows.
    times : range or Levels, optional
        Where they may be taken. Beside windows it may list the times within those.
    fixed : sequence of float, optional
        Further samples, which everyone gives at these times.
    min_gap : float, optional
        The least time between two samples. Without it, the best protocols often repeat a time.

    Examples
    --------
    >>> from icaopt import Levels, Samples
    >>> Samples(4, (0, 120), min_gap=1)
    Samples(4, (0.0, 120.0), min_gap=1.0)
    >>> Samples({(0, 10): 3, (240, 248): 2}, fixed=[24])
    Samples({(0.0, 10.0): 3, (240.0, 248.0): 2}, fixed=[24.0])
    >>> Samples(2, Levels([1, 2, 4, 8]))
    Samples(2, Levels([1.0, 2.0, 4.0, 8.0]))
    """

    def __init__(
        self,
        count: int | tuple[int, int] | Mapping[Any, int | tuple[int, int]] | None = None,
        times: tuple[float, float] | Levels | None = None,
        *,
        fixed: Sequence[float] = (),
        min_gap: float | None = None,
    ) -> None:
        self._fixed: Array = np.sort(np.ravel(inputs.array(fixed, "fixed")))
        self._min_gap = 0.0 if min_gap is None else inputs.number(min_gap, "min_gap")
        if self._min_gap < 0:
            raise ValueError(f"min_gap must be 0 or more, not {min_gap}.")
        if (np.diff(self._fixed) < self._min_gap * (1 - GAP_ROUNDING)).any():
            raise ValueError(f"The fixed times are less than min_gap={self._min_gap:g} apart. Lower it, or move them.")
        self._times = None if times is None else _as_times(times, "times")
        self._count: Any = None
        self._windows: list[SampleWindow] = []
        if isinstance(count, Mapping):
            self._count = {_as_times(key, "A window"): _as_count(number) for key, number in count.items()}
            self._windows = [SampleWindow(_within(key, self._times), *_ends(n)) for key, n in self._count.items()]
        elif count is not None:
            if self._times is None:
                raise TypeError(
                    "Samples needs a number and where they may be taken, as in Samples(4, (0, 120)). "
                    "For times that are set, write Samples(fixed=[0.5, 2, 24])."
                )
            self._count = _as_count(count)
            self._windows = [SampleWindow(self._times, *_ends(self._count))]
        elif times is not None:
            raise TypeError("Samples needs the number to take at these times, as in Samples(4, (0, 120)).")
        self._windows = [window for window in self._windows if window.most]

        most = len(self._fixed) + sum(window.most for window in self._windows)
        if not 0 < most <= MAX_SAMPLES:
            raise ValueError(f"Samples takes from 1 to {MAX_SAMPLES} samples, as in Samples(4, (0, 120)); got {most}.")

    @property
    def _number_varies(self) -> bool:
        return any(window.least < window.most for window in self._windows)

    def _factors(self) -> list[Factor]:
        """All that a time can be."""
        return [window.times for window in self._windows] + ([Levels(self._fixed)] if len(self._fixed) else [])

    def _options(self) -> dict[str, Any]:
        fixed, min_gap = self._fixed.tolist() or None, self._min_gap or None
        return {"count": self._count, "times": self._times, "fixed": fixed, "min_gap": min_gap}

    def __repr__(self) -> str:
        given = {name: value for name, value in self._options().items() if value is not None}
        parts = [repr(value) if name in ("count", "times") else f"{name}={value!r}" for name, value in given.items()]
        return f"Samples({', '.join(parts)})"


class Arms:
    """In a space with `Samples`: arms of set sizes that differ in this predictor, and share their times.

    ``k`` then counts the schedules, each of which is used in all arms. A design lists each arm as a group.

    Parameters
    ----------
    values : sequence
        For each arm a number, a level's name, or a range or `Levels` from which the search chooses.
    sizes : sequence of int, optional
        Their ratio, as in ``[2, 1]``; equal by default.

    Examples
    --------
    >>> from icaopt import Arms
    >>> Arms([0, (10, 200)], sizes=[1, 2])
    Arms([0.0, (10.0, 200.0)], sizes=[1, 2])
    """

    def __init__(self, values: Sequence[Any], sizes: Sequence[int] | None = None) -> None:
        if (
            isinstance(values, str | set | Mapping)
            or not hasattr(values, "__len__")
            or not 1 <= len(values) <= MAX_ARMS
        ):
            raise TypeError(f"Arms takes a list of 1 to {MAX_ARMS} values, as in Arms([20, 40]); got {values!r:.80}.")
        self._values: list[Any]
        if inputs.is_text(values):
            self._values = list(map(str, values))
            self._whole: Factor = Levels(self._values)
            self._arms: list[Factor] = [Levels([self._whole._codes[name]]) for name in self._values]
        else:
            self._arms = [_as_times(value, "An arm's value") for value in values]
            self._values = [float(v) if inputs.is_number(v) else arm for v, arm in zip(values, self._arms, strict=True)]
            self._whole = hull(self._arms)
        self._sizes = None if sizes is None else [inputs.integer(size, "An arm's size", 1) for size in np.ravel(sizes)]
        if self._sizes is not None and len(self._sizes) != len(self._arms):
            raise ValueError(f"sizes has {len(self._sizes)} entries, for {len(self._arms)} arms. Give one for each.")

    def _options(self) -> dict[str, Any]:
        return {"values": self._values, "sizes": self._sizes}

    def __repr__(self) -> str:
        return f"Arms({self._values}{'' if self._sizes is None else f', sizes={self._sizes}'})"


class Sampling(NamedTuple):
    """What a space says of protocols."""

    predictor: str
    series: tuple[Samples, ...]  # one for all responses, or one for each
    arms: dict[str, Arms]
    arm_sizes: tuple[int, ...]  # in lowest terms

    @classmethod
    def of(cls, factors: Mapping[str, Any]) -> "Sampling | None":
        arms = {name: value for name, value in factors.items() if isinstance(value, Arms)}
        listed = {name: value if isinstance(value, list | tuple) else [value] for name, value in factors.items()}
        sampled = [name for name, entries in listed.items() if any(isinstance(entry, Samples) for entry in entries)]
        if not sampled:
            if arms:
                raise ValueError("Arms share their sampling times, so the space needs Samples too. Or use Levels.")
            return None
        if len(sampled) > 1:
            raise ValueError(f"Only one predictor can have Samples; {inputs.listed(sampled)} have.")
        series = tuple(listed[sampled[0]])
        if not all(isinstance(entry, Samples) for entry in series):
            raise TypeError(f"space[{sampled[0]!r}] must be Samples, or a list with one Samples for each response.")
        if not any(len(samples._fixed) or any(window.least for window in samples._windows) for samples in series):
            raise ValueError("Samples must leave each subject at least one sample; raise the least number.")
        return cls(sampled[0], series, arms, _common_sizes(arms))

    def require_compatible(self, cost: str | None, limited: Sequence[str]) -> None:
        """``limited`` are the predictors that limits on weights name."""
        uses_the_number = cost is not None and any(name.startswith("samples") for name in names_in(cost))
        if any(samples._number_varies for samples in self.series) and not uses_the_number:
            raise ValueError(
                "More samples are always better, unless they cost something. To have their number chosen, give the "
                "space a cost for each subject in the word samples, as in Space({...}, cost='100 + 10*samples')."
            )
        for name in {self.predictor, *self.arms}.intersection(limited):
            raise ValueError(
                f"A Limit cannot name {name}, which has several values in one protocol. Use windows or fixed= in "
                "Samples, or sizes= in Arms."
            )

    def plain_factors(self) -> dict[str, Factor]:
        """For its predictors, what one sample's setting can be."""
        times = hull([factor for samples in self.series for factor in samples._factors()])
        return {self.predictor: times} | {name: arms._whole for name, arms in self.arms.items()}

    def stated_factors(self) -> dict[str, Any]:
        return {self.predictor: list(self.series) if len(self.series) > 1 else self.series[0], **self.arms}


def hull(factors: Sequence[Factor]) -> Factor:
    """The least range or list of levels that holds them all."""
    levels = [factor.values for factor in factors if isinstance(factor, Levels)]
    return Levels(np.concatenate(levels)) if len(levels) == len(factors) else span(factors)


def span(factors: Sequence[Factor]) -> tuple[float, float]:
    values = np.concatenate([factor.values if isinstance(factor, Levels) else factor for factor in factors])
    return float(values.min()), float(values.max())


def _common_sizes(arms: Mapping[str, Arms]) -> tuple[int, ...]:
    counts = {len(own._arms) for own in arms.values()}
    ratios = {tuple((own._sizes // np.gcd.reduce(own._sizes)).tolist()) for own in arms.values() if own._sizes}
    if len(counts) > 1 or len(ratios) > 1:
        raise ValueError(
            f"The Arms of {inputs.listed(list(arms))} differ in number or in sizes. They are the same arms."
        )
    return ratios.pop() if ratios else (1,) * max(counts, default=1)


def _as_times(value: Any, what: str) -> Factor:
    factor = as_factor(value, what)
    if isinstance(factor, Levels) and factor._codes:
        raise ValueError(f"{what} must be in numbers, without names; got {factor!r:.80}.")
    return factor


def _as_count(given: Any) -> int | tuple[int, int]:
    if not (isinstance(given, list | tuple) and len(given) == 2):
        return inputs.integer(given, "The number of samples", 0)
    least = inputs.integer(given[0], "The least number of samples", 0)
    return least, inputs.integer(given[1], "The greatest number of samples", least)


def _ends(count: int | tuple[int, int]) -> tuple[int, int]:
    return (count, count) if isinstance(count, int) else count


def _within(window: Factor, times: Factor | None) -> Factor:
    """The part of a window that is among the ``times``."""
    if times is None:
        return window
    if isinstance(window, tuple) and isinstance(times, tuple):
        low, high = max(window[0], times[0]), min(window[1], times[1])
        if low <= high:
            return as_factor((low, high), "A window")
    else:
        listed, other = (times, window) if isinstance(times, Levels) else (window, times)
        assert isinstance(listed, Levels)
        values = listed.values
        is_inside = np.isin(values, other.values) if isinstance(other, Levels) else values == values.clip(*other)
        if is_inside.any():
            return Levels(values[is_inside])
    raise ValueError(f"The window {window!r} holds none of the times {times!r:.80}. Widen one of the two.")
