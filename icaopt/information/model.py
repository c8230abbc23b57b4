"""What every kind of model gives the rest of the library: rows f with I(x, θ) = Σ f fᵀ.

Arguments are stacked and broadcast against each other: ``x`` is (predictor, ...) and ``theta`` is
(parameter, ...). So whatever depends on only one of them is computed at that one's size.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.formulas.formula import Formula, Values
from icaopt.information.blocks import Blocks
from icaopt.information.families import Family
from icaopt.information.formula_rows import ProvableRows

UNIT_VARIANCE = "variance: none was given, so each sample's error has the variance 1"


class ModelNames(NamedTuple):
    """The user's own words, for formulas that refer to the model and for messages."""

    predictors: tuple[str, ...]
    parameters: tuple[str, ...]
    constants: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class ParameterLayout:
    """The columns of M, as named blocks in this order."""

    nuisance: tuple[str, ...] = ()  # estimated, but of no interest: criteria see what remains once they are
    parameters: tuple[str, ...]
    averages: tuple[str, ...] = ()  # 1 by 1 blocks, each the mean over the design of a function that a criterion needs

    @cached_property
    def size(self) -> int:
        return len(self.nuisance) + len(self.parameters) + len(self.averages)

    @cached_property
    def parameter_columns(self) -> slice:
        return slice(len(self.nuisance), len(self.nuisance) + len(self.parameters))


class MeanLabels(NamedTuple):
    title: str = "mean response"
    each: Sequence[str] = ()  # none if they are just numbered


class Outline(NamedTuple):
    """What can be seen of a Python function without differentiating it."""

    values: Callable[[Array, Array], Array]  # x and theta, stacked -> (quantity, ...)
    effort: int


class Timeline(NamedTuple):
    """The events of differential equations. At each the rows may bend or jump, and after it change fast."""

    axis: int  # the predictor that is the time
    times: Array  # (point, event): for one node after the other, filled up with infinity
    margins: Array  # (point, event): a time that is further from the event is on a sure side of it
    are_exact: bool  # whether each is calculated, and no jump's time depends on the parameters


class Observations(NamedTuple):
    """Those of one run. A sample of several responses gives several."""

    responses: Index  # (observation,)
    samples: Index  # (observation,)
    times: Array  # (observation, ...)

    def reversed(self) -> "Observations":
        return Observations(self.responses[::-1], self.samples[::-1], self.times[::-1])


