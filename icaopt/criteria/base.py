"""What a criterion must give: its value and its gradient in M. Sensitivity, bound and polish follow."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from icaopt.arrays import Array
from icaopt.criteria.scales import Scale
from icaopt.criteria.statement import Part
from icaopt.information.evaluator import AveragedProbability, InformationEvaluator
from icaopt.information.matrices import Information
from icaopt.space import Space

# Values of `CriterionFunction.hessian_factor`. The first two are exact. The rest lie between, so the third is
# within a factor of 2. They bear on speed only.
LOG_DETERMINANT_HESSIAN = 1.0
LINEAR_HESSIAN = 2.0
INTERMEDIATE_HESSIAN = 1.6

# With constant targets K, a criterion may be log det KᵀM⁻¹K or tr KᵀM⁻¹K. An exchange of runs then has a closed form.
ClosedForm = Literal["determinant", "trace"]


class Smoothing(NamedTuple):
    """Rounds off a criterion where it has no gradient. With all defaults the criterion is exact."""

    ridge: float = 0.0  # this much of the reference information is added, so that M is never singular
    softness: float = 0.0  # a maximum becomes the norm of power 1/softness
    minorant: bool = False  # ... or the mean weighted as that norm would; it never exceeds the maximum
    coarse: bool = False  # a maximum over a domain may be read off a coarse grid


EXACT = Smoothing()
COARSE = Smoothing(coarse=True)


class Score(NamedTuple):
    """Values, and if asked for G = −∂ψ/∂M = W (Σ_c sign_c root_c root_cᵀ) Wᵀ, with M⁻¹ = W Wᵀ."""

    value: Array  # (batch,)
    root: Array | None = None  # (column, c, batch)
    signs: Array | None = None  # (c, batch); all +1 if None, which only a homogeneous criterion may say


class CriterionFunction(ABC):
    """ψ(M, θ) for one model. The attributes are all that the algorithms know of it."""

    scale: Scale
    least_rank: int  # of an M on which it can be finite
    convex = True  # and falling as M grows; without that there is no bound
    is_maximum = False  # so it has no gradient at a tie
    fits_a_rival = False  # so it is no function of M, and each value takes a search of its own
    hessian_factor: float | None = None  # its Hessian is about this times tr(G dM M⁻¹ dM); None if unknown
    closed_form: ClosedForm | None = None
    quadrature_error = 0.0  # the share by which a quadrature inside it may put the value off
    known_optimum: float | None = None  # the best value at any one node, where theory gives it
    averages: tuple[AveragedProbability, ...] = ()  # what it needs in M beside the information
    width = 1  # about how many vectors it whitens for one value; sets the size of batches
    statement: tuple[Part, ...] | None = None  # ψ written out, in the order of its root's columns; None if it is code

    def for_one_descent(self) -> "CriterionFunction":
        """The same, except that a soft maximum may be approximated from the answers for the designs before."""
        return self

    def prepare(self, theta: Array) -> Any:
        """Whatever depends on the nodes, (parameter, node), and not on the design."""
        return None

    @abstractmethod
    def score(self, information: Information, prepared: Any, smoothing: Smoothing, with_gradient: bool) -> Score:
        pass


class CriterionContext(NamedTuple):
    """What a criterion may consult as it is tied to a problem."""

    evaluator: InformationEvaluator
    space: Space  # as the user stated it
    test_sample: Callable[[], Array]  # parameter vectors apart from the evaluator's sample, to test rules on
    of_predictions: InformationEvaluator | None = None  # at single settings, if the evaluator's rows are of whole runs


class Criterion(ABC):
    """What a design should be good at. Every criterion's value is minimised."""

    _label: str  # its letter or name
    _formula: str  # its value at one parameter vector, for printing

    @abstractmethod
    def _function_for(self, context: CriterionContext) -> CriterionFunction:
        pass

    @property
    def _formula_of_a_total(self) -> str:
        """The same with past runs, where M is that of all runs together."""
        return self._formula

    def _parts(self) -> list[tuple["Criterion", float]]:
        return []

    def _readings(self, predictors: tuple[str, ...], space: Space) -> list[str]:
        """What is inferred in reading its arguments for a problem."""
        return [reading for part, _ in self._parts() for reading in part._readings(predictors, space)]

    def _options(self) -> dict[str, Any]:
        """The arguments that would make this criterion again."""
        return {}

    def __repr__(self) -> str:
        listing = ", ".join(f"{key}={getattr(v, '__name__', None) or repr(v)}" for key, v in self._options().items())
        return f"{type(self).__name__}({listing})"
