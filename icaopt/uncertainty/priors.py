"""Joint priors: uniform, normal, Student and skew-normal, correlated and optionally truncated to a box."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.arrays.patterns import lattice
from icaopt.uncertainty import distributions as laws

Vector = Mapping[str, float] | ArrayLike

LEAST_MASS = 1e-8  # between the limits of a truncated prior ...
MASS_SAMPLE = 64  # ... as estimated on so many points


class Prior:
    """A joint prior, as the functions of `icaopt.priors` make it.

    Its vectors go by name if the first is a mapping, and otherwise follow the order of the model's parameters.
    """

    def __init__(self, kind: str, **options: Any) -> None:
        first = next(iter(options.values()))
        self._kind = kind
        for name, matrix in options.items():
            if hasattr(matrix, "columns") and all(isinstance(label, str) for label in matrix.columns):
                if not inputs.is_named(first):
                    raise TypeError(f"{name} is labelled, so give {next(iter(options))} by name too.")
                options[name] = inputs.aligned(matrix, list(first.keys()), name)
        self._names = tuple(inputs.named(first, next(iter(options)), "{'a': 0}")) if inputs.is_named(first) else None
        self._size = len(self._names) if self._names else np.size(first)
        self._options = {name: _plain(value, name) for name, value in options.items() if value is not None}
        self._pieces(self._names or [f"entry {i + 1}" for i in range(self._size)], explicit=False, trial=True)

    def __repr__(self) -> str:
        return f"priors.{self._kind}({', '.join(f'{name}={value!r}' for name, value in self._options.items())})"

    def _pieces(
        self, labels: Sequence[str], explicit: bool, trial: bool = False
    ) -> tuple[tuple[str, ...], list[laws.Distribution]]:
        """The parameters covered, and their distribution as independent pieces in that order."""
        if self._names is not None:
            if explicit and set(labels) != set(self._names):
                raise ValueError(f"The prior for {', '.join(labels)} names {', '.join(self._names)} instead.")
            labels = self._names
        elif trial and any(isinstance(value, dict) for value in self._options.values()):
            return tuple(labels), []  # the names in it can only be checked against a model
        if len(labels) != self._size:
            raise ValueError(
                f"The prior has {self._size} entries, for the {len(labels)} parameters {', '.join(labels)}. "
                "Give one for each, in that order, or give them by name."
            )
        lower, upper = self._vector("lower", labels, -np.inf), self._vector("upper", labels, np.inf)
        for name, low, high in zip(labels, lower, upper, strict=True):
            if low > high or (low == high and self._kind != "uniform"):
                raise ValueError(f"The prior's limits for {name!r} are ({low:g}, {high:g}); lower must be below upper.")
        if self._kind == "uniform":
            ends = inputs.array([lower, upper], "A uniform prior's limits").T
            return tuple(labels), [laws.Uniform(low, high) if low < high else laws.Fixed(low) for low, high in ends]
        return tuple(labels), [self._elliptical(labels, lower, upper)]

    def _elliptical(self, labels: Sequence[str], lower: Array, upper: Array) -> laws.Elliptical:
        vector, matrix = ("sd", "cov") if self._kind == "normal" else ("scale", "scale_matrix")
        if (vector in self._options) == (matrix in self._options):
            raise TypeError(f"priors.{self._kind} takes either {vector}= or {matrix}=.")
        if vector in self._options:
            root = np.diag([inputs.positive(s, vector) for s in self._vector(vector, labels)])
        else:
            root = inputs.covariance_root(self._options[matrix], self._size, matrix)
        slant = self._vector("alpha", labels) / np.linalg.norm(root, axis=1) if "alpha" in self._options else None
        df = inputs.positive(self._options["df"], "df") if self._kind == "student" else None
        law = laws.Elliptical(self._vector(next(iter(self._options)), labels), root, lower, upper, df, slant)
        if law.transform(lattice(MASS_SAMPLE, self._size).T)[1].mean() < LEAST_MASS:
            raise ValueError(
                "Next to none of the prior lies between lower and upper; check its location and its limits."
            )
        return law

    def _vector(self, option: str, labels: Sequence[str], default: float | None = None) -> Array:
        value: Any = self._options.get(option, default)
        if isinstance(value, dict):
            if default is None:
                inputs.order(list(value), labels, option, "parameter")
            inputs.require_known(value, labels, option, "parameter")
            value = [value.get(name, default) for name in labels]
        if np.ndim(value) > 1 or np.size(value) not in (1, len(labels)):
            raise ValueError(f"{option} must hold {len(labels)} numbers, one for each parameter; got {value}.")
        return np.broadcast_to(np.array(value, float), len(labels))


def _plain(value: Any, what: str) -> Any:
    """Numbers, lists and dicts of floats. Only limits may be infinite."""
    if inputs.is_named(value) and getattr(value, "ndim", 1) == 1:
        return {name: _plain(entry, what) for name, entry in inputs.named(value, what, "{'a': 0}").items()}
    if what in ("lower", "upper") and np.asarray(value).dtype.kind == "f" and not np.isnan(value).any():
        return np.asarray(value).tolist()
    return inputs.array(value, what).tolist()


def uniform(lower: Vector, upper: Vector) -> Prior:
    """The uniform prior on a box. Equal limits pin a parameter.

    Examples
    --------
    >>> from icaopt import priors
    >>> priors.uniform({"a": -1, "b": 6}, {"a": 1, "b": 8})
    priors.uniform(lower={'a': -1.0, 'b': 6.0}, upper={'a': 1.0, 'b': 8.0})
    """
    return Prior("uniform", lower=lower, upper=upper)


def normal(
    mean: Vector,
    *,
    sd: Vector | None = None,
    cov: ArrayLike | None = None,
    lower: Vector | None = None,
    upper: Vector | None = None,
) -> Prior:
    """The normal prior, renormalised if it is truncated.

    Parameters
    ----------
    mean : mapping or array_like
        By name, or in the order of the model's parameters.
    sd : mapping or array_like, optional
        Standard deviations, for independent parameters.
    cov : array_like, optional
        The covariance matrix, in the order of ``mean``, in place of ``sd``.
    lower, upper : mapping or array_like, optional
        Limits to truncate at. A mapping may name only some parameters.

    Examples
    --------
    >>> from icaopt import priors
    >>> prior = priors.normal({"a": 0, "b": 1}, cov=[[1, -0.17], [-0.17, 0.5]], lower={"b": 0.1})
    """
    return Prior("normal", mean=mean, sd=sd, cov=cov, lower=lower, upper=upper)


def student(
    location: Vector,
    *,
    df: float,
    scale: Vector | None = None,
    scale_matrix: ArrayLike | None = None,
    lower: Vector | None = None,
    upper: Vector | None = None,
) -> Prior:
    """The multivariate t prior with ``df`` degrees of freedom; other arguments as in `normal`.

    ``scale`` is on the footing of an sd, and ``scale_matrix`` of a covariance: the covariance itself is
    ``scale_matrix``·df/(df − 2).

    Examples
    --------
    >>> from icaopt import priors
    >>> prior = priors.student({"a": 0, "b": 1}, df=3, scale=[1, 0.5], lower=[-3, 0.1], upper=[3, 2])
    """
    return Prior("student", location=location, df=df, scale=scale, scale_matrix=scale_matrix, lower=lower, upper=upper)


def skewnormal(
    location: Vector,
    *,
    alpha: Vector,
    scale: Vector | None = None,
    scale_matrix: ArrayLike | None = None,
    lower: Vector | None = None,
    upper: Vector | None = None,
) -> Prior:
    """Azzalini's skew-normal prior with slant ``alpha``; other arguments as in `student`.

    Its density is 2·N(θ; location, scale_matrix)·Φ(Σ alphaᵢ(θᵢ − locationᵢ)/scaleᵢ).

    Examples
    --------
    >>> from icaopt import priors
    >>> prior = priors.skewnormal({"a": 0, "b": 1}, alpha=[1, 0], scale=[1, 0.5], lower={"b": 0.1})
    """
    return Prior(
        "skewnormal", location=location, alpha=alpha, scale=scale, scale_matrix=scale_matrix, lower=lower, upper=upper
    )
