"""The registry of the kinds of object that a file may hold.

An object is stored as the arguments of its public constructor, and only the constructors registered here are ever
called. So a file is checked just as typed input is, and can run no code.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from icaopt import criteria, priors
from icaopt.aim import Aim
from icaopt.design import Design
from icaopt.design.sampling import schedules_of
from icaopt.domains.groups import Groups
from icaopt.domains.measures import DesignMeasure
from icaopt.inputs.schedules import padded
from icaopt.limits import Limit
from icaopt.models.doses import Dose
from icaopt.models.model import Model
from icaopt.samples import Arms, Samples
from icaopt.solvers.fedorov import Fedorov
from icaopt.solvers.imperialist import ICA
from icaopt.space import Levels, Space
from icaopt.storage import schema
from icaopt.storage.damage import Damage, within
from icaopt.storage.shapes import require_keys
from icaopt.uncertainty.bayes import Bayes
from icaopt.uncertainty.finite import Local, Robust
from icaopt.uncertainty.minimax import Minimax
from icaopt.uncertainty.priors import Prior

SAVED_SUM_SLACK = 1e-9  # by which a saved design's weights may miss a sum of 1


class Kind(NamedTuple):
    name: str
    keys: Sequence[str]
    matches: Callable[[Any], bool]
    arguments: Callable[[Any], dict[str, Any]]  # of an object that matches
    construct: Callable[..., Any]


class Arguments(dict[str, Any]):
    """Those of a call. Their order means nothing, so a plain JSON object holds them."""


KINDS: dict[str, Kind] = {}


@cache
def required_arguments(function: Callable[..., Any]) -> list[str]:
    arguments = inspect.signature(function).parameters.values()
    named = [a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD) and a.name != "self"]
    return [argument.name for argument in named if argument.default == argument.empty]


def register_solver(solver: type, keys: Sequence[str]) -> None:
    """Let files hold a solver whose attributes ``keys`` are also its constructor's arguments."""

    def settings(value: Any) -> dict[str, Any]:
        return {key: getattr(value, key) for key in keys}

    KINDS[solver.__name__] = Kind(solver.__name__, keys, _instance_of(solver), settings, solver)


def kind_of(value: Any) -> Kind | None:
    """The latest one registered that matches, so that a subclass goes before its parent."""
    return next((kind for kind in reversed(KINDS.values()) if kind.matches(value)), None)


def _register(
    name: str, matches: Callable[[Any], bool], arguments: Callable[[Any], dict[str, Any]], construct: Callable[..., Any]
) -> None:
    KINDS[name] = Kind(name, schema.OBJECTS[name], matches, arguments, construct)


def _instance_of(cls: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, cls)


def _exactly(cls: type) -> Callable[[Any], bool]:
    """A user's subclass of a criterion or an uncertainty is code, and may mean anything."""
    return lambda value: type(value) is cls


def _prior_of_kind(name: str) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, Prior) and value._kind == name


def _options(value: Any) -> dict[str, Any]:
    return value._options()


def _design_arguments(design: Design) -> dict[str, Any]:
    groups = None if design._sampled is None else design._groups()
    return {
        "points": design.points if groups is None else groups.settings,
        "weights": design.weights,
        "names": design.names if groups is None else design._predictors(),
        "levels": design._categories or None,
        "runs": design._runs,
        "times": None if groups is None else {design._sampled: schedules_of(groups)},
    }


def _design(
    points: Any, weights: Any, names: Any = None, levels: Any = None, runs: int | None = None, times: Any = None
) -> Design:
    """Checked as any design is, but with the weights kept to the last bit."""
    checked = Design(points, weights, names=names)
    categories = {name: Levels(codes)._codes for name, codes in (levels or {}).items()}
    if abs(sum(weights) - 1) > SAVED_SUM_SLACK:
        raise Damage("a design's weights do not sum to 1", ("weights",))
    measure = DesignMeasure(np.array(points, float).reshape(len(weights), -1), np.array(weights, float))
    runs = None if runs is None else int(runs)
    if times is None:
        design = Design._trusted(measure, checked.names, categories, runs)
    else:
        if runs is not None and np.abs(np.round(runs * measure.weights) / runs - weights).max() > SAVED_SUM_SLACK:
            raise Damage(f"a design's weights are no shares of {runs} subjects", ("runs",))
        design = Design._of_groups(_groups(measure, checked.names or (), times), checked._labels(), categories, runs)
    for name, codes in categories.items():
        if name not in design._predictors() or name == design._sampled:
            raise Damage(f"a design has levels of {name!r:.40}, which is none of its columns", ("levels",))
        if not set(design.points[:, design._labels().index(name)]) <= set(codes.values()):
            raise Damage(f"a design has a number that stands for no level of {name!r:.40}", ("points",))
    return design