class InformationModel(ABC):
    """The information of one observation."""

    additive = True  # whether M = Σ w I(x); if not, `design_rows` gives M and no equivalence theorem holds
    rows_are_terms = False  # whether `rows` are no information until they have been through `of_one_run`

    @abstractmethod
    def rows(self, x: Array, theta: Array) -> Array:
        """(column, rank, ...). NaN or huge where the model is undefined."""

    @property
    @abstractmethod
    def relative_error(self) -> float:
        """That of the rows. The bound is charged for it."""

    @property
    def effort(self) -> int:
        """About how many times as long a row takes as that of a formula."""
        return 1

    @property
    def integrates(self) -> bool:
        """Whether it solves differential equations, and shares that work out among workers itself."""
        return False

    @property
    def family(self) -> Family | None:
        """The distribution of the responses, if it is known."""
        return None

    @property
    def has_sigma(self) -> bool:
        """Whether its information may be in units of an error variance σ² that it does not state."""
        return self.family is None or self.family.has_sigma

    @property
    def why_no_sigma(self) -> str:
        """If it has none."""
        if self.family is not None and not self.family.has_sigma:
            return f"A {self.family.name} response has no sigma; leave it out."
        return (
            "With random effects, or with parameters in its variance or correlation, a model's information is not in "
            "units of a sigma. Leave it out, and state the error's variance in the model, as variance=sigma**2."
        )

    @property
    def caveat(self) -> str | None:
        """What kind of approximation its information is, if that is more than large-sample theory."""
        return None

    @property
    def variance_parameters(self) -> Sequence[int]:
        """Those that are not in the mean."""
        return ()

    @property
    def mixes_responses(self) -> bool:
        """Whether the errors of its responses at one setting are correlated."""
        return False

    @property
    def has_a_row_for_each_response(self) -> bool:
        return True

    @property
    def correlates_samples(self) -> bool:
        """Whether the errors of different samples of one run are."""
        return False

    @property
    def why_unprovable(self) -> str:
        """If it has no `formula_rows`."""
        return (
            f"only formulas can be proved, not {'differential equations' if self.integrates else 'a Python function'}"
        )

    @property
    def fixed_sample_size(self) -> int | None:
        """The number of observations, if the information holds for one only. Each point then needs more than one."""
        return None

    @property
    def cluster_size(self) -> int | None:
        """For a random intercept, the number of observations that share it."""
        return None

    @property
    def blocks(self) -> Blocks | None:
        """Those into which the points of a design fall, one for each run."""
        return None

    def layout(self, parameters: tuple[str, ...]) -> ParameterLayout:
        """The columns of its rows."""
        return ParameterLayout(parameters=parameters)

    def design_rows(self, x: Array, weights: Array, theta: Array, rows: Callable[[], Array]) -> Array:
        """Rows (column, row, design, node) with M = Σ f fᵀ, for x as (predictor, point, design, 1).

        ``rows()`` gives this model's own `rows` at x, with limits taken where they are 0/0.
        """
        weighted = rows() * np.sqrt(weights)
        return weighted.reshape(len(weighted), -1, *weighted.shape[3:])

    def of_one_run(self, rows: Array, observations: Observations, theta: Array) -> Array:
        """The rows of a run, from the `rows` of its observations, (column, observation, ...). Independent ones add."""
        return rows

    def derived_features(self, rows: Array, theta: Array) -> Array:
        """Further columns that the length scales must follow."""
        return rows[:0]

    def for_predictions(self) -> "InformationModel":
        """One whose rows are the gradient of the mean over the response's sd."""
        return self

    def spread(self, x: Array, theta: Array) -> list[tuple[Any, Any]]:
        """For each response the variances of one sample between runs and within them; none if they are not stated."""
        return []

    def base_rows(self) -> Array | None:
        """Rows (column, row) of information that every design has before any observation."""
        return None

    def means(self, x: Array, theta: Array) -> list[Values]:
        """Each response's mean and gradient; none if the model states only its information."""
        return []

    def labels(self) -> MeanLabels:
        """For a plot of its `means`."""
        return MeanLabels()

    def gradients(self, x: Array, theta: Array) -> Array:
        """Those gradients as (parameter, response, ...)."""
        means = self.means(x, theta)
        if not means:
            raise ValueError("This model has no mean to predict; use relative=True in the criterion.")
        return np.stack([np.broadcast_arrays(x[0], theta[0], *mean.slopes)[2:] for mean in means], axis=1, dtype=float)

    def formulas(self) -> list[Formula]:
        """Those that the rows are made from, as far as they are known."""
        return []

    def formula_rows(self) -> ProvableRows | None:
        """The same model for a proof; None unless it is nothing but formulas."""
        return None

    def outline(self) -> Outline | None:
        """None if its form is known, as that of a formula is."""
        return None

    def timeline(self, x: Array, theta: Array) -> Timeline | None:
        """Through the settings ``x``, (predictor, point), at the nodes ``theta``; None if it has no equations."""
        return None

    def readings(self) -> list[str]:
        """What was inferred of it as it was tuned."""
        return []

    @property
    def can_be_silent(self) -> bool:
        """Whether its variance can vanish with its mean."""
        return False

    def silent_responses(self, x: Array, theta: Array) -> Mask:
        """(response, pair), for pairs of x and theta: those that are always 0, with variance 0, and so tell nothing."""
        return np.zeros((1, x.shape[1]), bool)

    def why_undefined(self, x: Array, theta: Array, place: str) -> str:
        """A sentence on why there are no rows at one setting and parameter vector, which ``place`` names."""
        return f"The model is undefined, or its information is infinite or negative, {place}."

    def lost_parameters(self) -> Sequence[int]:
        """Those whose effect, at the settings of its tuning, was smaller than the error of its derivatives."""
        return ()

    def tuned(self, x: Array, theta: Array) -> "InformationModel":
        """A copy fitted to a sample of settings, (predictor, point), and parameters, (parameter, node)."""
        return self

    def refitted(self, x: Array, theta: Array) -> "InformationModel":
        """A tuned model, with numerical derivatives that also serve at these further settings."""
        return self

    def with_other_steps(self) -> "InformationModel | None":
        """A copy whose rows differ from these by about their error; None unless differences or equations give them."""
        return None
