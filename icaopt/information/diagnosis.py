"""Explains, in the user's own names, why no design could estimate a model; and counts the points that one needs."""

import math

import numpy as np
import scipy

from icaopt import inputs
from icaopt.arrays import HUGE, Array
from icaopt.domains import ConstrainedBox
from icaopt.domains.protocols import Protocols
from icaopt.errors import ModelError
from icaopt.information.evaluator import InformationEvaluator
from icaopt.tolerances import validity

NO_EFFECT = 1e-135  # a smaller row, squared and given a small weight, underflows
# Columns count as dependent if a relative singular value is below this many times the rows' error, or the floor.
DEPENDENCE_FACTOR = 30
DEPENDENCE_FLOOR = 1e-14
EXACT_ROWS = 1e-13  # below this threshold the rows come from a formula, and are accurate however small
INVOLVED = 1e-5  # a parameter with a larger part in a null vector is named
PIVOT_DECIMALS = 9  # so that rounding does not decide between equal parts


def why_singular(evaluator: InformationEvaluator, theta: Array) -> ModelError | None:
    """The error to raise if at one of the nodes ``theta`` every design has singular information."""
    names, points = evaluator.names.parameters, evaluator.reference_design.points
    rows = evaluator.rows(points, theta)
    rows = rows.reshape(len(rows), -1, theta.shape[1])
    base = None if evaluator.layout.nuisance else evaluator.base(theta)
    if base is not None:
        rows = np.concatenate([rows, base.root()], axis=1)
    rows = rows[evaluator.layout.parameter_columns].T  # (node, row, parameter)

    size = np.abs(rows).max(axis=1, keepdims=True)
    has_no_effect = size[:, 0] < NO_EFFECT
    if has_no_effect.any():
        node = has_no_effect.any(axis=1).argmax()
        idle = np.array(names)[has_no_effect[node]].tolist()
        subject = f"The parameter {_and(idle)} has" if len(idle) == 1 else f"The parameters {_and(idle)} have"
        place = inputs.describe(names, theta[:, node])
        fix = "Use other parameter values or another space, or fix such a parameter with constants=."
        if has_no_effect[node, list(evaluator.model.variance_parameters)].any():
            fix += " A variance is fixed by writing its number in place of its name."
        if evaluator.model.outline() is None or evaluator.domain.is_finite:
            return ModelError(
                f"{subject} no effect on the response anywhere in the space when {place}, so no design can estimate "
                f"the model. {fix}"
            )
        return ModelError(
            f"{subject} no effect on the function at any setting that was tried when {place}. {fix} If the effect "
            "is confined to a very narrow part of a range, narrow the range, or write the model as a formula."
        )

    scaled = np.concatenate([rows / size, np.zeros((len(rows), len(names), len(names)))], axis=1)
    threshold = max(DEPENDENCE_FLOOR, DEPENDENCE_FACTOR * evaluator.model.relative_error)
    if threshold < EXACT_ROWS:  # so each row may count alike
        scaled /= np.abs(scaled).max(axis=2, keepdims=True) + 1 / HUGE
    if isinstance(evaluator.domain, ConstrainedBox):  # whose points meet its equalities only so well
        threshold = max(threshold, validity.DEPENDENCE_UNDER_CONSTRAINTS)
    _, singular_values, directions = np.linalg.svd(scaled, full_matrices=False)
    is_null = singular_values < threshold * singular_values[:, :1]
    if not is_null.any():
        return None
    rows_in_the_space = evaluator.domain.size * rows.shape[1] / len(points)
    if rows_in_the_space < len(names):
        return ModelError(
            f"The space has {evaluator.domain.size} settings, too few to estimate {len(names)} parameters. "
            "Allow more settings, or fix a parameter with constants=."
        )
    node = is_null.any(axis=1).argmax()
    if lost := [names[i] for i in evaluator.model.lost_parameters()]:
        return ModelError(
            f"The effect of {_and(lost)} has faded below the error of the equations' solution all over the space. "
            "Allow earlier times, or fix such a parameter with constants=."
        )
    null_vectors = directions[node, is_null[node]]
    confounded = np.array(names)[np.abs(null_vectors).max(axis=0) > INVOLVED]
    to_fix = {names[i]: float(f"{theta[i, node]:.6g}") for i in _spanning_columns(null_vectors)}
    how = f"as with constants={to_fix}"
    if variances := [names[i] for i in evaluator.model.variance_parameters if names[i] in to_fix]:
        how = f"by writing a number in place of {_and(variances)}"
        how += ", and with constants= for the rest" * (len(variances) < len(to_fix))
    wider = "take more samples" if isinstance(evaluator.domain, Protocols) else "widen the space"
    cause = "a change in one can be undone by the rest all over the space"
    if threshold > INVOLVED:
        cause += f", as far as derivatives with an error of {evaluator.model.relative_error:.0e} can show"
    return ModelError(
        f"The parameters {_and(confounded.tolist())} cannot be told apart when "
        f"{inputs.describe(names, theta[:, node])}: {cause}. Fix {_and(list(to_fix))}, {how}, "
        f"or merge them, or {wider}."
    )


def _spanning_columns(null_vectors: Array) -> list[int]:
    """Parameters that leave no null vector once they are fixed: the pivots of a QR factorisation."""
    _, pivots = scipy.linalg.qr(null_vectors.round(PIVOT_DECIMALS), mode="r", pivoting=True)
    return sorted(pivots[: len(null_vectors)].tolist())


def points_for_ranks(evaluator: InformationEvaluator, *ranks: int) -> list[int]:
    """The fewest support points with which M can have each of these ranks, given what is known already."""
    columns = evaluator.layout.parameter_columns
    rows = evaluator.rows(evaluator.reference_design.points, evaluator.central)[columns]
    rank_of_a_point = max(1, int((rows != 0).any(axis=0).sum(axis=0).max()))
    base = None if evaluator.existing.is_empty else evaluator.base(evaluator.central)
    known = 0 if base is None else int(np.count_nonzero(base.diagonal[columns]))
    return [max(1, math.ceil((rank - known) / rank_of_a_point)) for rank in ranks]


def _and(names: list[str]) -> str:
    quoted = [repr(name) for name in names]
    return quoted[0] if len(quoted) == 1 else f"{', '.join(quoted[:-1])} and {quoted[-1]}"
