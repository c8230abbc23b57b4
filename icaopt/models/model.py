"""The public face of a model: what users type, checked once and turned into an `InformationModel`."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from icaopt import inputs
from icaopt.arrays import Array, quiet
from icaopt.design import Design
from icaopt.errors import ModelError
from icaopt.formulas import syntax
from icaopt.information import runs
from icaopt.information.families import Gaussian
from icaopt.information.model import InformationModel, ModelNames
from icaopt.inputs.tables import Categories
from icaopt.models import assembly, residuals
from icaopt.models.adjusted import RandomIntercept, SmallSample
from icaopt.models.callables import UserFunction
from icaopt.models.distributed import DistributionModel
from icaopt.models.doses import Dose
from icaopt.models.estimates import read_theta
from icaopt.models.family_options import usual_link
from icaopt.models.means import MeanModel
from icaopt.models.named_levels import design_without_space
from icaopt.models.normal_statement import NormalStatement, Population
from icaopt.models.ode_statement import OdeStatement
from icaopt.models.options import Censoring, Each, Mean, Quantity, Variance, leaves, rewritten
from icaopt.models.regression import FitTarget
from icaopt.models.residuals import DEFAULT_FAMILY, ResponseSpec
from icaopt.models.roles import Names, Roles
from icaopt.models.stated import MatrixModel, WholeDesignModel
from icaopt.runtime.imports import heavy

FORMULAS = ("formula", "rates", "initial", "observe", "doses", "where", *residuals.FORMULAS)  # options that hold some


class Model:
    """How the response depends on the predictors and the parameters.

    Parameters
    ----------
    formula : str, callable, or a list of them
        The mean response, or with ``link`` the linear predictor. In a formula, every name that is not a
        predictor, a function or a constant is a parameter. A callable is written as for
        `scipy.optimize.curve_fit`: ``f(x, a, b)``, with ``x[0]``, ``x[1]``, ... for several predictors;
        its arguments are filled by name, so each predictor may also have one of its own. A list gives several
        responses that are measured together, and so does a callable that returns several numbers or a complex one.
    predictors : str or sequence of str
        What the experimenter sets.
    parameters : str or sequence of str, optional
        Fixes their order and catches typos. By default, the order of first appearance.
    family : str, optional
        "gaussian", "binomial", "poisson", "negative binomial", "gamma", "inverse gaussian" or "beta". For lives,
        "weibull" or "lognormal", with the location of log life as the formula. For J categories, "cumulative",
        "continuation", "baseline" or "adjacent" with J − 1 linear predictors, or "multinomial" with J probabilities.
        Categories aside, it may be a list with one for each response, and so may the link and a family's options.
    link : str, optional
        "logit", "probit", "cloglog", "log", "identity" or "inverse".
    constants : mapping, optional
        Names that stand for known numbers. They are not estimated.
    variance : float, str or callable, or a list with one for each response, optional
        The variance of one observation in place of a family's: a formula in the mean ``mu`` (or
        ``mean``), the predictors, the parameters and the constants, or a function of the mean. Any new name in a
        formula is a parameter too. The response is then taken as normal, and its scatter carries information.
    dispersion : float, optional
        For the negative binomial, α in the variance μ + αμ².
    covariance : array_like, optional
        Between several gaussian responses. With ``variance``, between the standardised responses.
    gradient : callable, optional
        The derivatives of a callable mean, as ``jac`` in `curve_fit`. Numerical by default.
    where : mapping, optional
        Names for parts of the formulas, as in ``{"k": "k0*exp(-E/T)"}``. They may use each other.
    scale, precision : float or str, optional
        σ of a log life, and φ of a beta response. A number is known; a new name in a formula is a parameter.
    censoring : float or str, optional
        The time at which a life test stops, as a number or a formula in the predictors and the constants.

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

    _levels: Mapping[str, Sequence[str | float]] = {}  # of the categorical factors of a list of terms
    _as_regressed: Mapping[str, str] = {}  # the formula that a pilot fit estimates, if that is not its own
    _normal: NormalStatement | None = None  # if it has a mean, and may yet be given random effects or a correlation
    _roles: Roles
    _information_model: InformationModel

    def __init__(
        self,
        formula: Mean | Sequence[Mean],
        predictors: Names,
        parameters: Names | None = None,
        *,
        family: str | Sequence[str] = DEFAULT_FAMILY,
        link: Each[str] = None,
        constants: Mapping[str, float] | None = None,
        variance: Each[Variance] = None,
        dispersion: Each[float] = None,
        covariance: ArrayLike | None = None,
        gradient: Callable[..., Any] | None = None,
        where: Mapping[str, str | float] | None = None,
        scale: Each[Quantity] = None,
        censoring: Each[Censoring] = None,
        precision: Each[Quantity] = None,
    ) -> None:
        spec = ResponseSpec(family, link, variance, dispersion, covariance, scale, censoring, precision).checked()
        roles, parameters = Roles.declared(predictors, constants), _listed(parameters)
        parts = {} if where is None else assembly.as_formulas(where, "where")
        written_out = assembly.intermediates(parts, [*leaves(formula), *spec.formulas], roles, parameters).written_out
        scatter = spec.rewritten(written_out)
        roles, mean = assembly.from_means(rewritten(formula, written_out), roles, parameters, scatter, gradient)
        mean_is_function = callable(leaves(formula)[0])
        self._state(NormalStatement.of(mean, roles, scatter, None if mean_is_function else parameters))
        self._record("Model", {"formula": formula}, **spec._asdict(), gradient=gradient, where=parts or None)

    @classmethod
    def linear(
        cls,
        terms: str,
        *,
        levels: Mapping[str, Sequence[str] | Sequence[float]] | None = None,
        family: str = DEFAULT_FAMILY,
        link: str | None = None,
        variance: Each[Variance] = None,
        dispersion: float | None = None,
        scale: Quantity | None = None,
        censoring: Censoring | None = None,
        precision: Quantity | None = None,
    ) -> Self:
        """A linear or generalised linear model from a list of terms. Print it to see the formula that they give.

        Parameters
        ----------
        terms : str
            As in R or statsmodels: ``a:b`` is an interaction, ``a*b`` is ``a + b + a:b``, ``(a + b + c)**2`` has all
            interactions of two, ``I(a**2)`` is arithmetic, and ``- 1`` drops the intercept. Every name is a predictor.
        levels : mapping, optional
            The levels of each categorical factor, with its baseline first. A space may leave these factors out.
        link : str, optional
            By default the family's usual one: "logit" for a binomial or beta response, none for a gaussian one or a
            life, and "log" for any other.
        family, variance, dispersion, scale, censoring, precision
            As in `Model`.

        Examples
        --------
        >>> from icaopt import Model
        >>> Model.linear("x*drug + I(x**2)", levels={"drug": ["A", "B"]}).parameters
        ('intercept', 'b_drug_B', 'b_x', 'b_x_drug_B', 'b_x2')
        """
        if not isinstance(terms, str):
            raise TypeError(f"terms must be text such as 'a + b + a:b'; got {terms!r:.80}.")
        known = assembly.as_levels(levels)
        formula, predictors, parameters = heavy("icaopt.formulas.term_lists").expanded(terms, known)
        usual = usual_link(family)
        spec = ResponseSpec(
            family, usual if link is None else link, variance, dispersion, None, scale, censoring, precision
        )
        own = spec.checked().names_beyond([*predictors, *parameters])
        self = cls(formula, predictors, [*parameters, *own], **spec._asdict())
        self._levels = known
        return self

    @classmethod
    def from_ode(
        cls,
        rates: Mapping[str, str],
        initial: Mapping[str, str | float],
        observe: str | Sequence[str],
        predictors: Names = "t",
        parameters: Names | None = None,
        *,
        doses: Dose | Sequence[Dose] | None = None,
        where: Mapping[str, str | float] | None = None,
        time: str | None = None,
        start: float = 0.0,
        family: str | Sequence[str] = DEFAULT_FAMILY,
        link: Each[str] = None,
        constants: Mapping[str, float] | None = None,
        variance: Each[Variance] = None,
        dispersion: Each[float] = None,
        covariance: ArrayLike | None = None,
        scale: Each[Quantity] = None,
        censoring: Each[Censoring] = None,
        precision: Each[Quantity] = None,
    ) -> Self:
        """A model whose mean comes from ordinary differential equations, stiff or not, with switches and doses.

        Parameters
        ----------
        rates : mapping
            For each state, the formula of its rate of change.
        initial : mapping
            States at the start, as numbers or formulas. Those left out start at 0.
        observe : str or list of str
            The mean response, as a formula in the states; a list gives several responses.
        predictors : str or sequence of str, optional
            The sampling time, and inputs such as the dose.
        doses : list of Dose, optional
            Boluses and infusions. A sample at the instant of a dose comes before it.
        where : mapping, optional
            Names for parts of the formulas, as in ``{"C": "A/V"}``. They may use the states and each other.
        time : str, optional
            The predictor that is the time; the first by default.
        start : float, optional
            The time at which ``initial`` holds.
        parameters, family, link, constants, variance, dispersion, covariance, scale, censoring, precision
            As in `Model`.

        Examples
        --------
        >>> from icaopt import Model
        >>> rates = {"gut": "-ka*gut", "C": "ka*gut/V - ke*C"}
        >>> Model.from_ode(rates, initial={"gut": "dose"}, observe="C", predictors="t dose").parameters
        ('ka', 'V', 'ke')
        """
        roles, parameters = Roles.declared(predictors, constants), _listed(parameters)
        spec = ResponseSpec(family, link, variance, dispersion, covariance, scale, censoring, precision).checked()
        parts = {} if where is None else assembly.as_formulas(where, "where")
        time = roles.predictors[0] if time is None else time
        stated = OdeStatement.checked(rates, initial, observe, time, start, doses)
        formulas = [*stated.texts(), *spec.formulas]
        written_out = assembly.intermediates(parts, formulas, roles, parameters, list(stated.rates)).written_out
        scatter = spec.rewritten(written_out)
        roles, equations = stated.rewritten(written_out).assembled(roles, parameters, scatter)
        self = cls.__new__(cls)
        self._state(NormalStatement.of(equations, roles, scatter, parameters))
        arguments = stated._asdict() | {"doses": stated.doses or None}
        self._record("from_ode", arguments, **spec._asdict(), where=parts or None)
        return self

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
        leading = 2 if inputs.flag(whole_design, "whole_design") else 1  # the arguments before the parameters
        roles = Roles.declared(predictors, None).of_functions([function], parameters, leading)
        own = roles.signature(function, leading).parameters
        if set(own) == set(roles.parameters) and own != list(roles.parameters):  # the matrix could follow either
            raise ModelError(f"parameters= must follow the function's own order, {', '.join(own)}.")
        caller = roles.caller(function, leading)
        p = len(roles.parameters)
        if whole_design:
            return cls._of(
                WholeDesignModel(function, p), roles, "from_information", {"function": function}, whole_design=True
            )
        stated = MatrixModel(UserFunction(caller, (p, p), "The information function"))
        return cls._of(stated, roles, "from_information", {"function": function})

    @classmethod
    def _of(
        cls, information_model: InformationModel, roles: Roles, constructor: str, first: dict[str, Any], **rest: Any
    ) -> Self:
        """For a model without a mean. The arguments from ``constructor`` on are those of `_record`."""
        self = cls.__new__(cls)
        self._roles = roles
        self._information_model = information_model
        self._record(constructor, first, **rest)
        return self

    def population(
        self, variances: Mapping[str | tuple[str, str], str | float], *, normal: Names = (), full: bool = False
    ) -> Self:
        """The model with parameters that vary between subjects, each of whom gives the `Samples` of the space.

        The information is the first-order one, which linearises the model at the typical subject. Weights and ``n``
        then count subjects.

        Parameters
        ----------
        variances : mapping
            For each parameter or constant that varies, the variance of its random effect, not the sd; for a pair of
            them, the covariance. A name is a parameter, which is estimated and takes its value from ``theta``. A number
            is known. A formula may combine both, as ``"sd_CL**2"`` does.
        normal : str or sequence of str, optional
            Those whose effect is added, β + η. The others are log-normal, β·exp(η).
        full : bool, optional
            Whether the information counts what the scatter tells of the fixed effects. The reduced one does not.

        Examples
        --------
        >>> from icaopt import Model
        >>> bolus = Model("100/V*exp(-k*t)", "t", variance="s*mu^2")
        >>> bolus.population({"V": "w_V", "k": 0.25}).parameters
        ('V', 'k', 'w_V', 's')
        """
        population, stated = Population.checked(variances, normal, full), self._with_normal_errors("population")
        options: dict[str, Any] = self._recipe[0][1]
        population.require_in(stated, options.get("where", {}))
        if varying_constants := [name for name in population.names if name in self._roles.constants]:
            stated = stated.with_the_mean_of(
                self._with_parameters_for(varying_constants)._with_normal_errors("population")
            )
        return self._extended(stated._replace(population=population), "population", population.options())

    def correlated(self, correlation: str) -> Self:
        """The model with errors that are correlated between the `Samples` of one run.

        Parameters
        ----------
        correlation : str
            Of two samples, as a formula in ``gap``, the time between them. Any new name is a parameter. A value below 1
            at a gap of 0 leaves the rest of the variance to independent errors.

        Examples
        --------
        >>> from icaopt import Design, Model
        >>> level = Model("a + 0*t", "t").correlated("0.5^gap")
        >>> level.information(Design({"t": [[0, 1]]}), {"a": 1}).round(6)
        array([[1.333333]])
        """
        if not isinstance(correlation, str):
            raise TypeError(f"correlation must be a formula in gap, such as 'exp(-0.5*gap)'; got {correlation!r:.80}.")
        stated = self._with_normal_errors("correlated")._replace(correlation=correlation)
        return self._extended(stated, "correlated", {"correlation": correlation})

    def random_intercept(self, intercept: str, *, variance: float, cluster_size: int) -> Self:
        """The model with an intercept that varies between clusters, each of which gets the whole design.

        The information is the quasi-information FᵀV⁻¹F of a cluster, divided by its size, with
        V = diag(1/v) + ``variance``·11ᵀ and v the usual weights of the model.

        Parameters
        ----------
        intercept : str
            The parameter that varies.
        variance : float
            Its variance between clusters; for a gaussian response, in units of the error variance. For any other
            it is absolute, whatever ``sigma`` is.
        cluster_size : int
            The number of observations in a cluster.

        Examples
        --------
        >>> from icaopt import Model
        >>> fixed = Model("b0 + b1*x", "x", family="binomial", link="logit")
        >>> mixed = fixed.random_intercept("b0", variance=1.0, cluster_size=20)
        """
        inner = self._unadjusted("random_intercept")
        inputs.require_known([intercept], self.parameters, "intercept", "parameter")
        size = inputs.integer(cluster_size, "cluster_size", 1)
        if inputs.number(variance, "variance") < 0:
            raise ValueError(f"variance must be 0 or more, not {variance}.")
        adjusted = RandomIntercept(inner, self.parameters.index(intercept), float(variance), size)
        options = {"intercept": intercept, "variance": float(variance), "cluster_size": size}
        return self._adjusted(adjusted if variance else inner, "random_intercept", options)

    def small_sample(self, n: int) -> Self:
        """The binomial model with the small-sample information M*/n of Talebi and Poursina, for n trials in all.

        Each point needs more than one trial. M* is not linear in the weights, so results have no bound.

        Examples
        --------
        >>> from icaopt import Model
        >>> model = Model("b*(x - a)", "x", family="binomial", link="logit").small_sample(30)
        """
        inner = self._unadjusted("small_sample")
        if not isinstance(inner, MeanModel) or inner.family.name != "binomial" or len(inner.responses) > 1:
            raise ValueError("small_sample needs one response with family='binomial'.")
        total = inputs.integer(n, "n (more than one trial for each parameter)", len(self.parameters) + 1)
        return self._adjusted(SmallSample(inner, total), "small_sample", {"n": total})

    @quiet
    def information(self, design: Design | Any, theta: Mapping[str, float] | Any) -> Array:
        """The information matrix M of a design, for one observation or one subject, in the order of `parameters`.

        Examples
        --------
        >>> from icaopt import Design, Model
        >>> Model("a + b*x", "x").information(Design([0, 2]), {"a": 0, "b": 1}).round(9)
        array([[1., 1.],
               [1., 2.]])
        """
        design = self._design_without_space(design)
        target = self._fit_target(design._categories)
        node = np.array(list(read_theta(theta, target)[0].values()))[:, None]
        coded = self._with_categories(design._categories)
        evaluator, measure = runs.around(self._names, coded._information_model, design, node)
        return evaluator.information(measure, node).factor.matrices()[0]

    @property
    def predictors(self) -> tuple[str, ...]:
        return self._roles.predictors

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._roles.parameters

    def __repr__(self) -> str:
        calls = []
        for name, options in self._recipe:
            listing = ", ".join(f"{key}={getattr(v, '__name__', None) or repr(v)}" for key, v in options.items())
            calls.append(f"{name}({listing})")
        return ("" if calls[0].startswith("Model") else "Model.") + ".".join(calls)

    @property
    def _names(self) -> ModelNames:
        return ModelNames(self.predictors, self.parameters, self._roles.constants)

    def _fit_target(self, categories: Categories) -> FitTarget:
        return FitTarget.of(self._names, {**self._recipe[0][1], **self._as_regressed}, self._levels, categories)

    def _design_without_space(self, given: Any) -> Design:
        """Only the design itself can then tell the numbers of named levels."""
        return design_without_space(given, self.predictors, self._texts())

    def _record(self, constructor: str, first: dict[str, Any], **rest: Any) -> None:
        """Keep the call that made this model, for printing and saving."""
        roles = {
            "predictors": self.predictors,
            "parameters": self.parameters if self._normal is None else self._normal.declarable_parameters,
            "constants": self._roles.constants or None,
        }
        self._recipe = [
            (constructor, {key: value for key, value in (first | roles | rest).items() if value is not None})
        ]

    def _texts(self) -> list[str]:
        """Every formula that the model was given."""
        options = [value for key, value in self._recipe[0][1].items() if key in FORMULAS]
        return [text for value in options for text in leaves(value) if isinstance(text, str)]

    def _with_categories(self, categories: inputs.Categories) -> "Model":
        """The model with the names of levels in its formulas replaced by their numbers."""
        if not any(mark in text for text in self._texts() for mark in "'\""):
            return self

        def coded(value: Any) -> Any:
            return rewritten(value, lambda text: syntax.with_codes(text, categories))

        (constructor, options), *rest = self._recipe
        return Model._replayed(
            [(constructor, {k: coded(v) if k in FORMULAS else v for k, v in options.items()}), *rest]
        )

    @classmethod
    def _replayed(cls, recipe: Sequence[tuple[str, dict[str, Any]]]) -> "Model":
        (constructor, options), *rest = recipe
        constructors: dict[str, Any] = {
            "Model": cls,
            "from_information": cls.from_information,
            "from_ode": cls.from_ode,
        }
        model = constructors[constructor](**options)
        for method, options in rest:
            model = ADJUSTMENTS[method](model, **options)
        return model

    def _in_units_of(self, sigma: float) -> "Model":
        """The model whose information, over σ², is that at the dispersion σ².

        That is this model, unless it has a random intercept whose variance does not grow with σ².
        """
        model = self._information_model
        if not isinstance(model, RandomIntercept) or isinstance(model.family, Gaussian):
            return self
        *first, (method, options) = self._recipe
        return Model._replayed([*first, (method, options | {"variance": model.variance / sigma**2})])

    def _state(self, stated: NormalStatement) -> None:
        self._normal = stated
        self._roles, self._information_model = stated.assembled()

    def _with_normal_errors(self, method: str) -> NormalStatement:
        done = [name for name, _ in self._recipe[1:]]
        if method in done:
            raise ValueError(f"{method} has been applied to this model already. Give all of it in one call.")
        if self._normal is None or {"random_intercept", "small_sample"} & set(done):
            raise ValueError(f"{method} needs a model with a mean, and without random_intercept or small_sample.")
        if others := [own.family for own in self._normal.spec.each if own.family != "gaussian"]:
            raise ValueError(
                f"{method} needs a gaussian response, not a {others[0]} one. If it is about normal, give its variance= "
                "in place of the family, or for a shift between clusters use random_intercept."
            )
        return self._normal

    def _with_parameters_for(self, constants: Sequence[str]) -> "Model":
        """Its first call again, with these constants as its last parameters."""
        constructor, options = self._recipe[0]
        kept = {name: value for name, value in self._roles.constants.items() if name not in constants}
        assert self._normal is not None
        declared = self._normal.declarable_parameters
        return Model._replayed([(constructor, options | {"constants": kept, "parameters": (*declared, *constants)})])

    def _extended(self, stated: NormalStatement, method: str, options: dict[str, Any]) -> Self:
        result = self._adjusted(self._information_model, method, options)
        result._state(stated)
        return result

    def _unadjusted(self, method: str) -> MeanModel | DistributionModel:
        if not isinstance(self._information_model, MeanModel | DistributionModel):
            raise ValueError(
                f"{method} needs a model with a mean, and one that has no other adjustment. Its variance must be the "
                "same formula for all responses, without parameters of its own."
            )
        return self._information_model

    def _adjusted(self, adjusted: InformationModel, method: str, options: dict[str, Any]) -> Self:
        result = copy.copy(self)
        result._information_model, result._recipe = adjusted, [*self._recipe, (method, options)]
        return result


ADJUSTMENTS: dict[str, Callable[..., Model]] = {
    method.__name__: method
    for method in (Model.population, Model.correlated, Model.random_intercept, Model.small_sample)
}


def _listed(parameters: Names | None) -> tuple[str, ...] | None:
    return None if parameters is None else inputs.names(parameters, "parameters")
