"""How responses scatter about their means: the family and its options, as the user stated them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from icaopt import inputs
from icaopt.errors import warn_of_ambiguity
from icaopt.formulas.formula import Formula, free_names, names_in
from icaopt.formulas.links import LINKS
from icaopt.formulas.syntax import canonical
from icaopt.information.families import FAMILIES, Gaussian
from icaopt.models.family_options import CATEGORIES, TAKEN_BY, UNIFORM, Options, family_name
from icaopt.models.means import require_lengths
from icaopt.models.options import leaves, rewritten
from icaopt.models.quantities import Response
from icaopt.models.roles import Names, Roles
from icaopt.models.signatures import with_constants

NAMES_OF_THE_MEAN = ("mu", "mean")


class _LeftOut(str):
    """A default that can be told from the same word typed."""


DEFAULT_FAMILY = _LeftOut("gaussian")
FORMULAS = ("variance", "scale", "precision", "censoring")


class ResponseSpec(NamedTuple):
    """Each option but the covariance is one for all responses, or a list with one for each."""

    family: Any
    link: Any = None
    variance: Any = None
    dispersion: Any = None
    covariance: Any = None
    scale: Any = None
    censoring: Any = None
    precision: Any = None

    def checked(self) -> "ResponseSpec":
        self = ResponseSpec(
            self.family if isinstance(self.family, _LeftOut) else _each(self.family, family_name, may_be_none=False),
            _each(self.link, lambda link: inputs.choice(link, {name: name for name in LINKS}, "link")),
            _each(self.variance, _checked_variance),
            _each(self.dispersion, lambda dispersion: inputs.positive(dispersion, "dispersion")),
            None if self.covariance is None else inputs.array(self.covariance, "covariance").tolist(),
            _each(self.scale, lambda scale: _as_formula(scale, "scale")),
            _each(self.censoring, _checked_censoring),
            _each(self.precision, lambda precision: _as_formula(precision, "precision")),
        )
        self._require_fitting()
        return self

    def _require_fitting(self) -> None:
        lengths, families = dict(self.lengths), set(leaves(self.family))
        if len(set(lengths.values())) > 1:
            listing = ", ".join(f"{option}= has {length}" for option, length in lengths.items())
            raise ValueError(
                f"Each list needs an entry for each response, but {listing}. Write None where none applies."
            )
        if lengths and (categorical := sorted(families.intersection(CATEGORIES))):
            raise ValueError(
                f"With family={categorical[0]!r} all formulas describe one response, so {next(iter(lengths))}= cannot "
                "be a list. Categories cannot be combined with other responses in one model."
            )
        if self.covariance is not None and families != {"gaussian"}:
            raise _misplaced("covariance", min(families - {"gaussian"}))
        for option, takers in TAKEN_BY.items():
            given = getattr(self, option)
            if given is not None and families.isdisjoint(takers):
                raise _misplaced(option, min(families))
            for own, entry in zip(self.each, given if isinstance(given, list) else (), strict=False):
                if entry is not None and own.family not in takers:
                    raise ValueError(
                        f"A {own.family} response takes no {option}; write None in its place in {option}=."
                    )
        for own in self.each:
            own.require_fitting()

    @property
    def lengths(self) -> tuple[tuple[str, int], ...]:
        """Of the options that are lists."""
        given = ((option, getattr(self, option)) for option in Options._fields)
        return tuple((option, len(value)) for option, value in given if isinstance(value, list))

    @property
    def each(self) -> list[Options]:
        """One for all responses, or one for each. An option that is given once goes to those that can take it."""
        found = []
        for place in range(max((length for _, length in self.lengths), default=1)):
            given = {option: getattr(self, option) for option in Options._fields}
            own: Any = {option: value[place] if isinstance(value, list) else value for option, value in given.items()}
            unused = [option for option, takers in TAKEN_BY.items() if own["family"] not in takers]
            found.append(Options(**own | dict.fromkeys(unused)))
        return found

    def for_responses(self, count: int) -> list[Options]:
        require_lengths(self.lengths, count)
        return self.each if self.lengths else self.each * count

    @property
    def has_one_mean_family(self) -> bool:
        """Whether all responses have the same `Family`. If not, each gets a `Distribution`."""
        return len({(own.family, own.dispersion) for own in self.each}) == 1 and self.each[0].family in FAMILIES

    @property
    def is_gaussian(self) -> bool:
        return all(own.family == "gaussian" for own in self.each)

    @property
    def variances(self) -> list[Any]:
        return self.variance if isinstance(self.variance, list) else [self.variance]

    @property
    def formulas(self) -> list[Any]:
        """And functions."""
        return leaves([getattr(self, option) for option in FORMULAS])

    def rewritten(self, rewrite: Callable[[str], str]) -> "ResponseSpec":
        return self._replace(**{option: rewritten(getattr(self, option), rewrite) for option in FORMULAS})

    def names_beyond(self, known: Sequence[str]) -> dict[str, str]:
        """Those in a variance, a scale or a precision, other than the ``known`` ones; each with its option."""
        found: dict[str, str] = {}
        for option in ("variance", "scale", "precision"):
            of_the_mean = NAMES_OF_THE_MEAN if option == "variance" else ()
            for text in leaves(getattr(self, option)):
                if isinstance(text, str):
                    found |= dict.fromkeys(free_names(text, [*of_the_mean, *known, *found]), option)
        return found

    def predictors_in(self, roles: Roles) -> list[str]:
        """Those that a scale, a precision or a censoring uses. They need not be in the mean."""
        texts = [text for text in leaves([self.scale, self.precision, self.censoring]) if text is not None]
        return [name for name in roles.predictors if any(canonical(name) in names_in(text) for text in texts)]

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

    def mean_formulas(
        self, texts: Sequence[str], variables: Sequence[str], by: Sequence[str], constants: Mapping[str, float]
    ) -> list[Formula]:
        """Each with its response's link."""
        stated = partial(Formula, variables=variables, by=by, constants=constants)
        return [
            stated(text, link=own.link_of_the_formula, with_complement=own.needs_a_complement)
            for text, own in zip(texts, self.for_responses(len(texts)), strict=True)
        ]

    def parts(self, roles: Roles, responses: int | None) -> dict[str, Any]:
        """The arguments of a `MeanModel` that follow its responses, whose number a function does not tell."""
        first = self.each[0]
        links = {own.link and own.link_of_the_formula for own in self.each}
        parts = {"link": links.pop() if len(links) == 1 else "several", "lengths": self.lengths}
        if not self.has_one_mean_family:
            return parts | {"distribution": Gaussian()}
        decorrelate = None
        if self.covariance is not None:
            size = len(np.atleast_2d(self.covariance)) if responses is None else responses
            decorrelate = np.linalg.inv(inputs.covariance_root(self.covariance, size, "covariance"))
        return parts | {
            "distribution": first.of_a_mean(),
            "variance": as_variance(self.variance, roles) if self.is_plain(roles) else None,
            "decorrelate": decorrelate,
            "family_is_named": not isinstance(self.family, _LeftOut),
        }

    def responses(self, roles: Roles, mean_roles: Roles) -> tuple[Response, ...]:
        """Those of a `DistributionModel`. The scatter informs where a variance has parameters of its own."""
        known = [*roles.predictors, *mean_roles.parameters, *roles.constants, *NAMES_OF_THE_MEAN]
        return tuple(
            own.response(
                roles,
                lambda variance: as_variance(variance, roles),
                scatter_informs=isinstance(own.variance, str) and bool(free_names(own.variance, known)),
            )
            for own in self.each
        )


