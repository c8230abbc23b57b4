"""Doses for a model of differential equations."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Self

from icaopt import inputs
from icaopt.equations.text import DoseText
from icaopt.errors import ModelError
from icaopt.formulas import syntax

FORMULAS = ("amount", "at", "duration", "every")  # the fields that may be formulas


@dataclass(frozen=True, repr=False)
class Dose:
    """A bolus or an infusion into a state, for `Model.from_ode`. A sample at the instant of a dose comes before it.

    ``amount``, ``at``, ``duration`` and ``every`` are numbers, or formulas in the parameters, the constants and the
    predictors other than the time.

    Parameters
    ----------
    state : str
        The state that receives it.
    amount : float or str
        What each dose adds in all, in the state's own units: ``"dose/V"`` if the state is a concentration.
    at : float or str, optional
        The time of the first dose.
    duration : float or str, optional
        Makes it an infusion at the rate ``amount/duration``. A duration of 0 is a bolus.
    every : float or str, optional
        Repeats it at this interval.
    count : int, optional
        The number of doses from ``at`` on. With ``every`` and no count, they never stop.
    steady_state : bool, optional
        Whether the same dose has also been given at that interval for ever before ``at``.

    Examples
    --------
    >>> from icaopt import Dose
    >>> Dose("gut", "F*dose", every=24, count=10)
    Dose('gut', 'F*dose', every=24, count=10)
    >>> Dose("central", 100, at="lag", duration="T")
    Dose('central', 100, at='lag', duration='T')
    """

    state: str
    amount: float | str
    at: float | str = 0
    _: KW_ONLY
    duration: float | str | None = None
    every: float | str | None = None
    count: int | None = None
    steady_state: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.state, str):
            raise TypeError(f"A dose starts with the name of a state, as in Dose('gut', 100); got {self.state!r:.80}.")
        for name in FORMULAS:
            value = getattr(self, name)
            if value is not None or name in ("amount", "at"):
                object.__setattr__(self, name, _number_or_formula(value, name))
        object.__setattr__(self, "steady_state", inputs.flag(self.steady_state, "steady_state"))
        if self.count is not None:
            object.__setattr__(self, "count", inputs.integer(self.count, "A dose's count", 1))
        if inputs.is_number(self.every):
            inputs.positive(self.every, "A dose's every")
        if isinstance(self.duration, int | float) and self.duration < 0:
            raise ValueError(f"A dose's duration must be 0 or more, not {self.duration}.")
        if self.every is None and (self.steady_state or (self.count or 1) > 1):
            reason = "steady_state=True" if self.steady_state else f"count={self.count}"
            raise ValueError(f"A dose with {reason} needs every=, the time from one dose to the next.")

    def __repr__(self) -> str:
        state, amount, *rest = self._options().items()
        return f"Dose({', '.join([repr(state[1]), repr(amount[1]), *(f'{key}={value!r}' for key, value in rest)])})"

    def _options(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    def _formulas(self) -> dict[str, str]:
        return {name: text for name in FORMULAS if isinstance(text := getattr(self, name), str)}

    def _rewritten(self, rewrite: Callable[[str], str]) -> Self:
        changes: dict[str, Any] = {name: rewrite(text) for name, text in self._formulas().items()}
        return replace(self, **changes)

    def _text(self) -> DoseText:
        duration, every = (None if part is None else str(part) for part in (self.duration, self.every))
        count = self.count or (1 if self.every is None else math.inf)
        return DoseText(self.state, str(self.amount), str(self.at), duration, every, count, self.steady_state)


def _number_or_formula(value: Any, name: str) -> float | str:
    if isinstance(value, str):
        try:
            syntax.read(value)
        except ModelError as error:
            raise ModelError(f"In a dose's {name}: {error}") from None
        return str(value)
    if not inputs.is_number(value):
        hint = " For several, list one Dose for each." if hasattr(value, "__len__") else ""
        raise TypeError(f"A dose's {name} must be a number or a formula, not {value!r:.80}.{hint}")
    return value if type(value) is int else inputs.number(value, f"A dose's {name}")


def as_doses(given: Any) -> list[Dose]:
    doses = [] if given is None else [given] if isinstance(given, Dose) else given
    if not isinstance(doses, list | tuple) or not all(isinstance(dose, Dose) for dose in doses):
        raise TypeError(f"doses must be a list such as [Dose('gut', 100, every=24)]; got {given!r:.80}.")
    return list(doses)
