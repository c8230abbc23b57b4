"""A problem as the user stated it, and which of its options go together."""

from enum import StrEnum
from typing import Any, NamedTuple

from icaopt.criteria.base import Criterion
from icaopt.criteria.compound import as_criterion
from icaopt.criteria.discrimination import Discrimination
from icaopt.errors import ModelError
from icaopt.formulas import syntax
from icaopt.information.existing import ExistingInformation
from icaopt.information.model import InformationModel
from icaopt.models.distributed import DistributionModel
from icaopt.models.means import MeanModel
from icaopt.models.model import Model
from icaopt.models.normal import NormalModel
from icaopt.space import Space, as_space
from icaopt.uncertainty.base import Uncertainty


class Option(StrEnum):
    COST = "a cost"
    LIMITS = "limits on weights"
    PAST = "past runs or prior information"
    NON_ADDITIVE = "information that does not add over points"
    RANDOM_INTERCEPT = "a random intercept"


INCOMPATIBLE = {
    Option.COST: (Option.LIMITS, Option.PAST, Option.NON_ADDITIVE, Option.RANDOM_INTERCEPT),
    Option.LIMITS: (Option.NON_ADDITIVE,),
    Option.PAST: (Option.NON_ADDITIVE, Option.RANDOM_INTERCEPT),
}


def responses_of(model: InformationModel) -> int:
    """Their number. That of a Python function is only known once the model is tuned."""
    return model.count if isinstance(model, MeanModel | NormalModel | DistributionModel) else 1


class Statement(NamedTuple):
    model: Model
    space: Space
    uncertainty: Uncertainty
    criterion: Criterion
    existing: ExistingInformation
    readings: tuple[str, ...] = ()  # how the input was read, wherever something was inferred

    @classmethod
    def read(
        cls,
        model: Any,
        space: Any,
        uncertainty: Any,
        criterion: Any = "D",
        *,
        past: Any = None,
        prior_information: Any = None,
        n: Any = None,
    ) -> "Statement":
        """From the arguments of `Problem`, with every table and fit matched to the model's names."""
        if not isinstance(model, Model):
            raise TypeError(f"model must be a Model, as in Model('a*x/(b + x)', predictors='x'); got {model!r:.80}.")
        if not isinstance(uncertainty, Uncertainty):
            raise TypeError(
                f"uncertainty must be Local(...), Minimax(...), Bayes(...) or Robust(...); got {uncertainty!r:.80}."
            )
        space, of_space = as_space(space)._read_for(model.predictors, model._texts())
        space = space._with_levels(model._levels)
        uncertainty, of_uncertainty = uncertainty._read_for(model._fit_target(space._categories))
        criterion = as_criterion(criterion)
        existing = ExistingInformation.checked(
            model._names,
            space._categories,
            past,
            prior_information,
            n,
            space._sampled,
            responses_of(model._information_model),
        )
        readings = (*of_uncertainty, *of_space, *criterion._readings(model.predictors, space), *existing.readings())
        return cls(model, space, uncertainty, criterion, existing, readings)

    def arguments(self) -> dict[str, Any]:
        """Those that would make this `Problem` again."""
        pieces = {
            "model": self.model,
            "space": self.space,
            "uncertainty": self.uncertainty,
            "criterion": self.criterion,
        }
        return pieces | self.existing.arguments()

    def shared(self, piece: str) -> Any:
        """Its model, uncertainty or criterion, by that name."""
        return getattr(self, piece)

    @property
    def approach(self) -> str:
        return self.uncertainty._title

    @property
    def label(self) -> str:
        return self.criterion._label

    def meaning_of_value(self) -> str:
        """Such as "prior mean of -log det M"."""
        formula = self.criterion._formula if self.existing.is_empty else self.criterion._formula_of_a_total
        combined = self.uncertainty._combined
        if combined and any(isinstance(part, Discrimination) for part, _ in self.criterion._parts()):
            return self.with_its_unit(f"{formula}, with the {combined} each part taken first")  # as in a compromise
        return self.with_its_unit(f"{combined} {formula}".strip())

    def with_its_unit(self, meaning: str) -> str:
        if self.space._cost is not None:
            meaning += ", per unit of cost"
        elif self.space._sampling is not None and self.existing.is_empty:
            meaning += ", for one subject"
        if not self.existing.is_empty:
            meaning += ", for all runs together"
        return meaning

    def require_compatible_options(self, tuned: InformationModel) -> None:
        """Only once it is ``tuned`` does a model know whether its information adds over points."""
        used = {
            Option.COST: self.space._cost is not None,
            Option.LIMITS: bool(self.space._limits),
            Option.PAST: not self.existing.is_empty,
            Option.NON_ADDITIVE: not tuned.additive,
            Option.RANDOM_INTERCEPT: bool(tuned.layout(self.model.parameters).nuisance),
        }
        for option, conflicts in INCOMPATIBLE.items():
            for other in conflicts:
                if used[option] and used[other]:
                    raise ValueError(f"Combining {option} with {other} is not supported; leave one out.")

    def require_numbers_in_arithmetic(self) -> None:
        """Three or more named levels have no natural numbers to calculate with."""
        space = self.space
        for text in [*self.model._texts(), *filter(None, [space._cost])]:
            for name in space._nominal.intersection(syntax.in_arithmetic(text)):
                levels = list(space._categories[name])
                if len(levels) > 2:
                    raise ModelError(
                        f"{name} has named levels, but {text!r:.80} calculates with it. Test for each level, as in "
                        f"({name} == {levels[0]!r}), or give them numbers with Levels({{name: number}}). "
                        "In Model.linear, list them in levels=."
                    )
