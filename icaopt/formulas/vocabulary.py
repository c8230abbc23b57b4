"""The functions and numbers that a formula may name, and their spellings in other languages."""

import re

JUMPING = ("floor", "ceil", "sign", "mod")
NORMAL_LAW = ("dnorm", "pnorm", "qnorm")  # each may be given the mean, and then the standard deviation

# Each function with the number of arguments that it needs; None for two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(["exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "lambertw"], 1),
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], 1),
    **dict.fromkeys(["sinpi", "cospi", "tanpi", "radians", "degrees", "floor", "ceil", "sign"], 1),
    **dict.fromkeys(["expit", "logit", "Phi", "erf", "erfc"], 1),
    **dict.fromkeys(["gamma", "lgamma", "digamma", "trigamma", "factorial", "lfactorial"], 1),
    **dict.fromkeys(NORMAL_LAW, 1),
    **dict.fromkeys(["pow", "mod", "psigamma"], 2),
    **dict.fromkeys(["min", "max"], None),
}
ALIASES = {
    **dict.fromkeys(["plogis", "logistic", "sigmoid", "invlogit", "inv_logit", "inv.logit"], "expit"),
    **dict.fromkeys(["ndtr", "phi", "φ"], "Phi"),
    **dict.fromkeys(["lambertw0", "lambert_w", "lambert_w0", "productlog"], "lambertw"),
    **{"norm.pdf": "dnorm", "norm.cdf": "pnorm", "norm.ppf": "qnorm", "ndtri": "qnorm", "probit": "qnorm"},
    **{"qlogis": "logit", "gammaln": "lgamma", "ceiling": "ceil", "deg2rad": "radians", "rad2deg": "degrees"},
    **{"ln": "log", "power": "pow", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "fabs": "abs"},
    **{"minimum": "min", "maximum": "max", "pmin": "min", "pmax": "max"},
}
NUMBERS = {f"{module}.{name}": name for module in ("np", "numpy", "math") for name in ("pi", "e")}

_MODULE = re.compile(r"^(?:(?:np|numpy|math|scipy|special|stats|sp)\.)+")


def plain_name(name: str) -> str:
    """A function's name in `FUNCTIONS`, if it is there in any spelling."""
    bare = _MODULE.sub("", name).lower()
    return ALIASES.get(bare, bare)


def is_ambiguous(name: str) -> bool:
    """Books write φ for the normal density and Φ for its integral; a spreadsheet's PHI is the density too."""
    bare = _MODULE.sub("", name)
    return bare.lower() in ("phi", "φ") and bare not in ("Phi", "Φ")
