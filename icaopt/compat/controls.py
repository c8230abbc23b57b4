"""ICAOD's control lists. Each setting is translated, or draws a warning that says it has no effect here."""

import warnings
from collections.abc import Mapping
from typing import Any

from icaopt import inputs
from icaopt.errors import caller_level

SOLVER = {
    "ncount": "countries",
    "nimp": "empires",
    "assim_coeff": "assimilation",
    "revol_rate": "revolution_rate",
    "damp": "damping",
    "uniting_threshold": "uniting_threshold",
    "equal_weight": "equal_weights",
}
_RUN = ["sym", "sym_point", "stop_rule", "stoptol", "checkfreq", "rseed", "trace", "plot_cost", "plot_sens", "plot_3d"]
KEYS = {
    "ICA_control": [*SOLVER, *_RUN],
    "sens_control": ["x0", "optslist"],
    "crt_minimax_control": ["x0", "optslist"],
    "sens_minimax_control": ["n_seg", "merge_tol"],
    "crt_bayes_control": ["method", "cubature", "quadrature"],
    "sens_bayes_control": ["method", "cubature", "quadrature"],
}


def checked(name: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    settings = inputs.named({} if given is None else given, name, "{'rseed': 1}")
    for key in settings.keys() - KEYS[name]:
        raise TypeError(
            f"{name} has no setting {key!r}.{inputs.suggestion(key, KEYS[name])} It takes {', '.join(KEYS[name])}."
        )
    return {key: value for key, value in settings.items() if value is not None}


def no_effect(what: str, why: str) -> None:
    warnings.warn(f"{what} has no effect in icaopt: {why}.", stacklevel=caller_level())


def dismiss(name: str, given: Mapping[str, Any] | None, but: str = "") -> dict[str, Any]:
    """Warn of every setting in a list that tunes ICAOD's inner searches and integrals."""
    settings = checked(name, given)
    for key in sorted(settings.keys() - {but}):
        no_effect(f"{name}[{key!r}]", "searches and integrals set their own accuracy")
    return settings


def cubature(*lists: tuple[str, Mapping[str, Any] | None]) -> str:
    """The one rule that serves both the criterion and the sensitivity."""
    rules = {"cubature": "adaptive", "quadrature": "gauss"}
    methods = [dismiss(name, given, but="method").get("method") for name, given in lists]
    chosen = [inputs.choice(method, rules, "method") for method in methods if method is not None]
    if len(set(chosen)) > 1:
        no_effect("sens_bayes_control['method']", "the criterion's rule serves the sensitivity too")
    return chosen[0] if chosen else "auto"


def ICA_control(**settings: Any) -> dict[str, Any]:
    """The settings of the search; a plain dict does as well.

    >>> ICA_control(rseed=1, ncount=60)
    {'rseed': 1, 'ncount': 60}
    """
    return checked("ICA_control", settings)


def sens_control(**settings: Any) -> dict[str, Any]:
    """Tunes ICAOD's search for the sensitivity's maximum; each setting draws a warning when used.

    >>> sens_control()
    {}
    """
    return checked("sens_control", settings)


def crt_minimax_control(**settings: Any) -> dict[str, Any]:
    """Tunes ICAOD's search for the worst case; each setting draws a warning when used.

    >>> crt_minimax_control()
    {}
    """
    return checked("crt_minimax_control", settings)


def sens_minimax_control(**settings: Any) -> dict[str, Any]:
    """Tunes ICAOD's answering set; each setting draws a warning when used.

    >>> sens_minimax_control()
    {}
    """
    return checked("sens_minimax_control", settings)


def crt_bayes_control(**settings: Any) -> dict[str, Any]:
    """``method`` is "cubature" (adaptive) or "quadrature" (Gauss product); other settings draw a warning when used.

    >>> crt_bayes_control(method="quadrature")
    {'method': 'quadrature'}
    """
    return checked("crt_bayes_control", settings)


def sens_bayes_control(**settings: Any) -> dict[str, Any]:
    """As `crt_bayes_control`.

    >>> sens_bayes_control()
    {}
    """
    return checked("sens_bayes_control", settings)
