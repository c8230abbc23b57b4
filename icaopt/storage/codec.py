"""The library's objects to JSON values and back.

An object is stored as the arguments of its public constructor, and only the constructors listed here are
ever called. So a file is checked just as typed input is, and can run no code.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from icaopt import criteria, priors
from icaopt.criteria.base import Criterion
from icaopt.design import Design, Support
from icaopt.limits import Limit
from icaopt.models.model import Model
from icaopt.solvers.fedorov import Fedorov
from icaopt.solvers.imperialist import ICA
from icaopt.space import Levels, Space
from icaopt.uncertainty.bayes import Bayes
from icaopt.uncertainty.finite import Local, Robust
from icaopt.uncertainty.minimax import Minimax
from icaopt.uncertainty.priors import Prior
from icaopt.uncertainty.scenarios import Uncertainty


class Unsavable(Exception):
    """Python code, or an object that only Python code could make again."""


def encode(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$": "float", "text": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        if all(type(entry) is float for entry in value) and math.isfinite(sum(value)):
            return list(value)
        return list(map(encode, value))
    if isinstance(value, dict):
        if all(isinstance(key, str) and key != "$" for key in value):
            return {key: encode(entry) for key, entry in value.items()}
        return {"$": "mapping", "items": encode(list(value.items()))}
    kind, options = _constructor(value)
    return {"$": kind, **{name: encode(option) for name, option in options.items() if option is not None}}


def _constructor(value: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(value, Design):
        options = {"names": value.names, "levels": value._categories or None, "runs": value._runs}
        return "Design", {"points": value.points, "weights": value.weights, **options}
    if isinstance(value, Model):
        return "Model", {"calls": value._recipe}
    if isinstance(value, Prior):
        return f"priors.{value._kind}", value._options
    if isinstance(value, ICA | Fedorov):
        return type(value).__name__, dataclasses.asdict(value)
    if isinstance(value, Criterion | Uncertainty | Space | Levels | Limit) and type(value).__name__ in CONSTRUCTORS:
        return type(value).__name__, value._options()
    family = value.dist if hasattr(value, "dist") else value
    if hasattr(family, "ppf"):
        from scipy import stats

        if type(getattr(stats, name := str(getattr(family, "name", "")), None)) is type(family):
            return "scipy.stats", {"name": name, "args": getattr(value, "args", ()), "kwds": getattr(value, "kwds", {})}
    raise Unsavable


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(entry) if isinstance(entry, list | dict) else entry for entry in value]
    if not isinstance(value, dict):
        return value
    options = {key: decode(entry) for key, entry in value.items() if key != "$"}
    if "$" not in value:
        return options
    if value["$"] not in CONSTRUCTORS:
        raise ValueError(f"it holds an object of the unknown kind {value['$']!r:.40}")
    return CONSTRUCTORS[value["$"]](**options)


def _design(points: Any, weights: Any, names: Any = None, levels: Any = None, runs: int | None = None) -> Design:
    """Checked as any design is, but with the weights kept to the last bit."""
    checked = Design(points, weights, names=names)
    categories = {name: Levels(codes)._codes for name, codes in (levels or {}).items()}
    if abs(sum(weights) - 1) > 1e-9:
        raise ValueError("a design's weights do not sum to 1")
    support = Support(np.array(points, float).reshape(len(weights), -1), np.array(weights, float))
    design = Design._trusted(support, checked.names, categories, None if runs is None else int(runs))
    design._columns()  # fails on a number that stands for no level
    return design


def _distribution(name: str, args: list[Any], kwds: dict[str, Any]) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{name!r:.40} is not a distribution of scipy.stats")
    return family(*args, **kwds)


CONSTRUCTORS: dict[str, Callable[..., Any]] = {
    **{kind.__name__: kind for kind in (Space, Levels, Limit, Local, Robust, Bayes, Minimax, ICA, Fedorov)},
    **{name: getattr(criteria, name) for name in criteria.__all__},
    **{f"priors.{name}": getattr(priors, name) for name in priors.__all__},
    "Model": lambda calls: Model._replayed(calls),
    "Design": _design,
    "scipy.stats": _distribution,
    "float": lambda text: float(text),
    "mapping": lambda items: {tuple(key) if isinstance(key, list) else key: entry for key, entry in items},
}
