"""The two matrices behind the covariance of a run: Ω of its random effects, and the correlation of its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.arrays import TINY, Array, Index, Mask
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula, Values
from icaopt.information.model import Observations
from icaopt.kernels.normal_rows import UNCORRELATED, WithSlopes
from icaopt.tolerances import validity

KEPT_MATRICES = 16


class Effect(NamedTuple):
    name: str
    place: int  # among the parameters that the mean takes
    is_normal: bool  # else it is log-normal


@dataclass(frozen=True, eq=False)
class RandomEffects:
    members: tuple[Effect, ...] = ()
    # The entries of Ω on and below its diagonal that are not 0, as formulas in all parameters.
    entries: tuple[tuple[int, int, Formula], ...] = ()
    _kept: dict[bytes, WithSlopes] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.members)

    def at(self, theta: Array, columns: Index) -> WithSlopes:
        """Ω at the nodes (parameter, node), with its slopes by the parameters ``columns``."""
        key = theta.tobytes()
        found = self._kept.get(key)
        if found is None:
            found = self._calculated(theta, columns)
            if len(self._kept) >= KEPT_MATRICES:
                self._kept.clear()
            self._kept[key] = found
        return found

    def _calculated(self, theta: Array, columns: Index) -> WithSlopes:
        matrix = np.zeros((self.size, self.size, theta.shape[1]))
        slopes = np.zeros((len(columns), *matrix.shape))
        for i, j, formula in self.entries:
            matrix[i, j] = matrix[j, i] = formula(*theta).value
            slopes[:, i, j] = slopes[:, j, i] = formula.gradient(theta)[columns]
        if self.size:
            self._require_a_covariance(matrix)
        return WithSlopes(matrix, slopes)

    def _require_a_covariance(self, matrix: Array) -> None:
        """``matrix`` is (effect, effect, node)."""
        names, variances = [effect.name for effect in self.members], np.diagonal(matrix)  # (node, effect)
        for node, effect in np.argwhere(~(variances >= 0) | ~np.isfinite(variances)):
            raise ModelError(
                f"The variance of the random effect on {names[effect]} is {variances[node, effect]:.6g}. It must be 0 "
                "or more: correct its value, narrow its range, or truncate its prior."
            )
        sds = np.sqrt(variances) + TINY**0.25
        correlations = np.nan_to_num(
            matrix.transpose(2, 0, 1) / sds[:, None] / sds[..., None], nan=2, posinf=2, neginf=2
        )
        for node in np.flatnonzero(np.linalg.eigvalsh(correlations)[:, 0] < -validity.STATED_MATRIX_SLACK):
            pairs = [(i, j) for i, j, _ in self.entries if i != j]
            listing = ", ".join(f"{correlations[node, i, j]:.3g} for {names[j]} and {names[i]}" for i, j in pairs)
            raise ModelError(
                f"The random effects cannot have these correlations: {listing}. A pair in variances= takes the "
                "covariance, which is the correlation times both sds. Correct it, narrow its range, or truncate its "
                "prior."
            )

    def slopes_of(self, mean: Values, own: Array) -> list[Any]:
        """∂μ/∂η, where the mean's parameters are ``own``."""
        return [mean.slopes[place] * (1.0 if is_normal else own[place]) for _, place, is_normal in self.members]

    def variance_of(self, slopes: Sequence[Any] | Array, theta: Array) -> Any:
        """lᵀΩl."""
        return sum((1 if i == j else 2) * entry(*theta).value * slopes[i] * slopes[j] for i, j, entry in self.entries)

    def natural_sizes(self, own: Array, theta: Array) -> list[Array]:
        """For each effect, about the change in its parameter over which the model may bend."""
        sizes = []
        for number, (_, place, is_normal) in enumerate(self.members):
            size = np.where(own[place] == 0, 1, np.abs(own[place]))
            if is_normal:
                (variance,) = (entry(*theta).value for i, j, entry in self.entries if i == j == number)
                size = np.where(variance > 0, np.sqrt(variance), size)
            sizes.append(size)
        return sizes


@dataclass(frozen=True, eq=False)
class ErrorCorrelation:
    """Two errors of one run have the covariance Σ[r, s]·ρ(gap), in units of their residual sds.

    Σ is the covariance between their responses r and s, and ρ is 1 for the same sample.
    """

    over_time: Formula | None = None  # ρ in the gap and all parameters, with its slopes by the ``columns``
    columns: tuple[int, ...] = ()
    between_responses: Array | None = None  # Σ

    @property
    def is_used(self) -> bool:
        return self.over_time is not None or self.between_responses is not None

    def require_responses(self, count: int, variances: int) -> None:
        """A Python function tells its number of responses only once it is tuned."""
        stated = {"covariance": count if self.between_responses is None else len(self.between_responses)}
        if variances > 1:
            stated["variance"] = variances
        for name, size in stated.items():
            if size != count:
                raise ModelError(
                    f"{name}= is for {inputs.counted(size, 'response')}, but the model has {count}. Give one for each."
                )

    def at(self, observations: Observations, is_taken: Array, theta: Array) -> WithSlopes:
        """(observation, observation, run). ``is_taken``, (observation, ...), is 1 or 0, and has the runs' shape."""
        if not self.is_used:
            return UNCORRELATED
        size, runs = len(is_taken), (..., *[None] * (is_taken.ndim - 1))
        responses, samples, times = observations
        between = np.eye(responses.max() + 1) if self.between_responses is None else self.between_responses
        weights = between[responses[:, None], responses][runs] * is_taken[:, None] * is_taken

        is_same_sample = (samples[:, None] == samples)[runs]
        over_time = Values(0.0, []) if self.over_time is None else self.over_time(abs(times[:, None] - times), *theta)
        matrix = weights * np.where(is_same_sample, 1, over_time.value)
        slopes = [weights * np.where(is_same_sample, 0, self._limit(slope, times)) for slope in over_time.slopes]
        matrix[range(size), range(size)] += 1 - is_taken
        flat = matrix.reshape(size, size, -1)
        return WithSlopes(flat, np.reshape(slopes, (len(slopes), *flat.shape)))

    @staticmethod
    def _limit(slope: Any, times: Array) -> Any:
        """A power of the gap has the slope 0·log 0 by its exponent where two times are equal."""
        return np.where(np.isnan(slope) & (times[:, None] == times), 0, slope)

    def why_invalid(self, observations: Observations, has_failed: Mask) -> ModelError:
        times = np.broadcast_to(observations.times, (len(observations.times), *has_failed.shape))[:, has_failed][:, 0]
        listing = ", ".join(
            f"{time:.6g}" for time in np.sort(times[observations.responses == observations.responses[0]])
        )
        text = "" if self.over_time is None else self.over_time.text
        return ModelError(
            f"No errors can have the correlation {text!r} at the times {listing}: its matrix is undefined or not "
            "positive definite. Use a valid one, such as 'exp(-rate*gap)' with a rate above 0."
        )