def _each(given: Any, check: Callable[[Any], Any], may_be_none: bool = True) -> Any:
    """An option with each of its entries checked. A list of one stands for that one."""
    entries = list(given) if isinstance(given, list | tuple) and given else [given]
    checked = [None if entry is None and may_be_none else check(entry) for entry in entries]
    return checked if len(checked) > 1 and any(entry is not None for entry in checked) else checked[0]


def _misplaced(option: str, family: str) -> ValueError:
    if option in ("variance", "covariance"):
        return ValueError(f"variance= and covariance= replace the family's variance; leave family={family!r} out.")
    takers = " or ".join(map(repr, TAKEN_BY[option]))
    return ValueError(
        f"{option}= goes with family={takers}; no other takes it. Leave it out, or change family={family!r}."
    )


def _as_formula(given: Any, option: str) -> str:
    if inputs.is_number(given):
        return repr(inputs.positive(given, option))
    if not isinstance(given, str):
        raise TypeError(f"{option} must be a number, a name or a formula; got {given!r:.80}.")
    return given


def _checked_censoring(censoring: Any) -> Any:
    if not isinstance(censoring, Mapping):
        return _as_formula(censoring, "censoring")
    if list(censoring) != [UNIFORM]:
        raise ValueError(f"censoring must be a time, or {{{UNIFORM!r}: the latest time}}; got {censoring!r:.80}.")
    return {UNIFORM: _as_formula(censoring[UNIFORM], "censoring")}


def _checked_variance(variance: Any) -> Any:
    if inputs.is_number(variance):
        return repr(inputs.positive(variance, "variance"))
    if not (isinstance(variance, str) or callable(variance)):
        raise TypeError(f"variance must be a number, a formula such as 'mu**2', or a function; got {variance!r}.")
    return variance


def as_variance(variance: Any, roles: Roles) -> Any:
    """A formula takes the mean, the predictors and the parameters. Its slopes are by the first and the last."""
    if not isinstance(variance, str):
        return None if variance is None else with_constants(variance, roles.constants)
    mean = _name_of_the_mean(variance, roles)
    variables, by = (mean, *roles.predictors, *roles.parameters), (mean, *roles.parameters)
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
