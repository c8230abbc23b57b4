"""The many forms in which a prior arrives, read once into draws or into independent parts."""

from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.information.model import ModelNames
from icaopt.inputs import InputTable
from icaopt.inputs.fits import Estimates, as_estimates
from icaopt.models.estimates import match
from icaopt.models.regression import FitTarget
from icaopt.uncertainty import distributions as laws
from icaopt.uncertainty import priors
from icaopt.uncertainty.finite import read_vectors
from icaopt.uncertainty.margins import margin

FORMS = (
    "prior must be a mapping by name such as {'a': (0, 1), 'b': stats.norm(1, 0.2)}, a prior from icaopt.priors, "
    "a multivariate distribution of scipy.stats, a table of draws, or a fit such as (estimate, covariance)"
)
NO_COVARIANCE = "The covariance in {} is not finite: the fit could not estimate it. State a prior instead."


class Draws(NamedTuple):
    table: InputTable
    pinned: dict[str, float]

    @property
    def given(self) -> dict[str, Any]:
        columns = self.table.as_mapping()
        has_gaps = {title for title, cells in columns.items() if None in cells}
        return {
            title: cells if title in has_gaps else np.array(cells) for title, cells in columns.items()
        } | self.pinned

    def ordered(self, names: tuple[str, ...]) -> tuple[Array, Array]:
        """The draws (parameter, node), and their probabilities."""
        drawn = self._drawn(names)
        theta, probabilities, _ = read_vectors(self.table, drawn)
        by_name = dict(zip(drawn, theta, strict=True)) | self.pinned
        return np.array(np.broadcast_arrays(*(by_name[name] for name in names)), float), probabilities

    def read_for(self, target: FitTarget) -> tuple["Draws", list[str]]:
        drawn = self._drawn(target.names.parameters)
        theta, probabilities, readings = read_vectors(self.table, drawn)
        columns = dict(zip(drawn, theta, strict=True))
        if np.ptp(probabilities):
            columns["probabilities"] = probabilities
        return Draws(inputs.read_table(columns, "prior"), self.pinned), readings

    def _drawn(self, names: tuple[str, ...]) -> list[str]:
        inputs.require_known(self.pinned, names, "prior", "parameter")
        if len(self.pinned) == len(names):
            inputs.require_known([column.title for column in self.table.columns], names, "prior", "parameter")
        return [name for name in names if name not in self.pinned]


class PilotFit(NamedTuple):
    """Becomes the normal prior about its estimates, within the limits of the fit. What the fit held fixed is pinned."""

    estimates: Estimates

    @property
    def given(self) -> Any:
        return self.estimates.plain_values(), self.estimates.covariance

    def joint(self, names: tuple[str, ...]) -> laws.Joint:
        return self.read_for(FitTarget(ModelNames((), names, {}), None))[0].joint(names)

    def read_for(self, target: FitTarget) -> tuple["Parts", list[str]]:
        names = target.names.parameters
        fit, entries, remarks = match(self.estimates, target, "prior")
        assert fit.covariance is not None  # `read` has seen to that
        for entry, name in zip(entries, names, strict=True):
            if fit.labels is not None and fit.labels[entry] in fit.derived:
                raise ValueError(
                    f"The fit works out {name!r} from its other parameters. Write the model in terms of those."
                )
        covariance = fit.covariance[np.ix_(entries, entries)]
        if not np.isfinite(covariance).all():
            raise ValueError(NO_COVARIANCE.format("prior"))

        is_free = np.diag(covariance) != 0
        free = tuple(name for name, varies in zip(names, is_free, strict=True) if varies)
        values = dict(zip(names, fit.values[entries].tolist(), strict=True))
        lower, upper = (
            {name: limit for name, limit in zip(names, side, strict=True) if name in free and np.isfinite(limit)}
            for side in (np.full((2, len(names)), np.inf) if fit.limits is None else fit.limits[:, entries]).tolist()
        )
        prior: dict[Any, Any] = {name: value for name, value in values.items() if name not in free}
        if free:
            mean, spread = {name: values[name] for name in free}, covariance[np.ix_(is_free, is_free)]
            prior[free] = priors.normal(mean, cov=spread, lower=lower or None, upper=upper or None)
        if lower or upper:
            remarks.append("cut at the limits of the fit")
        sds = dict(zip(names, np.sqrt(np.diag(covariance)), strict=True))
        listing = ", ".join(f"{name} = {values[name]:.6g} (sd {sds[name]:.2g})" for name in names)
        return _parts(prior), ["; ".join([f"prior: normal about {listing}", *remarks])]


class Parts(NamedTuple):
    """Each part with the parameters that it covers; None stands for all of the model's, in order."""

    given: Any
    parts: list[tuple[tuple[str, ...] | None, Any]]

    def read_for(self, target: FitTarget) -> tuple["Parts", list[str]]:
        """Nothing changes, but a joint prior without names is shown with those that it gets."""
        (labels, part), names = self.parts[0], target.names.parameters
        if labels is not None or len(names) == 1 or getattr(part, "_names", None) is not None:
            return self, []
        if not isinstance(part, priors.Prior):
            return self, [f"prior: its entries are {', '.join(names)}; matched by position"]
        self.joint(names)  # refuses one of the wrong size
        option = next(iter(part._options))
        return self, [f"prior: {option} {inputs.describe(names, part._vector(option, names))}; matched by position"]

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


def read(prior: Any) -> Draws | PilotFit | Parts:
    fit = as_estimates(prior, "prior")
    if fit is not None and fit.covariance is not None:
        if not np.isfinite(fit.covariance).all():
            raise ValueError(NO_COVARIANCE.format("prior"))
        return PilotFit(fit)
    if not inputs.is_named(prior) or inputs.is_frame(prior):
        if inputs.is_table(prior):
            return _table_of_draws(prior)
        joint = _joint(prior, "prior")
        return Parts(joint, [(None, joint)])
    entries = {key: prior[key] for key in prior.keys()}  # noqa: SIM118 (a Series iterates over its values)
    if not entries:
        raise ValueError(f"{FORMS}; got an empty one.")
    return _draws(entries) if any(_is_draws(key, value) for key, value in entries.items()) else _parts(entries)


def _parts(entries: dict[Any, Any]) -> Parts:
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


def _table_of_draws(frame: Any) -> Draws:
    table = inputs.read_table(frame, "prior")
    if len(table) == 2:
        raise ValueError(
            "prior is a table of two rows. If they are the ends of ranges, give pairs by name, as "
            "prior.to_dict('list') does; if they are two parameter vectors, use robust."
        )
    return Draws(table, {})


def _draws(entries: dict[Any, Any]) -> Draws:
    inputs.names(entries, "prior")
    pinned = {name: inputs.number(v, f"prior[{name!r}]") for name, v in entries.items() if inputs.is_number(v)}
    drawn = {name: values for name, values in entries.items() if name not in pinned}
    for name, values in drawn.items():
        if isinstance(values, tuple) or not hasattr(values, "__len__"):
            raise TypeError(f"prior holds draws, so prior[{name!r}] must be draws too, or a number that pins it.")
    return Draws(inputs.read_table({name: np.ravel(values) for name, values in drawn.items()}, "prior"), pinned)


def _margin(value: Any, what: str) -> laws.Distribution:
    if inputs.is_number(value):
        return laws.Fixed(inputs.number(value, what))
    if hasattr(value, "ppf") or hasattr(value, "icdf"):
        return margin(value, what)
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
            raise ValueError(NO_COVARIANCE.format(what))
        return priors.normal(value[0], cov=value[1])
    raise TypeError(f"{FORMS}; got {value!r:.80} for {what}.")
