"""A compromise as the user stated it."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from icaopt import inputs
from icaopt.aim import Aim
from icaopt.compiling.labels import name_of_an_aim
from icaopt.compiling.other_predictors import on_predictors
from icaopt.compiling.statement import Statement
from icaopt.criteria.compound import Compound
from icaopt.criteria.discrimination import Discrimination
from icaopt.errors import errors_about
from icaopt.information.existing import ExistingInformation
from icaopt.models.model import Model
from icaopt.records.certificate import COMPROMISE, CONSTRAINED, MAXIMIN, CompoundPart
from icaopt.space import Space, as_space
from icaopt.uncertainty.minimax import Minimax

Combine = Literal["mean", "worst", "sum"]
COMBINATIONS: dict[str, Combine] = {"mean": "mean", "worst": "worst", "sum": "sum"}
MEANINGS = {
    "mean": "weighted mean of the aims' log criteria",
    "worst": "-log of the least efficiency",
    "sum": "minus the weighted sum of the lacks of fit",
}


@dataclass(frozen=True, eq=False)
class Compromise:
    aims: tuple[Aim, ...]
    statements: tuple[Statement, ...]  # each aim's own problem; all have the same space, predictors and past runs
    combine: Combine
    is_a_compound: bool = False  # whether it was stated as one criterion, so that the user knows of no aims

    @classmethod
    def read(
        cls,
        aims: Any,
        space: Any,
        combine: Any = "mean",
        *,
        past: Any = None,
        prior_information: Any = None,
        n: Any = None,
    ) -> "Compromise":
        """From the arguments of `compromise`."""
        if not isinstance(aims, list | tuple) or not aims or not all(isinstance(aim, Aim) for aim in aims):
            raise TypeError(
                f"aims must be a list of one Aim or more, as in [Aim(model, theta, 'D')]; got {aims!r:.80}."
            )
        if prior_information is not None:
            raise TypeError(
                "prior_information= is a matrix for one model, so a compromise cannot take it. Give the runs that it "
                "came from as past=."
            )
        predictors = list(dict.fromkeys(name for aim in aims for model in _models(aim) for name in model.predictors))
        texts = [text for aim in aims for model in _models(aim) for text in model._texts()]
        space, of_space = as_space(space)._read_for(tuple(predictors), texts)
        for aim in aims:
            space = space._with_levels(aim.model._levels)

        statements: list[Statement] = []
        widened: dict[Model, Model] = {}
        for number, aim in enumerate(aims):
            with errors_about(f"Aim {number + 1}"):
                if aim.model not in widened:
                    widened[aim.model] = on_predictors(aim.model, predictors)
                runs = statements[0].existing.past if statements else past
                own = Statement.read(widened[aim.model], space, aim.uncertainty, aim.criterion, past=runs, n=n)
                statements.append(own._replace(readings=(*of_space, *own.readings)))
        if isinstance(combine, str) and combine.lower() in ("maximin", "minimax", "min"):
            raise ValueError(f"Unknown combine {combine!r}. For the highest least efficiency, use combine='worst'.")
        self = cls(tuple(aims), tuple(statements), inputs.choice(combine, COMBINATIONS, "combine"))
        self._require_sound_weights()
        return self

    @classmethod
    def of_a_compound(cls, statement: Statement) -> "Compromise | None":
        """One with an aim for each T or KL in a compound criterion, and one for the rest; None if it has none."""
        parts = [(part, weight) for part, weight in statement.criterion._parts() if weight]
        fits = [(part, weight) for part, weight in parts if isinstance(part, Discrimination)]
        if not any(isinstance(part, Discrimination) for part, _ in statement.criterion._parts()):
            return None
        if isinstance(statement.uncertainty, Minimax):
            raise ValueError(
                "minimax cannot take a Compound with T or KL. Use compromise, with Aim(model, Minimax(...), part) for "
                "each part; each then has its own worst case."
            )
        rest = {part: weight for part, weight in parts if not isinstance(part, Discrimination)}
        share = sum(rest.values())
        parts = [*fits, *([(Compound({part: weight / share for part, weight in rest.items()}), share)] if rest else [])]
        aims = tuple(Aim(statement.model, statement.uncertainty, part, weight=weight) for part, weight in parts)
        return cls(aims, tuple(statement._replace(criterion=aim.criterion) for aim in aims), "mean", is_a_compound=True)

    # ---- The aims' roles

    @property
    def floored(self) -> list[int]:
        return [number for number, aim in enumerate(self.aims) if aim.at_least is not None]

    @property
    def in_the_goal(self) -> list[int]:
        free = [number for number, aim in enumerate(self.aims) if aim.at_least is None] or self.floored
        return [number for number in free if self.aims[number].weight > 0]

    def _require_sound_weights(self) -> None:
        goal = [self.aims[number] for number in self.in_the_goal]
        if not goal:
            raise ValueError(
                "Every aim that is to be made as good as possible has the weight 0. Give one a weight above 0."
            )
        for number in set(self.floored).difference(self.in_the_goal):
            if self.aims[number].weight not in (0, 1):
                raise ValueError(
                    f"Aim {number + 1} has a floor, so its weight would not count. Leave the weight out; or list the "
                    "aim twice, once with its weight and once with its floor."
                )
        if self.combine == "worst" and len({aim.weight for aim in goal}) > 1:
            raise ValueError(
                "combine='worst' treats all aims alike. Leave their weights out, or use floors with at_least=."
            )
        if self.combine == "sum" and not all(isinstance(aim.criterion, Discrimination) for aim in goal):
            raise ValueError(
                "combine='sum' adds the criteria T or KL of several pairs of models. Other criteria have no common "
                "unit; use combine='mean'."
            )

    # ---- What a `Statement` has too

    @property
    def model(self) -> Model:
        """The first, which stands for all where only the predictors matter."""
        return self.statements[0].model

    @property
    def space(self) -> Space:
        return self.statements[0].space

    @property
    def existing(self) -> ExistingInformation:
        return self.statements[0].existing

    @property
    def readings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(reading for statement in self.statements for reading in statement.readings))

    def shares(self, piece: str) -> bool:
        """Whether all aims have the same model, uncertainty or criterion, by that name."""
        return len(set(map(identity, {getattr(aim, piece) for aim in self.aims}))) == 1

    def shared(self, piece: str) -> Any:
        if not self.shares(piece):
            raise AttributeError(f"The aims of this compromise differ in their {piece}. {self.how_to_take_one}")
        return getattr(self.statements[0], piece)

    @property
    def how_to_take_one(self) -> str:
        advice = "For one of them, use Problem(aim.model, space, aim.uncertainty, aim.criterion)."
        unused = [name for name in self.model.predictors if any(name not in aim.model.predictors for aim in self.aims)]
        if unused:
            advice += (
                f" That model must have all the predictors: list {unused[0]!r} among them, and add "
                f"'+ 0*({unused[0]} == {unused[0]})' to its formula."
            )
        return advice

    def arguments(self) -> dict[str, Any]:
        """Those that would make it again. Tables and fits are as they were read."""
        aims = [aim._with(own.uncertainty) for aim, own in zip(self.aims, self.statements, strict=True)]
        return {"aims": aims, "space": self.space, "combine": self.combine} | self.existing.arguments()

    @property
    def approach(self) -> str:
        if self.floored:
            return CONSTRAINED
        return MAXIMIN if self.combine == "worst" else COMPROMISE

    @property
    def label(self) -> str:
        return "/".join(dict.fromkeys(self.aims[number].criterion._label for number in self.in_the_goal))

    def meaning_of_value(self) -> str:
        is_single = len(self.in_the_goal) == 1 and self.combine == "mean"
        return self.statements[0].with_its_unit(
            "log criterion of the free aim" if is_single else MEANINGS[self.combine]
        )

    def __repr__(self) -> str:
        return f"compromise({list(self.aims)!r}, {self.space!r}, combine={self.combine!r})"

    # ---- For printing

    @property
    def labels(self) -> list[str]:
        """Each aim's name, or its criterion and formula. Like ones are numbered."""
        labels = [name_of_an_aim(aim) if aim.name is None else aim.name for aim in self.aims]
        counts = Counter(labels)
        return [label if counts[label] == 1 else f"{label} (aim {n})" for n, label in enumerate(labels, 1)]

    def parts(self, efficiencies: Sequence[float]) -> list[CompoundPart]:
        weights = [aim.weight * (number in self.in_the_goal) for number, aim in enumerate(self.aims)]
        total = 1.0 if self.combine == "sum" else sum(weights)
        each = zip(self.labels, weights, efficiencies, self.aims, strict=True)
        return [CompoundPart(label, weight / total, found, aim.at_least) for label, weight, found, aim in each]


def identity(piece: Any) -> Any:
    """The same for two pieces that were stated alike. A function is only like itself."""
    if isinstance(piece, Model):
        return tuple((name, identity(options)) for name, options in piece._recipe)
    if isinstance(piece, dict):
        return tuple((key, identity(value)) for key, value in piece.items())
    if isinstance(piece, list | tuple):
        return tuple(map(identity, piece))
    if hasattr(piece, "_options") and callable(piece._options):
        return type(piece), identity(piece._options())
    if isinstance(piece, np.ndarray):
        return identity(piece.tolist())
    return piece if isinstance(piece, Hashable) else object()


def _models(aim: Aim) -> list[Model]:
    return [aim.model, aim.criterion._rival] if isinstance(aim.criterion, Discrimination) else [aim.model]
