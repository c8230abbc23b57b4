"""A response that falls into one of J categories.

Every such response is a sequence of J − 1 binary *stages*: one that has reached category j stays there with the chance
hⱼ = P(Y = j | Y ≥ j). The likelihood is a product of binomial ones, so with Sⱼ = P(Y ≥ j) the information is

    I = Σ Sⱼ ∇hⱼ ∇hⱼᵀ / (hⱼ(1 − hⱼ)).

That equals Σ ∇πⱼ ∇πⱼᵀ/πⱼ, but has no more rows than its rank. The families differ only in how they give the hⱼ.

Reference: Agresti (2013), Categorical Data Analysis, chapter 8.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator

from icaopt.arrays import TINY, Array
from icaopt.errors import ModelError
from icaopt.formulas.formula import Values
from icaopt.information.distributions.base import Distribution, Gradient, Quantities, combined, nan_unless_positive
from icaopt.information.distributions.sigmoids import SIGMOIDS, Logit, Sigmoid
from icaopt.information.families import Binomial, in_relative_changes
from icaopt.tolerances import validity

# The sum of stated probabilities may miss 1 by this much, and its gradient may miss 0 by this share of their own.
SUM_SLACK = 1e-6
SUM_SLOPE_SLACK = 1e-3
AS_LOGITS = "Ratios of exponentials are safer as logits, with family='baseline'."


@dataclass(frozen=True)
class Categories(Distribution):
    predicts = "probability"
    takes_all_formulas = True
    has_one_row = False

    def count(self, formulas: int) -> int:
        return formulas + 1

    @abstractmethod
    def stages(self, quantities: Quantities) -> list[Values]:
        """Each hⱼ, with its gradient and its complement."""

    def rows(self, quantities: Quantities) -> list[Gradient]:
        rows, reached = [], 1.0
        for stage in self.stages(quantities):
            rows.append(combined((np.sqrt(reached) * Binomial().inverse_sd(stage), stage.slopes)))
            reached = reached * stage.complement
        return rows

    def means(self, quantities: Quantities) -> list[Values]:
        """The probabilities πⱼ = Sⱼhⱼ."""
        probabilities, reached = [], Values(1.0, [0.0] * len(quantities[0].slopes))
        for stays, slopes, passes in self.stages(quantities):
            probabilities.append(
                Values(reached.value * stays, combined((stays, reached.slopes), (reached.value, slopes)))
            )
            reached = Values(reached.value * passes, combined((passes, reached.slopes), (-reached.value, slopes)))
        return [*probabilities, reached]

    def labels(self, formulas: int) -> list[str]:
        return [f"category {j + 1}" for j in range(self.count(formulas))]

    def fault(self, values: Sequence[float], place: str) -> str | None:
        return None

    def draw(self, quantities: Quantities, counts: Array, rng: Generator) -> Array:
        """(2, stage, point, replicate): how many stay, and how many pass."""
        tallies, left = [], counts[:, None]
        for stage in self.stages(quantities):
            stayed = rng.binomial(left, stage.value.clip(0, 1))
            left = left - stayed
            tallies.append([stayed, left])
        return np.array(tallies).swapaxes(0, 1)

    def negative_log_likelihood(self, data: Array, quantities: Quantities, counts: Array) -> Array:
        chances = np.array([[stage.value, stage.complement] for stage in self.stages(quantities)]).swapaxes(0, 1)
        return -scipy.special.xlogy(data, chances).sum(axis=(0, 1, 2))

    def score(self, data: Array, quantities: Quantities, counts: Array) -> Gradient:
        return combined(
            *(
                (stayed / (stage.value + TINY) - passed / (stage.complement + TINY), stage.slopes)
                for stayed, passed, stage in zip(*data, self.stages(quantities), strict=True)
            )
        )

    def outcomes(self, formulas: int) -> str:
        return f"{self.count(formulas)} categories"

    def summary(self, quantities: Quantities) -> list[Any]:
        return [chance for stage in self.stages(quantities) for chance in (stage.value, stage.complement)]

    def summary_size(self, formulas: int) -> int:
        return 2 * (self.count(formulas) - 1)

    def divergence(self, true: Distribution, truth: Sequence[Array], quantities: Quantities) -> Values:
        """That of each stage, times the true chance of reaching it."""
        total, terms, reached = 0.0, [], np.ones(())
        for stays, passes, stage in zip(truth[::2], truth[1::2], self.stages(quantities), strict=True):
            value, slopes, _ = Binomial().divergence(Values(stays, (), passes), stage)
            total = total + reached * value
            terms.append((reached, slopes))
            reached = reached * passes
        return Values(total, combined(*terms))


def _binary(sigmoid: Sigmoid, eta: Values) -> Values:
    """The stage with h = F(η)."""
    stays, passes = sigmoid.chances(eta.value)
    return Values(stays, combined((passes * sigmoid.hazard(eta.value), eta.slopes)), passes)


@dataclass(frozen=True)
class WithALink(Categories):
    link: str = "logit"

    @property
    def why_unprovable(self) -> str | None:
        return "proofs do not cover categories with the probit link" if self.link == "probit" else None


class Continuation(WithALink):
    """P(Y = j | Y ≥ j) = F(ηⱼ)."""

    name = "continuation"

    def stages(self, quantities: Quantities) -> list[Values]:
        return [_binary(SIGMOIDS[self.link], eta) for eta in quantities]


class Cumulative(WithALink):
    """P(Y ≤ j) = F(ηⱼ). With the hazard λ = F′/(1 − F), ∇hⱼ = (1 − hⱼ)(λⱼ∇ηⱼ − λⱼ₋₁∇ηⱼ₋₁)."""

    name = "cumulative"

    def stages(self, quantities: Quantities) -> list[Values]:
        sigmoid = SIGMOIDS[self.link]
        stages = [_binary(sigmoid, quantities[0])]
        for lower, upper in pairwise(quantities):
            stays, passes = sigmoid.chances_beyond(lower.value, upper.value)
            stays = stays + nan_unless_positive(upper.value - lower.value)  # even where both chances have underflowed
            by_upper, by_lower = passes * sigmoid.hazard(upper.value), -passes * sigmoid.hazard(lower.value)
            stages.append(Values(stays, combined((by_upper, upper.slopes), (by_lower, lower.slopes)), passes))
        return stages

    def fault(self, values: Sequence[float], place: str) -> str | None:
        for j, (lower, upper) in enumerate(pairwise(values), 1):
            if upper <= lower:
                return (
                    f"The cumulative predictors {j} and {j + 1} cross: they are {lower:.6g} and {upper:.6g} {place}, "
                    f"so category {j + 1} has no positive probability. They stand for P(Y ≤ j), and must rise with j "
                    "everywhere. Give them the same slopes and rising intercepts, such as a and a + exp(d), or use "
                    "family='continuation', which has no such limit."
                )
        return None


class Baseline(Categories):
    """log(πⱼ/π_J) = ηⱼ. Then logit hⱼ = ηⱼ − log Σ exp ηₖ, with the sum over k > j."""

    name = "baseline"
    has_a_location = False

    def stages(self, quantities: Quantities) -> list[Values]:
        stages, later = [], Values(0.0, [0.0] * len(quantities[0].slopes))  # the logarithm of that sum
        for eta in reversed(quantities):
            logit = eta.value - later.value
            stage = _binary(Logit(), Values(logit, combined((1, eta.slopes), (-1, later.slopes))))
            stages.append(stage)
            with_this = np.maximum(eta.value, later.value) + np.log1p(np.exp(np.minimum(logit, -logit)))
            later = Values(with_this, combined((stage.value, eta.slopes), (stage.complement, later.slopes)))
        return stages[::-1]


class Adjacent(Baseline):
    """log(πⱼ/πⱼ₊₁) = ηⱼ. Their sums from j on are the baseline logits."""

    name = "adjacent"
    has_a_location = True

    def stages(self, quantities: Quantities) -> list[Values]:
        return super().stages(_sums_from_each(quantities))


class Multinomial(Categories):
    """Its quantities are all J probabilities. Then hⱼ = πⱼ/Sⱼ, and ∇hⱼ = ((1 − hⱼ)∇πⱼ − hⱼ∇Sⱼ₊₁)/Sⱼ."""

    name = "multinomial"
    has_a_location = False

    def count(self, formulas: int) -> int:
        return formulas

    def require_formulas(self, formulas: int) -> None:
        if formulas < 2:
            raise ModelError(
                "family='multinomial' takes a list with the probability of every category, so two or more. For one "
                "probability, use family='binomial'."
            )

    def settled(self, quantities: Quantities, theta: Any) -> Quantities:
        """They are NaN unless they are probabilities whose sum is 1, and stays so as the parameters change."""
        changes = [list(in_relative_changes(probability, theta).slopes) for probability in quantities]
        sizes = [sum(map(_size, own)) for own in changes]
        change_of_sum = sum(_size(sum(by_one)) for by_one in zip(*changes, strict=True))
        sum_is_one = nan_unless_positive(SUM_SLACK - _size(sum(own.value for own in quantities) - 1))
        sum_stays_one = nan_unless_positive(SUM_SLACK + SUM_SLOPE_SLACK * sum(sizes) - change_of_sum)
        settled = []
        for (value, slopes, _), size in zip(quantities, sizes, strict=True):
            # One that is written as 1 less the others ends in rounding error as it levels off at 0.
            is_at_zero = np.heaviside(-value, 1) * np.heaviside(value + validity.LEVELLED_GAP, 1)
            is_level = np.heaviside(validity.LEVELLED_SLOPE - size, 0) * np.heaviside(size, 0)
            value = value + is_at_zero * is_level * 2 * validity.LEVELLED_GAP
            settled.append(Values(value + nan_unless_positive(value + TINY) + sum_is_one + sum_stays_one, slopes))
        return settled

    def stages(self, quantities: Quantities) -> list[Values]:
        stages = []
        for own, (reached, later) in zip(quantities, pairwise(_sums_from_each(quantities)), strict=False):
            inverse = 1 / (reached.value + TINY)
            stays, passes = own.value * inverse, (later.value + TINY) * inverse
            slopes = combined((passes * inverse, own.slopes), (-stays * inverse, later.slopes))
            stages.append(Values(stays, slopes, passes))
        return stages

    def fault(self, values: Sequence[float], place: str) -> str | None:
        total = sum(values)
        for j, value in enumerate(values, 1):
            if not -validity.LEVELLED_GAP <= value <= 1 + SUM_SLACK and np.isfinite(value):
                return (
                    f"The probability of category {j} is {value:.6g} {place}, but must be between 0 and 1. If the "
                    "formulas are linear predictors, use family='baseline' or 'cumulative'."
                )
        if abs(total - 1) >= SUM_SLACK:
            return (
                f"The probabilities sum to {total:.8g} {place}, but must sum to 1. Give one for every category; the "
                "last may be written as 1 less the others."
            )
        if not np.isfinite(total):
            return f"The probabilities are undefined {place}. {AS_LOGITS}"
        if min(values) <= 0:
            return (
                f"The probability of category {np.argmin(values) + 1} reaches 0 {place}, and its information is "
                f"infinite or overflows there. {AS_LOGITS}"
            )
        return (
            f"The probabilities no longer sum to 1 when a parameter changes, or their slopes overflow, {place}. Write "
            f"the last as 1 less the others. {AS_LOGITS}"
        )


def _sums_from_each(quantities: Quantities) -> list[Values]:
    sums = [quantities[-1]]
    for own in reversed(quantities[:-1]):
        sums.append(Values(own.value + sums[-1].value, combined((1, own.slopes), (1, sums[-1].slopes))))
    return sums[::-1]


def _size(value: Any) -> Any:
    return np.maximum(value, -value)
