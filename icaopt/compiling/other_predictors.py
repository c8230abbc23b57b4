"""A model stated again with the predictors of a whole compromise, of which it may use only some."""

from collections.abc import Sequence
from typing import Any

from icaopt.errors import ModelError
from icaopt.models.model import Model
from icaopt.models.options import leaves, rewritten


def on_predictors(model: Model, predictors: Sequence[str]) -> Model:
    if model.predictors == tuple(predictors):
        return model
    (constructor, options), *rest = model._recipe
    unused = [name for name in predictors if name not in model.predictors]
    if taken := [name for name in unused if name in (*model.parameters, *model._names.constants)]:
        name = taken[0]
        raise ModelError(f"{name!r} is a predictor of another model, but not of this one. Give it another name here.")
    key = "observe" if constructor == "from_ode" else "formula"
    holds_code = any(callable(leaf) for value in options.values() for leaf in leaves(value))
    if holds_code or key not in options:
        raise ModelError(
            f"The model has the predictors {', '.join(model.predictors)}, but the compromise has "
            f"{', '.join(predictors)}. A Python function must take them all, in that order."
        )
    nothing = "".join(f" + 0*({name} == {name})" for name in unused)
    changes: dict[str, Any] = {
        "predictors": predictors,
        key: rewritten(options[key], lambda text: f"({text}){nothing}"),
    }
    return Model._replayed([(constructor, options | changes), *rest])
