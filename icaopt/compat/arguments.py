"""ICAOD's arguments, read into a native `Problem`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from icaopt import criteria, inputs, models
from icaopt.arrays import Array
from icaopt.compat import callbacks, controls, families, matrices
from icaopt.criteria.base import Criterion
from icaopt.design import Design
from icaopt.formulas import syntax
from icaopt.models.model import Model
from icaopt.problem import Problem
from icaopt.uncertainty.base import Uncertainty
from icaopt.uncertainty.bayes import Bayes
from icaopt.uncertainty.finite import Local, Robust
from icaopt.uncertainty.minimax import Minimax
from icaopt.uncertainty.priors import Prior

_REQUIRED = object()


class Statement:
    """Takes a call's arguments one by one; `finish` refuses any that are left."""

    model: Model
    uncertainty: Uncertainty

    def __init__(self, function: str, positional: tuple[Any, ...], arguments: dict[str, Any]) -> None:
        names = ["formula", "predvars", "parvars", "family"]
        if (
            len(positional) > (0 if "multiple" in function else len(names))
            or arguments.keys() & names[: len(positional)]
        ):
            raise TypeError(f"{function}() takes its arguments by name, but for formula, predvars, parvars and family.")
        given = dict(zip(names, positional, strict=False)) | arguments
        self.function, self.left = function, {name.replace(".", "_"): v for name, v in given.items() if v is not None}
        self.asked: list[str] = []
        self.criterion: str | Criterion = "D"
        self.pinned: dict[str, float] = {}
        self.sensfunc: Callable[..., Any] | None = None
        self.by_name = True  # whether callbacks get the parameters by name, or as one vector

    def take(self, name: str, default: Any = _REQUIRED) -> Any:
        self.asked.append(name)
        if name not in self.left and default is _REQUIRED:
            typed = inputs.suggestion(name, self.left).replace("Did you mean", "It was given").replace("?", ".")
            raise TypeError(f"{self.function}() needs the argument {name}.{typed}")
        return self.left.pop(name, default)

    def numbers(self, name: str) -> Array:
        return np.atleast_1d(inputs.array(self.take(name), name))

    def finish(self) -> None:
        if self.take("npar", len(self.model.parameters)) != len(self.model.parameters):
            controls.no_effect("npar", "bounds and efficiencies follow from the criterion")
        for name in self.left:
            raise TypeError(f"{self.function}() has no argument {name!r}.{inputs.suggestion(name, self.asked)}")

    def read_model(self, p: int, family: str = "gaussian") -> None:
        """``p`` and the number of predictors matter only with a fimfunc, which has no names."""
        fimfunc, formula = self.take("fimfunc", None), self.take("formula", None)
        if (fimfunc is None) == (formula is None):
            raise TypeError(f"{self.function}() needs either formula or fimfunc.")
        if fimfunc is None:
            names, parvars = [], self.take("parvars")
            for entry in [parvars] if isinstance(parvars, str) else parvars:
                name, pinned, value = map(str.strip, entry.partition("="))
                names.append(name)
                self.pinned |= {name: float(value)} if pinned else {}
            predictors = inputs.names(self.take("predvars"), "predvars")
            family = families.native(self.take("family", family))
            self.model = Model(_as_in_r(formula, [*predictors, *names]), predictors, names, family=family)
            return
        for name in self.left.keys() & {"predvars", "parvars", "family"}:
            self.take(name)
            controls.no_effect(name, "fimfunc states the whole model")
        d = (
            np.size(self.left["lx"])
            if "lx" in self.left
            else np.size(self.left.get("x1", 0)) // np.size(self.left.get("w1", 0))
        )
        self.by_name = False
        self.model = matrices.native(fimfunc) or Model.from_information(
            lambda points, weights, *theta: fimfunc(x=points.T.ravel(), w=weights, param=np.array(theta)),
            ["x"] if d == 1 else [f"x{i + 1}" for i in range(d)],
            [f"param{i + 1}" for i in range(p)],
            whole_design=True,
        )

    def by_parameter(self, values: Array, what: str) -> dict[str, Any]:
        """Entries for all parameters, or for those that ``parvars`` does not pin."""
        names = self.model.parameters
        free = names if len(values) == len(names) else [name for name in names if name not in self.pinned]
        if len(values) != len(free):
            raise ValueError(f"{what} must have one entry for each of {', '.join(names)}; got {len(values)}.")
        return dict(zip(free, values, strict=True)) | {
            name: np.full(values.shape[1:], v) for name, v in self.pinned.items()
        }

    def local(self) -> "Statement":
        values = self.numbers("inipars")
        self.read_model(len(values))
        self.uncertainty = Local(self.by_parameter(values, "inipars"))
        return self

    def minimax(self, grid: bool = False) -> "Statement":
        low, high = self.numbers("lp"), self.numbers("up")
        if low.shape != high.shape:
            raise ValueError(f"lp has {len(low)} entries, but up has {len(high)}.")
        self.read_model(len(low))
        for name in ("crt_minimax_control", "sens_minimax_control"):
            controls.dismiss(name, self.take(name, None))
        localdes = self.take("localdes", None)

        def closed_form(**theta: float) -> Design:
            found = localdes(**theta) if self.by_name else localdes(param=np.array(list(theta.values())))
            return self.design(found["x"], found["w"])

        box, n_grid = self.by_parameter(np.column_stack([low, high]), "lp"), self.take("n_grid", 0) if grid else 0
        self.uncertainty = Minimax(
            box, self.take("standardized", False), n_grid or None, local_design=localdes and closed_form
        )
        return self

    def robust(self) -> "Statement":
        thetas = self.numbers("parset")
        thetas = thetas.reshape(len(thetas), -1).T
        self.read_model(len(thetas))
        self.uncertainty = Robust(self.by_parameter(thetas, "Each row of parset"), self.numbers("prob"))
        return self

    def bayes(self, family: str = "gaussian") -> "Statement":
        prior = self.take("prior")
        if not isinstance(prior, Prior):
            raise TypeError(f"prior must come from uniform, normal, student or skewnormal; got {prior!r:.80}.")
        self.read_model(prior._size, family)
        free = tuple(name for name in self.model.parameters if name not in self.pinned)
        rule = controls.cubature(
            *((name, self.take(name, None)) for name in ("crt_bayes_control", "sens_bayes_control"))
        )
        self.uncertainty = Bayes({free: prior, **self.pinned}, cubature=rule)
        return self

    def user_criterion(self) -> "Statement":
        crtfunc, self.sensfunc = self.take("crtfunc", None), self.take("sensfunc", None)
        if crtfunc is not None:
            self.criterion = callbacks.custom(
                crtfunc, self.sensfunc is not None, self.by_name, isinstance(self.uncertainty, Bayes)
            )
        elif self.sensfunc is not None:
            raise TypeError("sensfunc goes with crtfunc; the D-criterion needs neither.")
        return self

    def probability(self) -> Criterion:
        prob = self.take("prob")
        if callable(prob):
            return criteria.Probability(lambda x, *theta: prob(x=np.ravel(x), param=np.array(theta)))
        return criteria.Probability(_as_in_r(prob, [*self.model.predictors, *self.model.parameters]))

    def compound(self) -> "Statement":
        alpha = inputs.fraction(self.take("alpha"), "alpha")
        self.criterion = criteria.Compound(["D", self.probability()], [alpha, 1 - alpha])
        return self

    def hill(self) -> "Statement":
        """Hyun and Wong's three aims, on the log dose. Doses are logged on the way in if they are Hill's."""
        theta, self.logs = self.numbers("inipars"), inputs.flag(self.take("Hill_par", True), "Hill_par")
        if theta.shape != (4,):
            raise ValueError(f"inipars must hold 4 numbers; got {theta.size}.")
        self.left |= {"lx": self.take("minDose"), "ux": self.take("maxDose")}
        if self.logs:
            a, b, c, d = theta
            theta = np.array([d - c, -b, b * np.log(inputs.positive(a, "The ED50 in inipars")), c])
        delta = inputs.number(self.take("delta"), "delta")
        if not (delta * theta[1] < 0 and abs(delta) < theta[0]):
            sign = "negative" if theta[1] > 0 else "positive"
            raise ValueError(
                f"delta must be {sign} for this slope, and smaller in size than the curve's height {theta[0]:g}."
            )
        for name in self.left.keys() & {"fimfunc", "tol"}:
            self.take(name)
            controls.no_effect(name, "the model is fixed, and singular designs get a rank test")
        odds = f"{-delta} / (theta1 + {delta})" if delta < 0 else f"(theta1 - {delta}) / {delta}"
        aims = ["D", criteria.C("-theta3 / theta2"), criteria.C(f"(log({odds}) - theta3) / theta2")]
        self.model = models.logistic_four_parameter()
        self.uncertainty = Local(self.by_parameter(theta, "inipars"))
        self.criterion = criteria.Compound(aims, self.take("lambda" if "lambda" in self.left else "lambda_"))
        return self

    logs = False

    def points(self, x: Any, what: str = "x") -> Array:
        """From the flat layout to one row a point."""
        values, d = np.ravel(inputs.array(x, what)), len(self.model.predictors)
        if values.size % d:
            raise ValueError(
                f"{what} must hold all values of each of the {d} predictors in turn; got {values.size} numbers."
            )
        if self.logs and values.min() <= 0:
            raise ValueError(f"With Hill_par=True doses are logged, so {what} must be above 0.")
        return (np.log(values) if self.logs else values).reshape(d, -1).T

    def flat(self, points: Array) -> Array:
        return (np.exp(points) if self.logs else points).T.ravel()

    def design(self, x: Any, w: Any) -> Design:
        return Design(self.points(x), np.atleast_1d(w))

    def space(self) -> dict[str, Any]:
        low, high = (self.points(self.take(name), name) for name in ("lx", "ux"))
        if len(low) != 1 or len(high) != 1:
            raise ValueError(f"lx and ux must each hold one bound for each of {', '.join(self.model.predictors)}.")
        controls.dismiss("sens_control", self.take("sens_control", None))
        return dict(zip(self.model.predictors, zip(low[0], high[0], strict=True), strict=True))

    def problem(self, space: Any) -> Problem:
        return Problem(self.model, space, self.uncertainty, self.criterion)


def _as_in_r(formula: Any, variables: list[str]) -> Any:
    """In R, pi is the number unless a variable has that name."""
    return syntax.with_pi(formula) if isinstance(formula, str) and "pi" not in variables else formula
