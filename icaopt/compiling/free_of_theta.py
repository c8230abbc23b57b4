"""Checks that a problem whose parameter values were left out does not depend on them."""

import numpy as np

from icaopt.arrays import Array
from icaopt.arrays.patterns import lattice
from icaopt.criteria.base import Criterion
from icaopt.criteria.target_dose import TargetDose
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula, names_in
from icaopt.information.model import InformationModel, ModelNames
from icaopt.models.adjusted import Adjusted
from icaopt.models.means import FormulaResponse, MeanModel
from icaopt.objective.information_term import ModelCriterion
from icaopt.tolerances import validity

CONSTANT_WEIGHTS = {("gaussian", "identity"), ("gamma", "log")}  # families and links with (dμ/dη)²/V = 1
TRIAL_SIZES = np.array([1, 1, -1, 10, -100, 1000])


def require_of_model(model: InformationModel, names: ModelNames, settings: Array, theta: Array) -> list[str]:
    """A formula is checked by its form, and anything else on trial values. Returns what was inferred."""
    means = model.inner if isinstance(model, Adjusted) else model
    if isinstance(means, MeanModel) and all(isinstance(response, FormulaResponse) for response in means.responses):
        is_free, readings = _is_linear_with_constant_weights(means, names), []
    else:
        trials = np.hstack([theta, _trials(theta) / np.abs(theta).max()])
        if model.rows_are_terms and not model.has_sigma:
            trials = np.abs(trials)  # since some are variances
        rows = model.tuned(settings.T, trials).rows(settings.T[..., None], trials[:, None])
        information = np.einsum("irkn,jrkn->ijn", rows, rows)
        sizes = np.sqrt(information[..., 0].diagonal())
        is_free = bool((np.ptp(information, axis=2) <= validity.FREE_OF_THETA * np.outer(sizes, sizes)).all())
        readings = [f"theta: left out; the information was the same at {trials.shape[1]} trial values"]
    if not is_free:
        raise ModelError(f"This model's best design depends on its parameters. {_fix(names)}")
    return readings


def require_no_target_dose(criterion: Criterion, names: ModelNames) -> None:
    """It cannot even be set up on trial values, at which the effect may be out of reach."""
    if any(isinstance(part, TargetDose) for part, _ in criterion._parts() or [(criterion, 1)]):
        raise ModelError(f"The target dose depends on the parameters' values. {_fix(names)}")


def require_of_criterion(criterion: ModelCriterion, theta: Array) -> None:
    evaluator = criterion.evaluator
    family = evaluator.model.family
    could_overflow = family is not None and family.name != "gaussian"
    trials = _trials(theta)[:, (np.abs(TRIAL_SIZES) == 1) | (not could_overflow)]
    try:
        values = criterion.at(np.hstack([theta, trials])).node_values(evaluator.reference_design)
    except ModelError:
        values = np.array([np.nan])
    if not np.allclose(values, values[0], validity.FREE_OF_THETA, 0):
        raise ModelError(f"What is asked for depends on the parameters' values. {_fix(evaluator.names)}")


def _is_linear_with_constant_weights(model: MeanModel, names: ModelNames) -> bool:
    variance = model.variance
    known = {*names.predictors, *names.constants}
    variance_is_known = variance is None or (isinstance(variance, Formula) and names_in(variance.text) <= known)
    is_linear = all(formula.has_a_linear_predictor() for formula in model.formulas()[: len(model.responses)])
    return is_linear and variance_is_known and (model.family.name, model.link or "identity") in CONSTANT_WEIGHTS


def _trials(theta: Array) -> Array:
    return np.abs(theta).max() * TRIAL_SIZES * (2 * lattice(len(TRIAL_SIZES) + 1, len(theta))[1:].T - 1)


def _fix(names: ModelNames) -> str:
    listing = ", ".join(names.parameters[:8]) + ", ..." * (len(names.parameters) > 8)
    return f"Give theta, with a guess for each of {listing}."
