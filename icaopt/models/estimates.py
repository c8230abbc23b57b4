"""Gives the entries of a pilot fit to a model's parameters: by name, by the term that each multiplies, or in order."""

from typing import Any, NamedTuple

from icaopt import inputs
from icaopt.errors import warn_of_ambiguity
from icaopt.inputs.fits import Estimates, as_estimates
from icaopt.models import regression
from icaopt.models.regression import INTERCEPTS, FitTarget


class Match(NamedTuple):
    estimates: Estimates  # the fit, which may have been converted to the model's terms
    entries: list[int]  # for each parameter, its place there
    remarks: list[str]


def read_theta(given: Any, target: FitTarget) -> tuple[dict[str, float], list[str]]:
    """A value for each parameter, from a mapping or a fit; and how they were read, if anything was inferred."""
    parameters, estimates = target.names.parameters, as_estimates(given, "theta")
    if estimates is None:
        return dict(zip(parameters, inputs.vector(given, parameters, "theta").tolist(), strict=True)), []
    estimates, entries, remarks = match(estimates, target, "theta")
    values = estimates.values[entries]
    readings = ["; ".join([f"theta: {inputs.describe(parameters, values)}", *remarks])] if remarks else []
    return dict(zip(parameters, values.tolist(), strict=True)), readings


def match(estimates: Estimates, target: FitTarget, what: str) -> Match:
    parameters, labels = target.names.parameters, estimates.labels
    if estimates.link and target.link and estimates.link != target.link:
        warn_of_ambiguity(
            f"{what} was fitted with the {estimates.link} link, but the model has the {target.link} link; its "
            "coefficients were taken as they are. Fit and design with the same link."
        )
    if labels is None:
        if len(estimates.values) != len(parameters):
            raise ValueError(
                f"{what} has {len(estimates.values)} entries, for the {len(parameters)} parameters "
                f"{', '.join(parameters)}. Give one for each, in that order, or give them by name."
            )
        return Match(estimates, list(range(len(parameters))), ["matched by position"])

    names_terms = any(label in INTERCEPTS or label in target.names.predictors for label in labels)
    if not (estimates.is_fit or names_terms):
        return Match(estimates, inputs.order(labels, parameters, what, "parameter"), [])

    # A term goes before a name: in a negative binomial fit, 'alpha' is the dispersion.
    by_name = {name: name for name in parameters if name in labels}
    label_of = by_name | regression.by_term([label for label in labels if label not in by_name], target)
    unmatched = [name for name in parameters if name not in label_of]
    if unmatched and (converted := regression.in_terms_of_the_model(estimates, target)) is not None:
        return Match(converted, list(range(len(parameters))), [f"converted from the fit's {inputs.listed(labels)}"])
    spare = [label for label in labels if label not in label_of.values()]
    if unmatched:
        offered = [label for label in spare if label not in estimates.derived]
        if len(offered) != len(unmatched):
            raise ValueError(
                f"{what} has no estimate of {inputs.listed(unmatched)}; it holds {inputs.listed(labels)}. "
                "Name the model's parameters as the fit does, or give the values by name."
            )
        label_of |= dict(zip(unmatched, offered, strict=True))
        spare = [label for label in spare if label not in offered]
        warn_of_ambiguity(
            f"{what} does not name {inputs.listed(unmatched)}, so its entries {inputs.listed(offered)} were taken for "
            "them, in that order. To be sure, name the model's parameters as the fit does."
        )
    remarks = [f"{name} is the fit's {label_of[name]!r}" for name in parameters if label_of[name] != name]
    if spare:
        remarks.append(f"its {inputs.listed(spare)} not used")
    return Match(estimates, [labels.index(label_of[name]) for name in parameters], remarks)
