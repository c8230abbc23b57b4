"""R's families, by name or as the text of a call such as ``quasi(variance = "mu^2")``.

A design depends on a family only through its variance function V(μ). A quasi family has φ·V(μ), and the dispersion
φ scales every design's information alike. So it has the designs of the ordinary family with the same V.
"""

import re
from typing import Any

from icaopt import inputs
from icaopt.compat import controls
from icaopt.information.families import FAMILIES

BY_NAME = {name: name for name in FAMILIES} | {"quasibinomial": "binomial", "quasipoisson": "poisson", "quasi": "quasi"}
BY_VARIANCE = {
    "constant": "gaussian",
    "mu(1-mu)": "binomial",
    "mu": "poisson",
    "mu^2": "gamma",
    "mu^3": "inverse gaussian",
}
_CALL = re.compile(r"([^(]*)\((.*)\)\s*", re.DOTALL)


def native(family: Any) -> str:
    """The name that `Model` takes."""
    call = _CALL.fullmatch(family) if isinstance(family, str) else None
    name = inputs.choice(call[1] if call else family, BY_NAME, "family")
    arguments = _arguments(call[2] if call else "", ["link", "variance"] if name == "quasi" else ["link"], family)
    if arguments.get("link", "identity") != "identity":
        controls.no_effect(f"The link in family={family!r}", "as in ICAOD, the formula is the mean itself")
    if name != "quasi":
        return name
    return inputs.choice(arguments.get("variance", "constant"), BY_VARIANCE, "variance of a quasi family", exact=True)


def _arguments(text: str, known: list[str], family: str) -> dict[str, str]:
    """As R matches them: first by name, and then the rest in order."""
    given = [entry.rpartition("=") for entry in re.sub(r"[\s'\"]", "", text).split(",") if entry]
    named = {key: value for key, _, value in given if key}
    unnamed = [value for key, _, value in given if not key]
    arguments = named | dict(zip([key for key in known if key not in named], unnamed, strict=False))
    if len(arguments) < len(given) or arguments.keys() - known:
        raise ValueError(f"family={family!r} cannot be read: it takes only {' and '.join(known)}, once.")
    return arguments
