"""The many forms in which a prior arrives, read once into draws or into independent parts."""

from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.uncertainty import distributions as laws
from icaopt.uncertainty import priors

FORMS = (
    "prior must be a mapping by name such as {'a': (0, 1), 'b': stats.norm(1, 0.2)}, a prior from icaopt.priors, "
    "a multivariate distribution of scipy.stats, a table of draws, or the pair (estimate, covariance)"
)


class Draws(NamedTuple):
    given: dict[str, Any]

    def ordered(self, names: tuple[str, ...]) -> Array:
        inputs.order(list(self.given), names, "prior", "parameter")
        return np.array(np.broadcast_arrays(*(self.given[name] for name in names)), float)


class Parts(NamedTuple):
    """Each part with the parameters that it covers; None stands for all of the model's, in order."""

    given: Any
    parts: list[tuple[tuple[str, ...] | None, Any]]

    def joint(self, names: tuple[str, ...]) -> laws.Joint:
        covered: list[str] = []
        made: list[laws.Distribution] = []
        for labels, part in self.parts:
            if isinstance(part, priors.Prior):
                labels, pieces = part._pieces(labels or names, explicit=labels is not None)
            else:
                labels = labels or names
                pieces = [part if isinstance(part, laws.Distribution) else laws.Sampled(part, len(labels))]
            covered += labels
            made += pieces
        order = inputs.order(inputs.names(covered, "prior"), names, "prior", "parameter")
        starts = np.cumsum([0, *(piece.size for piece in made)])
        driven = [
            covered[start + axis] for start, piece in zip(starts, made, strict=False) for axis in range(piece.axes)
        ]
        return laws.Joint(made, order, driven)


def read(prior: Any) -> Draws | Parts:
    if not inputs.is_named(prior):
        joint = _joint(prior, "prior")
        return Parts(joint, [(None, joint)])
    entries = {key: prior[key] for key in prior.keys()}  # noqa: SIM118 (a Series iterates over its values)
    if hasattr(prior, "columns") and len(prior) == 2:
        raise ValueError(
            "prior is a table of two rows. If they are the ends of ranges, give pairs by name, as "
            "prior.to_dict('list') does; if they are two parameter vectors, use robust."
        )
    if hasattr(prior, "columns") or any(_is_draws(key, value) for key, value in entries.items()):
        return _draws(entries)
    parts: list[Any] = []
    for key, value in entries.items():
        what = f"prior[{key!r}]"
        if isinstance(key, tuple) or isinstance(value, priors.Prior):
            entries[key] = _joint(value, what)
            parts.append((inputs.names(key if isinstance(key, tuple) else [key], "prior"), entries[key]))
        else:
            parts.append((inputs.names([key], "prior"), _margin(value, what)))
    return Parts(entries, parts)


def _is_draws(key: Any, value: Any) -> bool:
    """A list of three numbers is more likely a slip in a range than a posterior; an array of three is not."""
    return (
        isinstance(key, str)
        and hasattr(value, "__len__")
        and not isinstance(value, str | tuple)
        and (np.size(value) > (3 if isinstance(value, list) else 2))
    )


def _draws(entries: dict[Any, Any]) -> Draws:
    inputs.names(entries, "prior")
    pinned = {name: inputs.number(v, f"prior[{name!r}]") for name, v in entries.items() if inputs.is_number(v)}
    drawn = {name: values for name, values in entries.items() if name not in pinned}
    for name, values in drawn.items():
        if isinstance(values, tuple) or not hasattr(values, "__len__"):
            raise TypeError(f"prior holds draws, so prior[{name!r}] must be draws too, or a number that pins it.")
    names, table = inputs.columns({name: np.ravel(values) for name, values in drawn.items()}, "prior")
    return Draws(dict(zip(names, table.T, strict=True)) | pinned)


def _margin(value: Any, what: str) -> laws.Distribution:
    if inputs.is_number(value):
        return laws.Fixed(inputs.number(value, what))
    if hasattr(value, "ppf") or hasattr(value, "icdf"):
        margin = laws.Margin(value, what)
        return (
            laws.Uniform(*value.support()) if getattr(getattr(value, "dist", None), "name", "") == "uniform" else margin
        )
    low, high = inputs.interval(value, what, ", a number, a distribution of scipy.stats or an array of draws")
    return laws.Uniform(low, high) if low < high else laws.Fixed(low)


def _joint(value: Any, what: str) -> Any:
    if isinstance(value, priors.Prior):
        return value
    kind = type(value).__name__
    if kind == "multivariate_normal_frozen":
        return priors.normal(value.mean, cov=value.cov)
    if kind == "multivariate_t_frozen":
        return priors.student(value.loc, scale_matrix=value.shape, df=value.df)
    if hasattr(value, "rvs") and not hasattr(value, "ppf"):
        return value
    if isinstance(value, tuple | list) and len(value) == 2 and np.ndim(value[1]) == 2:
        if not np.isfinite(np.asarray(value[1])).all():
            raise ValueError(
                f"The covariance in {what} is not finite: the fit could not estimate it. State a prior instead."
            )
        return priors.normal(value[0], cov=value[1])
    raise TypeError(f"{FORMS}; got {value!r:.80} for {what}.")
