"""How far a rival model's responses lie from those of the true one, for designs that tell the two apart.

Arguments are stacked and broadcast as for an `InformationModel`.

Reference: Atkinson and Fedorov (1975), Biometrika 62, 57-70; López-Fidalgo, Tommasi and Trandafir (2007), Journal of
the Royal Statistical Society B 69, 231-242.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array, quiet
from icaopt.formulas.formula import Values
from icaopt.information.distributions.base import Distribution, Quantities, combined
from icaopt.information.distributions.of_means import Normal, OfMean
from icaopt.information.families import Gaussian, poisson_divergence
from icaopt.information.model import InformationModel
from icaopt.information.runs import ProtocolModel, RunModel
from icaopt.models import quantities
from icaopt.models.adjusted import Adjusted
from icaopt.models.around_a_mean import AroundAMean
from icaopt.models.distributed import DistributionModel, of_independent_normals
from icaopt.models.means import MeanModel
from icaopt.models.normal import NormalModel
from icaopt.models.quantities import Response, Variance


class Divergence(ABC):
    is_a_sum_of_squares = False  # of differences in the means, and so convex in any parameter that is linear in those

    @abstractmethod
    def truth(self, x: Array, theta: Array) -> Array:
        """(quantity, ...): what the true model's distribution is at x."""

    @abstractmethod
    def to_rival(self, truth: Array, x: Array, beta: Array) -> tuple[Array, Array]:
        """d ≥ 0 as (...), and its gradient as (rival parameter, ...). NaN or infinite where the rival is undefined."""


class _Side(NamedTuple):
    """One of the two models."""

    role: str  # "true model" or "rival"
    model: MeanModel | AroundAMean
    responses: list[Response]
    decorrelate: Array | None = None  # (response, response): the inverse of the root of their covariance
    is_quasi: bool = False  # whether it states a variance, but no distribution

    @property
    def distributions(self) -> list[Distribution]:
        return [response.distribution for response in self.responses]

    @property
    def has_a_variance(self) -> bool:
        return any(part.formula is not None for response in self.responses for part in response.further)

    @property
    def formulas(self) -> int:
        return self.model.count if isinstance(self.model, MeanModel) else self.model.mean.count

    def quantities(self, x: Array, theta: Array) -> list[Quantities]:
        return quantities.quantities(self.responses, self.model.means_where_defined(x, theta), x, theta)


@dataclass(frozen=True, eq=False)
class _Squares(Divergence):
    """d = offset + factor·|K·(b − a)/s|², for the true means a and sds s, and the rival's means b."""

    true: _Side
    rival: _Side
    decorrelate: Array | None  # K
    factor: float = 1.0
    offset: float = 0.0

    is_a_sum_of_squares = True

    @quiet
    def truth(self, x: Array, theta: Array) -> Array:
        means, variances = zip(*self.true.quantities(x, theta), strict=True)
        inverse_sds = [1 / np.sqrt(variance.value + TINY) for variance in variances]
        return _stacked([*(mean.value for mean in means), *inverse_sds], x[0], theta[0])

    @quiet
    def to_rival(self, truth: Array, x: Array, beta: Array) -> tuple[Array, Array]:
        means = self.rival.model.means_where_defined(x, beta)
        true_means, inverse_sds = truth[: len(means)], truth[len(means) :]
        gaps: Any = [
            (b.value - a) * inverse_sd for a, inverse_sd, b in zip(true_means, inverse_sds, means, strict=True)
        ]
        weighted = gaps
        if self.decorrelate is not None:
            gaps = np.tensordot(self.decorrelate, _stacked(gaps), 1)
            weighted = np.tensordot(self.decorrelate.T, gaps, 1)
        by_means = [2 * self.factor * gap * inverse_sd for gap, inverse_sd in zip(weighted, inverse_sds, strict=True)]
        gradient = combined(*zip(by_means, (mean.slopes for mean in means), strict=True))
        found = _stacked([self.offset + self.factor * sum(gap * gap for gap in gaps), *gradient], x[0], beta[0])
        return found[0], found[1:]


@dataclass(frozen=True, eq=False)
class _KullbackLeibler(Divergence):
    """The sum over independent responses."""

    true: _Side
    rival: _Side

    @quiet
    def truth(self, x: Array, theta: Array) -> Array:
        each = zip(self.true.distributions, self.true.quantities(x, theta), strict=True)
        return _stacked([entry for distribution, own in each for entry in distribution.summary(own)], x[0], theta[0])

    @quiet
    def to_rival(self, truth: Array, x: Array, beta: Array) -> tuple[Array, Array]:
        parts: list[Values] = []
        entries = list(truth)
        each = zip(self.true.distributions, self.rival.distributions, self.rival.quantities(x, beta), strict=True)
        for true, rival, own in each:
            size = rival.summary_size(self.rival.formulas)
            parts.append(rival.divergence(true, entries[:size], own))
            del entries[:size]
        gradient = parts[0].slopes if len(parts) == 1 else combined(*((1, part.slopes) for part in parts))
        found = _stacked([sum(part.value for part in parts), *gradient], truth[0], x[0], beta[0])
        return found[0], found[1:]


