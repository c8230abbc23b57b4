"""The public face of a model: what users type, checked once and turned into a `Source`."""

import copy
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.errors import ModelError
from icaopt.models.adjusted import RandomIntercept, SmallSample
from icaopt.models.callables import FunctionResponse, UserFunction
from icaopt.models.families import FAMILIES, LINKS, Family
from icaopt.models.formula import Formula, free_names
from icaopt.models.information import MatrixSource, WholeDesignSource
from icaopt.models.source import FormulaResponse, MeanSource, Response, Source

Names = str | Iterable[str]
Mean = str | Callable[..., Any]


class Model:
    """How the response depends on the predictors and the parameters.

    Parameters
    ----------
    formula : str, callable, or a list of them
        The mean response, or with ``link`` the linear predictor. In a formula, every name that is not a
        predictor, a function or a constant is a parameter. A callable is written as for
        `scipy.optimize.curve_fit`: ``f(x, a, b)``, with ``x[0]``, ``x[1]``, ... for several predictors.
        A list gives several responses that are measured together.
    predictors : str or sequence of str
        What the experimenter sets.
    parameters : str or sequence of str, optional
        Fixes their order and catches typos. By default, the order of first appearance.
    family : str, optional
        "gaussian", "binomial", "poisson", "negative binomial", "gamma" or "inverse gaussian".
    link : str, optional
        "logit", "probit", "cloglog", "log", "identity" or "inverse".
    constants : mapping, optional
        Names that stand for known numbers. They are not estimated.
    variance : str or callable, optional
        The variance of one observation in place of a family's: a formula in the mean ``mu``, the
        predictors, the parameters and the constants, or a function of the mean.
    dispersion : float, optional
        For the negative binomial, α in the variance μ + αμ².
    covariance : array_like, optional
        Between several gaussian responses. With ``variance``, between the standardised responses.
    gradient : callable, optional
        The derivatives of a callable mean, as ``jac`` in `curve_fit`. Numerical by default.

    Attributes
    ----------
    predictors, parameters : tuple of str

    Examples
    --------
    >>> from icaopt import Model
    >>> Model("b0 + b1*dose", predictors="dose", family="binomial", link="logit").parameters
    ('b0', 'b1')
    >>> Model(lambda x, top, half: top * x / (half + x), predictors="x").parameters
    ('top', 'half')
    """

    def __init__(
        self,
        formula: Mean | Sequence[Mean],
        predictors: Names,
        parameters: Names | None = None,
        *,
        family: str = "gaussian",
        link: str | None = None,
        constants: Mapping[str, float] | None = None,
        variance: Mean | None = None,
        dispersion: float | None = None,
        covariance: ArrayLike | None = None,
        gradient: Callable[..., Any] | None = None,
    ) -> None:
        means: list[Any] = list(formula) if isinstance(formula, list | tuple) else [formula]
        if not means or not (all(isinstance(m, str) for m in means) or all(map(callable, means))):
            raise TypeError(f"formula must be text, a function, or a list of either; got {formula!r:.80}.")
        self._declare(predictors, constants)
        if isinstance(means[0], str):
            self._parameters = self._formula_parameters(means, parameters)
        else:
            self._parameters = self._function_parameters(means[0], parameters, skip=1)
        kind = _family(family, dispersion, variance is not None or covariance is not None)
        self._link = "identity" if link is None else inputs.choice(link, {name: name for name in LINKS}, "link")
        if gradient is not None and not (callable(gradient) and callable(formula)):
            raise ValueError(
                "gradient= must be a function, and goes with one function for the mean; a formula needs none."
            )
        self._require_used([*means, variance])
        decorrelate = None
        if covariance is not None:
            decorrelate = np.linalg.inv(inputs.covariance_root(covariance, len(means), "covariance"))
        responses = [self._response(mean, gradient, kind) for mean in means]
        self._source: Source = MeanSource(responses, kind, self._variance(variance), decorrelate)
        options = {"link": link, "variance": variance, "dispersion": dispersion, "gradient": gradient}
        self._record(
            "Model",
            formula=formula,
            family=kind.name,
            covariance=None if covariance is None else np.asarray(covariance, float).tolist(),
            **options,
        )

    @classmethod
    def from_information(
        cls,
        function: Callable[..., Any],
        predictors: Names,
        parameters: Names | None = None,
        *,
        whole_design: bool = False,
    ) -> Self:
        """A model given by its Fisher information matrix.

        Parameters
        ----------
        function : callable
            ``function(x, a, b, ...)`` returns the matrix of one observation at ``x``. With ``whole_design``,
            ``function(points, weights, a, b, ...)`` returns that of a design, where ``points`` is (k,) for one
            predictor and (k, d) for several. If trial designs show that it is not the weighted sum over its
            points, no equivalence theorem holds and results have no bound.
        predictors, parameters
            As in `Model`.

        Examples
        --------
        >>> import numpy as np
        >>> from icaopt import Model
        >>> def counts(x, a, b):
        ...     return np.exp(a + b * x) * np.array([[1, x], [x, x * x]])
        >>> Model.from_information(counts, "x").parameters
        ('a', 'b')
        """
        if not callable(function):
            raise TypeError(f"function must be callable, not {function!r:.80}.")
        self = cls.__new__(cls)
        self._declare(predictors, None)
        self._parameters = self._function_parameters(
            function, parameters, 1 + inputs.flag(whole_design, "whole_design")
        )
        p = len(self._parameters)
        if whole_design:
            self._source = WholeDesignSource(function, p)
        else:
            self._source = MatrixSource(UserFunction(function, (p, p), "The information function"))
        self._record("from_information", function=function, whole_design=whole_design or None)
        return self

    def random_intercept(self, intercept: str, *, variance: float, cluster_size: int) -> Self:
        """The model with an intercept that varies between clusters, each of which gets the whole design.

        The information is the quasi-information FᵀV⁻¹F of a cluster, divided by its size, with
        V = diag(1/v) + ``variance``·11ᵀ and v the usual weights of the model.

        Parameters
        ----------
        intercept : str
            The parameter that varies.
        variance : float
            Its variance between clusters; for a gaussian response, in units of the error variance.
        cluster_size : int
            The number of observations in a cluster.

        Examples
        --------
        >>> from icaopt import Model
        >>> fixed = Model("b0 + b1*x", "x", family="binomial", link="logit")
        >>> mixed = fixed.random_intercept("b0", variance=1.0, cluster_size=20)
        """
        inner = self._plain_source("random_intercept")
        inputs.require_known([intercept], self.parameters, "intercept", "parameter")
        size = inputs.integer(cluster_size, "cluster_size", 1)
        if inputs.number(variance, "variance") < 0:
            raise ValueError(f"variance must be 0 or more, not {variance}.")
        source = RandomIntercept(inner, self.parameters.index(intercept), float(variance), size)
        options = {"intercept": intercept, "variance": float(variance), "cluster_size": size}
        return self._adjusted(source if variance else inner, "random_intercept", options)

    def small_sample(self, n: int) -> Self:
        """The binomial model with the small-sample information M*/n of Talebi and Poursina, for n trials in all.

        Each point needs more than one trial. M* is not linear in the weights, so results have no bound.

        Examples
        --------
        >>> from icaopt import Model
        >>> model = Model("b*(x - a)", "x", family="binomial", link="logit").small_sample(30)
        """
        inner = self._plain_source("small_sample")
        if inner.family.name != "binomial" or len(inner.responses) > 1:
            raise ValueError("small_sample needs one response with family='binomial'.")
        total = inputs.integer(n, "n (more than one trial for each parameter)", len(self.parameters) + 1)
        return self._adjusted(SmallSample(inner, total), "small_sample", {"n": total})

    @property
    def predictors(self) -> tuple[str, ...]:
        return self._predictors

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._parameters

    def __repr__(self) -> str:
        calls = []
        for name, options in self._recipe:
            listing = ", ".join(f"{key}={getattr(v, '__name__', None) or repr(v)}" for key, v in options.items())
            calls.append(f"{name}({listing})")
        return ("" if calls[0].startswith("Model") else "Model.") + ".".join(calls)

    def _declare(self, predictors: Names, constants: Mapping[str, float] | None) -> None:
        self._predictors = inputs.names(predictors, "predictors")
        if not self._predictors:
            raise ValueError("predictors is empty; name what the experimenter sets, as in predictors='x'.")
        given = {} if constants is None else inputs.named(constants, "constants", '{"dose": 100}')
        self._constants = {name: inputs.number(v, f"constants[{name!r}]") for name, v in given.items()}
        for name in self._constants.keys() & self._predictors:
            raise ValueError(f"{name!r} is both a predictor and a constant; keep it as one of the two.")

    def _record(self, constructor: str, **options: Any) -> None:
        """Keep the calls that made this model, for printing and saving."""
        first, *rest = options.items()
        declared = {
            "predictors": self.predictors,
            "parameters": self.parameters,
            "constants": self._constants or None,
        }
        ordered = dict([first, *declared.items(), *rest])
        self._recipe = [(constructor, {key: value for key, value in ordered.items() if value is not None})]

    def _formula_parameters(self, texts: Sequence[str], declared: Names | None) -> tuple[str, ...]:
        used = list(dict.fromkeys(name for text in texts for name in free_names(text)))
        for name in self.predictors:
            if all(free_names(text, [name]) == free_names(text) for text in texts):
                raise ModelError(
                    f"The predictor {name!r} does not appear in the formula.{inputs.suggestion(name, used)} "
                    f"The formula uses {', '.join(used) or 'no names'}."
                )
        known = [*self.predictors, *self._constants]
        found = list(dict.fromkeys(name for text in texts for name in free_names(text, known)))
        return self._checked_parameters(found, declared, texts)

    def _checked_parameters(self, found: list[str], declared: Names | None, texts: Sequence[str]) -> tuple[str, ...]:
        result = tuple(found) if declared is None else inputs.names(declared, "parameters")
        for name in {*self.predictors, *self._constants}.intersection(result):
            raise ModelError(f"{name!r} is in parameters=, but is also a predictor or a constant; keep one role.")
        for text in texts:
            for name in free_names(text, [*result, *self.predictors, *self._constants]):
                raise ModelError(
                    f"The formula uses {name!r}, which is not a predictor, a constant or in parameters=."
                    f"{inputs.suggestion(name, set(result) - set(found))} Declare it or correct it."
                )
        for name in result:
            if texts and all(free_names(text, [name]) == free_names(text) for text in texts):
                raise ModelError(f"The parameter {name!r} does not appear in the formula; remove it from parameters=.")
        if not result:
            raise ModelError("The model has no parameter to estimate; name at least one, as a in 'a*x'.")
        return result

    def _function_parameters(self, function: Any, declared: Names | None, skip: int) -> tuple[str, ...]:
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            arguments = []
        positional = [a.name for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
        found = [name for name in positional[skip:] if name not in self._constants]
        if declared is None and not found:
            raise ModelError("Cannot read the parameters' names from the function; give them in parameters=.")
        result = self._checked_parameters(found, declared, [])
        if set(result) == set(found) and list(result) != found:
            raise ModelError(f"parameters= must follow the function's own order, {', '.join(found)}.")
        return result

    def _require_used(self, parts: Sequence[Any]) -> None:
        used = {name for part in parts if isinstance(part, str) for name in free_names(part)}
        used.update(name for part in parts if callable(part) for name in self._bound(part).keywords)
        for name in self._constants.keys() - used:
            raise ModelError(f"The constant {name!r} is not used by the model.{inputs.suggestion(name, used)}")

    def _bound(self, function: Callable[..., Any]) -> "partial[Any]":
        """The function with those constants filled in that it takes by name."""
        takes = inspect.signature(function).parameters if self._constants else ()
        return partial(function, **{name: value for name, value in self._constants.items() if name in takes})

    def _response(self, mean: Mean, gradient: Callable[..., Any] | None, family: Family) -> Response:
        if isinstance(mean, str):
            return FormulaResponse(
                Formula(
                    mean,
                    self.predictors + self.parameters,
                    by=self.parameters,
                    constants=self._constants,
                    link=self._link,
                    with_complement=family.name == "binomial",
                )
            )
        slopes = gradient and UserFunction(self._bound(gradient), (len(self.parameters),), "The gradient function")
        return FunctionResponse(UserFunction(self._bound(mean), (), "The mean function"), slopes, self._link)

    def _variance(self, variance: Mean | None) -> Formula | Callable[..., Any] | None:
        if variance is None:
            return None
        if callable(variance):
            return self._bound(variance)
        if not isinstance(variance, str):
            raise TypeError(f"variance must be a formula such as 'mu**2', or a function of the mean; got {variance!r}.")
        variables = self.predictors + self.parameters
        mean = "mu" if "mu" not in (*variables, *self._constants) else "mean"
        return Formula(variance, (mean, *variables), constants=self._constants, what="variance")

    def _plain_source(self, method: str) -> MeanSource:
        if not isinstance(self._source, MeanSource):
            raise ValueError(f"{method} needs a model with a mean, and one that has no other adjustment.")
        return self._source

    def _adjusted(self, source: Source, method: str, options: dict[str, Any]) -> Self:
        result = copy.copy(self)
        result._source, result._recipe = source, [*self._recipe, (method, options)]
        return result


def _family(name: str, dispersion: float | None, own_variance: bool) -> Family:
    family = inputs.choice(name, FAMILIES, "family")
    if own_variance and family.name != "gaussian":
        raise ValueError(f"variance= and covariance= replace the family's variance; leave family={name!r} out.")
    if (dispersion is None) == (family.name == "negative binomial"):
        raise ValueError("family='negative binomial' needs dispersion=, α in the variance μ + αμ²; no other takes it.")
    return family if dispersion is None else replace(family, dispersion=inputs.positive(dispersion, "dispersion"))
