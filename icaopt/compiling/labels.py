"""Short names for models, aims and criteria, in tables and plots."""

import textwrap

from icaopt.aim import Aim
from icaopt.criteria.base import Criterion
from icaopt.criteria.discrimination import Discrimination
from icaopt.models.model import Model
from icaopt.models.options import leaves

LABEL_WIDTH = 40  # characters, of a formula


def name_of_a_model(model: Model) -> str:
    """Its formula, or the rates of its differential equations; and its family, unless that is gaussian."""
    stated = model._recipe[0][1]
    parts = leaves(stated.get("formula") or stated.get("function"))
    if isinstance(rates := stated.get("rates"), dict):
        parts = [f"{state}' = {rate}" for state, rate in rates.items()]
    text = "; ".join(part if isinstance(part, str) else getattr(part, "__name__", "function") for part in parts)
    text = textwrap.shorten(text, LABEL_WIDTH, placeholder=" ...")
    family = stated.get("family")
    return f"{text} ({family})" if isinstance(family, str) and family != "gaussian" else text


def name_of_an_aim(aim: Aim) -> str:
    return f"{aim.criterion._label}: {name_of_a_model(aim.model)}{_against(aim.criterion)}"


def name_of_a_part(criterion: Criterion) -> str:
    """Of a `Compound`."""
    return f"{criterion._label}{_against(criterion)}" if isinstance(criterion, Discrimination) else repr(criterion)


def _against(criterion: Criterion) -> str:
    return f" against {name_of_a_model(criterion._rival)}" if isinstance(criterion, Discrimination) else ""