def squared_difference(true: InformationModel, rival: InformationModel) -> Divergence:
    """Σ (mean − rival's mean)² over the responses, in units of the true model's errors. Both models are tuned."""
    sides = _side(true, "true model"), _side(rival, "rival")
    for side in sides:
        for distribution in side.distributions:
            if not isinstance(distribution, Normal):
                raise ValueError(
                    f"The T criterion compares the means of gaussian responses, but the {side.role} has "
                    f"family={distribution.name!r}. Use criteria.KL, which compares whole distributions."
                )
    _require_the_same_outcomes(*sides)
    return _Squares(*sides, sides[0].decorrelate)


def kullback_leibler(true: InformationModel, rival: InformationModel) -> Divergence:
    """KL(true ‖ rival) for one observation of all responses. Both models are tuned, and any σ is 1."""
    sides = _side(true, "true model"), _side(rival, "rival")
    for side in sides:
        if side.is_quasi:
            raise ValueError(
                f"KL needs a whole distribution, but the {side.role} states only its variance=. If the errors are "
                "normal with that variance, state family='gaussian'. Otherwise name their family in its place, or use "
                "criteria.T."
            )
    _require_the_same_outcomes(*sides)
    are_normal = all(isinstance(distribution, Normal) for distribution in sides[0].distributions)
    if are_normal and not any(side.has_a_variance for side in sides):
        return _with_constant_covariances(*sides)
    if any(side.decorrelate is not None for side in sides):
        raise ValueError(
            "KL cannot take covariance= together with variance=. Put constant variances on the diagonal of "
            "covariance=, or use criteria.T."
        )
    return _KullbackLeibler(*sides)


def _with_constant_covariances(true: _Side, rival: _Side) -> Divergence:
    """2·KL = |K·(b − a)|² + Σ (λ − 1 − log λ), for the eigenvalues λ of the true covariance over the rival's."""
    if true.decorrelate is None and rival.decorrelate is None:
        return _Squares(true, rival, None, factor=1 / 2)
    first, second = (
        np.eye(len(true.responses)) if side.decorrelate is None else side.decorrelate for side in (true, rival)
    )
    ratios = np.linalg.svd(second @ np.linalg.inv(first), compute_uv=False) ** 2
    offset = 0.0 if np.array_equal(first, second) else float(poisson_divergence(1.0, ratios, ratios - 1).sum()) / 2
    return _Squares(true, rival, second, factor=1 / 2, offset=offset)


def _side(model: InformationModel, role: str) -> _Side:
    if isinstance(model, ProtocolModel):
        raise ValueError("T and KL take single observations, not Samples. Give the time a range or Levels.")
    if isinstance(model, RunModel):
        model = model.of_samples.model
    if isinstance(model, Adjusted):
        raise ValueError(
            f"T and KL need independent observations and large-sample theory, but the {role} has a random intercept, "
            "blocks or small_sample. Leave that out."
        )
    if isinstance(model, NormalModel):
        return _normal_side(model, role)
    if isinstance(model, DistributionModel):
        return _Side(role, model, model.responses)
    if not isinstance(model, MeanModel):
        raise ValueError(
            f"T and KL compare what two models predict, but the {role} states only its information. Give it as a "
            "Model with a formula or a function for the mean."
        )
    if not isinstance(model.family, Gaussian):
        return _Side(role, model, [Response(OfMean(model.family))] * model.count)
    responses = [Response(Normal(), (Variance(model.variance),))] * model.count
    return _Side(role, model, responses, model.decorrelate, model.variance is not None and not model.family_is_named)


def _normal_side(model: NormalModel, role: str) -> _Side:
    if model.effects.size or model.correlates_samples:
        raise ValueError(
            f"T and KL need independent observations, but the {role} has random effects or correlated errors. Use "
            "the model without population() and correlated()."
        )
    responses = of_independent_normals(model).responses
    covariance = model.correlation.between_responses
    decorrelate = None if covariance is None else np.linalg.inv(np.linalg.cholesky(covariance))
    return _Side(role, model, responses, decorrelate, not model.variance_parameters and not model.mean.family_is_named)


def _require_the_same_outcomes(true: _Side, rival: _Side) -> None:
    if len(true.responses) != len(rival.responses):
        raise ValueError(
            f"The true model has {inputs.counted(len(true.responses), 'response')}, but the rival has "
            f"{len(rival.responses)}. Both must describe the same responses, in the same order."
        )
    for number, (first, second) in enumerate(zip(true.distributions, rival.distributions, strict=True), 1):
        observed, modelled = first.outcomes(true.formulas), second.outcomes(rival.formulas)
        if observed != modelled:
            which = f" as response {number}" if len(true.responses) > 1 else ""
            raise ValueError(
                f"The true model describes {observed}{which}, but the rival describes {modelled}. KL has an exact form "
                "only where those agree; give the rival the true model's family and its options."
            )


def _stacked(entries: Sequence[Any], *others: Array) -> Array:
    """(entry, ...), with the shape to which they and the ``others`` broadcast."""
    out = np.empty((len(entries), *np.broadcast_shapes(*map(np.shape, [*entries, *others]))))
    for place, entry in enumerate(entries):
        out[place] = entry
    return out