def _groups(settings: DesignMeasure, names: tuple[str, ...], times: dict[str, Any]) -> Groups:
    if len(times) != 1 or not set(times) <= set(names):
        raise Damage("a design's times must be those of one of its columns", ("times",))
    ((sampled, schedules),) = times.items()
    if len(schedules) != settings.size:
        raise Damage(f"a design has {settings.size} weights, but times for {len(schedules)} groups", ("times",))
    Design({sampled: schedules})  # checks them
    return Groups(names.index(sampled), settings.points, padded(schedules), settings.weights)


def _is_model_of_known_calls(value: Any) -> bool:
    return isinstance(value, Model) and all(name in schema.MODEL_CALLS for name, _ in value._recipe)


def _checked_calls(calls: Any) -> Any:
    for number, (name, arguments) in enumerate(calls):
        with within("calls", number, 1):
            needed = required_arguments(Model if name == "Model" else getattr(Model, name))
            require_keys(f"the model's call of {name}", arguments, schema.MODEL_CALLS[name], needed)
    return [(name, Arguments(arguments)) for name, arguments in calls]


def _model(calls: Any) -> Model:
    if not calls:
        raise Damage("a model needs the call of its constructor", ("calls",))
    return Model._replayed(_checked_calls(calls))


def _scipy_family(distribution: Any) -> Any:
    return getattr(distribution, "dist", distribution)


def _is_scipy_distribution(value: Any) -> bool:
    """Whether it can be made again from its name in `scipy.stats`."""
    family = _scipy_family(value)
    if not hasattr(family, "ppf"):
        return False
    from scipy import stats

    return type(getattr(stats, str(getattr(family, "name", "")), None)) is type(family)


def _distribution_arguments(value: Any) -> dict[str, Any]:
    return {"name": _scipy_family(value).name, "args": getattr(value, "args", ()), "kwds": getattr(value, "kwds", {})}


def _distribution(name: str, args: list[Any], kwds: dict[str, Any]) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise Damage(f"{name!r:.40} is not a distribution of scipy.stats", ("name",))
    return family(*args, **kwds)


def _float(text: str) -> float:
    return float(text)


def _mapping(items: list[Any]) -> dict[Any, Any]:
    entries = {}
    for number, (given, entry) in enumerate(items):
        key = tuple(given) if isinstance(given, list) else given
        if key in entries:
            raise Damage(f"the key {key!r:.40} appears twice", ("items", number))
        entries[key] = entry
    return entries


def _register_built_in_kinds() -> None:
    # JSON has no infinite numbers, and its objects have no order and only text for keys.
    _register("float", _instance_of(float), lambda value: {"text": repr(value)}, _float)
    _register("mapping", _instance_of(dict), lambda value: {"items": list(value.items())}, _mapping)
    _register("scipy.stats", _is_scipy_distribution, _distribution_arguments, _distribution)
    for name in priors.__all__:
        _register(f"priors.{name}", _prior_of_kind(name), lambda prior: prior._options, getattr(priors, name))
    for cls in (Aim, Local, Robust, Bayes, Minimax, *(getattr(criteria, name) for name in criteria.__all__)):
        _register(cls.__name__, _exactly(cls), _options, cls)
    for cls in (Space, Levels, Samples, Arms, Limit, Dose):
        _register(cls.__name__, _instance_of(cls), _options, cls)
    for solver in (ICA, Fedorov):
        register_solver(solver, schema.OBJECTS[solver.__name__])
    _register("Model", _is_model_of_known_calls, lambda model: {"calls": _checked_calls(model._recipe)}, _model)
    _register("Design", _instance_of(Design), _design_arguments, _design)


_register_built_in_kinds()
