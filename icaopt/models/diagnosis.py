"""Explains, in the user's own names, why no design could estimate a model."""

import numpy as np

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.inputs import Array
from icaopt.models.experiment import Experiment


def why_singular(experiment: Experiment, theta: Array) -> ModelError | None:
    """The error to raise if at one of the nodes ``theta`` every design has singular information."""
    names, first = experiment.model.parameters, experiment.source.nuisance
    rows = experiment.rows(experiment.spread.points, theta)
    rows = rows.reshape(len(rows), -1, theta.shape[1])
    if not first and (base := experiment.base(theta)) is not None:
        rows = np.concatenate([rows, base.root()], axis=1)
    rows = rows[first : first + len(names)].T  # (node, row, parameter)
    size = np.abs(rows).max(axis=1, keepdims=True)
    for node in np.flatnonzero((size < 1e-135).any(axis=(1, 2)))[:1]:
        idle = [name for name, s in zip(names, size[node, 0], strict=True) if s < 1e-135]
        return ModelError(
            f"{_listing(idle)} no effect on the response anywhere in the space when "
            f"{inputs.describe(names, theta[:, node])}, so no design can estimate the model. "
            "Use other parameter values or another space, or fix such a parameter with constants=."
        )
    scaled = np.concatenate([rows / size, np.zeros((len(rows), len(names), len(names)))], axis=1)
    noise = max(1e-14, 30 * experiment.source.noise)
    if noise < 1e-13:  # exact rows are accurate however small, so each may count alike
        scaled /= np.abs(scaled).max(axis=2, keepdims=True) + 1e-100
    _, values, directions = np.linalg.svd(scaled, full_matrices=False)
    null = values < noise * values[:, :1]
    for node in np.flatnonzero(null.any(axis=1))[:1]:
        tangled = np.array(names)[np.abs(directions[node, null[node]]).max(axis=0) > 1e-5]
        if experiment.region.size * rows.shape[1] / len(experiment.spread.points) < len(names):
            return ModelError(
                f"The space has {experiment.region.size} settings, too few to estimate {len(names)} parameters. "
                "Allow more settings, or fix a parameter with constants=."
            )
        return ModelError(
            f"The parameters {_and(tangled.tolist())} cannot be told apart when "
            f"{inputs.describe(names, theta[:, node])}: a change in one can be undone by the rest all over the "
            "space. Merge them, fix one with constants=, or widen the space."
        )
    return None


def most_rank(experiment: Experiment, theta: Array) -> int:
    """The largest rank that the information of one setting has."""
    first = experiment.source.nuisance
    rows = experiment.rows(experiment.spread.points, theta[:, :1])[first : first + len(theta)]
    return max(1, int((rows != 0).any(axis=0).sum(axis=0).max()))


def known_rank(experiment: Experiment) -> int:
    """The rank of the information that past runs and a prior matrix already give."""
    base = None if experiment.past is None else experiment.base(experiment.typical[:, None])
    return 0 if base is None else int(np.count_nonzero(base.diagonal[: len(experiment.typical)]))


def _and(names: list[str]) -> str:
    quoted = [repr(name) for name in names]
    return quoted[0] if len(quoted) == 1 else f"{', '.join(quoted[:-1])} and {quoted[-1]}"


def _listing(names: list[str]) -> str:
    return f"The parameter {_and(names)} has" if len(names) == 1 else f"The parameters {_and(names)} have"
