"""How responses scatter about their means: the family, the variance and the covariance, as the user stated them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.errors import ModelError, warn_of_ambiguity
from icaopt.formulas.formula import Formula, free_names
from icaopt.formulas.links import LINKS
from icaopt.formulas.syntax import canonical
from icaopt.information.families import FAMILIES, Family, NegativeBinomial
from icaopt.models.roles import Names, Roles
from icaopt.models.signatures import with_constants

NAMES_OF_THE_MEAN = ("mu", "mean")


class ResponseSpec(NamedTuple):
    family: str
    link: str | None
    variance: Any  # one for all responses, or a list with one for each
    dispersion: float | None
    covariance: Any

    def checked(self) -> "ResponseSpec":
        family = inputs.choice(self.family, FAMILIES, "family").name
        if family != "gaussian" and (self.variance is not None or self.covariance is not None):
            raise ValueError(f"variance= and covariance= replace the family's variance; leave family={family!r} out.")
        if (self.dispersion is None) == (family == "negative binomial"):
            raise ValueError(
                "family='negative binomial' needs dispersion=, α in the variance μ + αμ²; no other takes it."
            )
        variance = self.variance
        if isinstance(variance, list | tuple) and variance:
            variance = list(map(_checked_variance, variance)) if len(variance) > 1 else _checked_variance(variance[0])
        elif variance is not None:
            variance = _checked_variance(variance)
        return ResponseSpec(
            family,
            None if self.link is None else inputs.choice(self.link, {name: name for name in LINKS}, "link"),
            variance,
            None if self.dispersion is None else inputs.positive(self.dispersion, "dispersion"),
            None if self.covariance is None else inputs.array(self.covariance, "covariance").tolist(),
        )

    @property
    def variances(self) -> list[Any]:
        return self.variance if isinstance(self.variance, list) else [self.variance]

    def rewritten(self, rewrite: Callable[[str], str]) -> "ResponseSpec":
        variances = [rewrite(variance) if isinstance(variance, str) else variance for variance in self.variances]
        return self._replace(variance=variances if len(variances) > 1 else variances[0])

    def names_beyond(self, known: Sequence[str]) -> list[str]:
        """Those in the variance, other than the mean and the ``known`` ones."""
        found: list[str] = []
        for variance in self.variances:
            if isinstance(variance, str):
                found += free_names(variance, [*NAMES_OF_THE_MEAN, *known, *found])
        return found

    def declared_for_the_mean(self, declared: Names | None, texts: Sequence[str]) -> list[str] | None:
        """The ``declared`` parameters, without those that are in the variance and not in these formulas."""
        if declared is None:
            return None
        own = set(map(canonical, self.names_beyond([name for text in texts for name in free_names(text)])))
        return [name for name in inputs.names(declared, "parameters") if canonical(name) not in own]

    def is_plain(self, roles: Roles) -> bool:
        """Whether all responses have one variance, with no parameters but those of the mean in ``roles``."""
        return len(self.variances) == 1 and not self.names_beyond(
            [*roles.predictors, *roles.parameters, *roles.constants]
        )

    def parts(self, roles: Roles, responses: int | None) -> tuple[Family, Any, Any, str | None]:
        """The arguments of a `MeanModel` that follow its responses, whose number a function does not tell."""
        if responses is not None and len(self.variances) not in (1, responses):
            raise ModelError(
                f"variance= has {len(self.variances)} entries, but the model has "
                f"{inputs.counted(responses, 'response')}. Give one for all, or one for each."
            )
        variance = as_variance(self.variance, roles) if self.is_plain(roles) else None
        decorrelate = None
        if self.covariance is not None:
            size = len(np.atleast_2d(self.covariance)) if responses is None else responses
            decorrelate = np.linalg.inv(inputs.covariance_root(self.covariance, size, "covariance"))
        family = FAMILIES[self.family]() if self.dispersion is None else NegativeBinomial(self.dispersion)
        return family, variance, decorrelate, self.link


def _checked_variance(variance: Any) -> Any:
    if inputs.is_number(variance):
        return repr(inputs.positive(variance, "variance"))
    if not (isinstance(variance, str) or callable(variance)):
        raise TypeError(f"variance must be a number, a formula such as 'mu**2', or a function; got {variance!r}.")
    return variance


def as_variance(variance: Any, roles: Roles, *, with_slopes: bool = False) -> Any:
    """A formula takes the mean, the predictors and the parameters. Its slopes are by the first and the last."""
    if not isinstance(variance, str):
        return None if variance is None else with_constants(variance, roles.constants)
    mean = _name_of_the_mean(variance, roles)
    variables, by = (mean, *roles.predictors, *roles.parameters), (mean, *roles.parameters) if with_slopes else ()
    return Formula(variance, variables, by=by, constants=roles.constants, what="variance")


def _name_of_the_mean(variance: str, roles: Roles) -> str:
    """It is ``mu`` or ``mean``, unless the model has a name of its own that is spelt so."""
    taken = (*roles.predictors, *roles.parameters, *roles.constants)
    uses = {name for name in NAMES_OF_THE_MEAN if free_names(variance, [name]) != free_names(variance)}
    mu_is_taken = not free_names("mu", taken)
    if mu_is_taken and uses == {"mu"}:
        warn_of_ambiguity(
            f"In variance={variance!r}, mu was taken as the model's own 'mu', not as the mean response. "
            "For the mean, write 'mean' in its place; to keep the model's own, give it another name."
        )
    return "mean" if mu_is_taken or (uses == {"mean"} and "mean" not in taken) else "mu"
