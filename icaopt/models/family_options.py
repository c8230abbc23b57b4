"""Which options go with which family, and the `Response` that they make for each."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.formulas.formula import Formula, free_names
from icaopt.formulas.links import LINKS
from icaopt.information.distributions.beta import Beta
from icaopt.information.distributions.categories import (
    Adjacent,
    Baseline,
    Continuation,
    Cumulative,
    Multinomial,
    WithALink,
)
from icaopt.information.distributions.lives import Life, UniformlyCensored
from icaopt.information.distributions.log_lives import ExtremeValue, StandardNormal
from icaopt.information.distributions.of_means import Normal, OfMean
from icaopt.information.distributions.sigmoids import SIGMOIDS
from icaopt.information.families import FAMILIES, Family, NegativeBinomial
from icaopt.models.quantities import Response, Stated, Variance
from icaopt.models.roles import Roles

CATEGORIES: dict[str, Any] = {kind.name: kind for kind in (Cumulative, Continuation, Baseline, Adjacent, Multinomial)}
LIVES = {law.name: law for law in (ExtremeValue(), StandardNormal())}
UNIFORM = "uniform"  # the key of a censoring at random

# The families that take each option, and what to say to one that needs it and has not got it.
TAKEN_BY: dict[str, tuple[str, ...]] = {
    "variance": ("gaussian",),
    "dispersion": ("negative binomial",),
    "scale": tuple(LIVES),
    "censoring": tuple(LIVES),
    "precision": ("beta",),
}
NEEDED = {
    "dispersion": "α in the variance μ + αμ²",
    "scale": "σ in log life = formula + σ·Z: a name such as 'sigma' to estimate it, or a number if it is known",
    "precision": "φ in the variance μ(1 − μ)/(1 + φ): a name such as 'phi' to estimate it, or a number if it is known",
}
# The links of those families that do not take them all, with the usual one first.
LINKS_OF: dict[str, tuple[str, ...]] = {
    "cumulative": tuple(SIGMOIDS),
    "continuation": tuple(SIGMOIDS),
    "baseline": ("logit",),
    "adjacent": ("logit",),
    "multinomial": ("identity",),
    **dict.fromkeys(LIVES, ("identity",)),
}


def family_name(given: Any) -> str:
    names = {name: family.name for name, family in FAMILIES.items()}
    return inputs.choice(given, names | {name: name for name in (*CATEGORIES, *LIVES, "beta")}, "family")


def usual_link(family: Any) -> str | None:
    """For `Model.linear`, which has one linear predictor."""
    if isinstance(family, list | tuple):
        raise ValueError("Model.linear has one response, so it takes one family. For several, use Model([...]).")
    name = family_name(family)
    if name in CATEGORIES:
        raise ValueError(
            f"Model.linear gives one linear predictor, but family={name!r} takes a list of formulas. Write them "
            "out, as in Model(['a1 - eta', 'a2 - eta'], 'x z', family='cumulative', where={'eta': 'b*x + c*z'})."
        )
    if name == "gaussian" or name in LIVES:
        return None
    return "logit" if name == "beta" else FAMILIES[name].usual_link


class Options(NamedTuple):
    """Those of one response; None for what was left out."""

    family: str
    link: str | None
    variance: Any
    dispersion: float | None
    scale: str | None
    censoring: str | Mapping[str, str] | None
    precision: str | None

    def require_fitting(self) -> None:
        for option, meaning in NEEDED.items():
            if self.family in TAKEN_BY[option] and getattr(self, option) is None:
                raise ValueError(f"family={self.family!r} needs {option}=, {meaning}.")
        links = LINKS_OF.get(self.family, tuple(LINKS))
        if self.link not in (None, *links):
            cause = (
                "its formula is the location of log life"
                if self.family in LIVES
                else f"it takes {inputs.listed(links)}"
            )
            raise ValueError(
                f"family={self.family!r} has no link {self.link!r}; {cause}. Leave link= out, or change it."
            )
        if isinstance(self.censoring, Mapping) and (self.family, self.scale) != ("weibull", "1.0"):
            raise ValueError(
                "Censoring at a uniform time is for exponential lives, family='weibull' with scale=1. For others, give "
                "censoring= one time."
            )

    @property
    def link_of_the_formula(self) -> str:
        """Some families apply theirs themselves, since they need more of it than the mean."""
        applies_its_own = self.family in CATEGORIES or (self.family == "beta" and self.link in SIGMOIDS)
        return "identity" if applies_its_own or self.link is None else self.link

    @property
    def needs_a_complement(self) -> bool:
        return self.family == "binomial" or (self.family == "beta" and self.link not in SIGMOIDS)

    def of_a_mean(self) -> Family:
        return FAMILIES[self.family]() if self.dispersion is None else NegativeBinomial(self.dispersion)

    def response(self, roles: Roles, as_variance: Callable[[Any], Any], scatter_informs: bool) -> Response:
        if self.family in CATEGORIES:
            kind = CATEGORIES[self.family]
            return Response(kind(self.link) if self.link and issubclass(kind, WithALink) else kind())
        if self.family in LIVES:
            return self._life(roles)
        if self.family == "beta":
            assert self.precision is not None
            beta = Beta(self.link if self.link in SIGMOIDS else None, _is_known(self.precision, roles))
            return Response(beta, (_stated(self.precision, roles),))
        if self.family == "gaussian":
            return Response(Normal(scatter_informs), (Variance(as_variance(self.variance)),))
        return Response(OfMean(self.of_a_mean(), self.link))

    def _life(self, roles: Roles) -> Response:
        assert self.scale is not None
        law, scale, is_known = LIVES[self.family], _stated(self.scale, roles), _is_known(self.scale, roles)
        if self.censoring is None:
            return Response(Life(law, is_known, None), (scale,))
        is_uniform = not isinstance(self.censoring, str)
        time = self.censoring if isinstance(self.censoring, str) else self.censoring[UNIFORM]
        for name in free_names(time, [*roles.predictors, *roles.constants]):
            raise ModelError(
                f"censoring uses {name!r}, but the time at which a test stops is not estimated. Give a number, or make "
                f"{name!r} a predictor or a constant."
            )
        words = f"at {'a uniform time up to ' * is_uniform}{_in_words(time, roles)}"
        return Response(
            (UniformlyCensored if is_uniform else Life)(law, is_known, words), (scale, _stated(time, roles))
        )


def _stated(text: str, roles: Roles) -> Stated:
    return Stated(Formula(text, roles.predictors + roles.parameters, by=roles.parameters, constants=roles.constants))


def _is_known(text: str, roles: Roles) -> bool:
    return not free_names(text, [*roles.predictors, *roles.constants])


def _in_words(time: str, roles: Roles) -> str:
    """Equal words are equal times."""
    if not free_names(time, list(roles.constants)):
        return f"{float(Formula(time, (), constants=roles.constants)().value):.15g}"
    used = [name for name in roles.constants if free_names(time, [name]) != free_names(time)]
    return "".join(time.split()) + "".join(f", with {name} = {roles.constants[name]!r}" for name in sorted(used))
