"""What a pilot fit hands back: a bare vector, lmfit's parameters or results, or a fit of statsmodels.

Each is known by its attributes, so neither package is imported.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array
from icaopt.inputs.naming import aligned, is_named
from icaopt.inputs.numbers import array, is_number

FULL_OUTPUT = 5  # entries of what `curve_fit` returns with full_output=True
LINK_OF_CLASS = {  # statsmodels' classes of links and of models
    **{link: link for link in ("logit", "probit", "cloglog", "log", "identity")},
    **{"poisson": "log", "negativebinomial": "log", "negativebinomialp": "log", "inversepower": "inverse"},
}


class Estimates(NamedTuple):
    values: Array  # (entry,)
    labels: tuple[str, ...] | None = None  # None if they go by position
    covariance: Array | None = None  # (entry, entry); 0 for one that the fit held fixed
    limits: Array | None = None  # (lower and upper, entry): those that the fit was confined to
    derived: tuple[str, ...] = ()  # labels of entries that the fit worked out from others
    is_fit: bool = True  # False for a bare Series, whose labels may just be mistyped
    link: str | None = None  # that of a regression, if it is known

    def plain_values(self) -> dict[str, float] | list[float]:
        values = self.values.tolist()
        return values if self.labels is None else dict(zip(self.labels, values, strict=True))


def as_estimates(given: Any, what: str) -> Estimates | None:
    """None for anything else, such as a plain dict."""
    if isinstance(given, Estimates):
        return given
    if _is_lmfit_parameters(given):
        return _of_lmfit(given, what)
    if isinstance(given, Mapping):
        return None
    parameters: Any = getattr(given, "params", None)
    if _is_lmfit_parameters(parameters):
        return _of_lmfit(parameters, what)
    if parameters is not None and hasattr(given, "cov_params"):
        return _of_statsmodels(given, what)
    if isinstance(given, tuple | list) and len(given) in (2, FULL_OUTPUT) and _is_matrix(given[1]):
        return _of_pair(given[0], given[1], what)
    if isinstance(given, str | set) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) != 1:
        return None
    is_array = np.asarray(given, object).ndim == 1 and all(map(is_number, np.asarray(given, object)))
    return _of_vector(given, what)._replace(is_fit=False) if is_array else None


def _is_matrix(value: Any) -> bool:
    return hasattr(value, "__len__") and np.asarray(value, object).ndim == 2


def _of_vector(given: Any, what: str) -> Estimates:
    if not is_named(given):
        return Estimates(np.atleast_1d(array(given, what)))
    keys = list(given.keys())
    labels = None if keys == list(range(len(keys))) else tuple(map(str, keys))
    return Estimates(array([given[key] for key in keys], what), labels)


def _of_pair(values: Any, covariance: Any, what: str) -> Estimates:
    estimates = as_estimates(values, what) or _of_vector(values, what)
    if estimates.values.ndim != 1:
        raise ValueError(f"The estimates in {what} must be one vector; got shape {estimates.values.shape}.")
    labels = estimates.labels
    if labels is None and all(isinstance(title, str) for title in getattr(covariance, "columns", [None])):
        labels = tuple(covariance.columns)
    matrix = np.asarray(covariance if labels is None else aligned(covariance, labels, f"The covariance in {what}"))
    count = len(estimates.values)
    if matrix.shape != (count, count):
        raise ValueError(f"The covariance in {what} must be a {count} by {count} matrix; got shape {matrix.shape}.")
    return estimates._replace(labels=labels, covariance=matrix.astype(float), is_fit=True)


def _of_statsmodels(fit: Any, what: str) -> Estimates:
    """A fit to bare arrays has no labels on its estimates, but its model has them: const, x1, x2, ..."""
    estimates, model = _of_pair(fit.params, fit.cov_params(), what), getattr(fit, "model", None)
    labels = tuple(getattr(model, "exog_names", None) or ())
    if estimates.labels is None and len(labels) == len(estimates.values):
        estimates = estimates._replace(labels=labels)
    link = getattr(getattr(model, "family", None), "link", None)  # a GLM has one; Logit and the like imply theirs
    kind = type(model if link is None else link).__name__
    return estimates._replace(link=LINK_OF_CLASS.get(kind.lower()))


def _is_lmfit_parameters(value: Any) -> bool:
    return isinstance(value, Mapping) and len(value) > 0 and all(hasattr(entry, "vary") for entry in value.values())


def _of_lmfit(parameters: Mapping[str, Any], what: str) -> Estimates:
    """The covariance is put together from standard errors and correlations, which results and parameters both have."""
    labels, entries = tuple(parameters), list(parameters.values())
    errors = np.array([(entry.stderr or np.nan) if entry.vary else 0.0 for entry in entries])
    correlation = np.array([[(entry.correl or {}).get(label, 0.0) for label in labels] for entry in entries])
    np.fill_diagonal(correlation, 1)
    return Estimates(
        values=array([entry.value for entry in entries], what),
        labels=labels,
        covariance=correlation * np.outer(errors, errors),
        limits=np.array([[entry.min for entry in entries], [entry.max for entry in entries]], float),
        derived=tuple(label for label, entry in parameters.items() if entry.expr),
    )
