"""The equations of the ready-made compartment models. The states are amounts, and the concentration is observed."""

from dataclasses import dataclass, replace

from icaopt import inputs
from icaopt.formulas.formula import free_names
from icaopt.models.doses import Dose
from icaopt.models.model import Model
from icaopt.models.residuals import NAMES_OF_THE_MEAN

ROUTES = {name: name for name in ("oral", "bolus", "infusion")}


@dataclass(frozen=True)
class Regimen:
    dose: float | str
    route: str
    duration: float | str | None
    every: float | str | None
    count: int | None
    steady_state: bool

    def checked(self) -> "Regimen":
        route = inputs.choice(self.route, ROUTES, "route")
        if (route == "infusion") != (self.duration is not None):
            raise ValueError("route='infusion' needs duration=, the length of each infusion; no other route takes it.")
        dose = self.dose if isinstance(self.dose, str) else inputs.positive(self.dose, "dose")
        return replace(self, route=route, dose=dose)

    def as_dose(self) -> Dose:
        state = "gut" if self.route == "oral" else "central"
        return Dose(
            state, self.dose, duration=self.duration, every=self.every, count=self.count, steady_state=self.steady_state
        )


def model(rates: dict[str, str], parameters: list[str], regimen: Regimen, variance: str | float | None) -> Model:
    """``rates`` are those after the dose has entered. Any new name in the regimen's formulas is a predictor."""
    if regimen.route == "oral":
        rates = {"gut": "-ka*gut", **rates, "central": f"ka*gut {rates['central']}"}
        parameters = ["ka", *parameters]
    dose = regimen.as_dose()
    names = (name for text in dose._formulas().values() for name in free_names(text, [*parameters, *rates, "t"]))
    predictors = ["t", *dict.fromkeys(names)]
    parameters = with_those_of(variance, parameters, predictors)
    return Model.from_ode(
        rates, {}, "central/V", predictors, parameters, doses=[dose], family="gaussian", variance=variance
    )


def with_those_of(variance: str | float | None, parameters: list[str], other_names: list[str]) -> list[str]:
    """The parameters of the mean, and then the variance's own."""
    known = [*NAMES_OF_THE_MEAN, *parameters, *other_names]
    return parameters + (free_names(variance, known) if isinstance(variance, str) else [])
