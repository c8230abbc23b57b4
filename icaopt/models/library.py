"""Ready-made models. Each is an ordinary `Model`; print one to see its formula and its names."""

from icaopt import inputs
from icaopt.models import compartments
from icaopt.models.doses import Dose
from icaopt.models.model import Model
from icaopt.models.options import Censoring


def logistic() -> Model:
    """Binary response with location ``a`` and slope ``b``.

    >>> logistic().parameters
    ('a', 'b')
    """
    return Model("b*(x - a)", "x", "a b", family="binomial", link="logit")


def power_logistic(s: float) -> Model:
    """The logistic probability raised to a known power ``s``.

    >>> power_logistic(0.2).parameters
    ('a', 'b')
    """
    return Model("expit(b*(x - a))**s", "x", "a b", family="binomial", constants={"s": inputs.positive(s, "s")})


def logistic_two_factor() -> Model:
    """Binary response in ``x1`` and ``x2`` with their interaction.

    >>> logistic_two_factor().parameters
    ('b0', 'b1', 'b2', 'b3')
    """
    return Model("b0 + b1*x1 + b2*x2 + b3*x1*x2", "x1 x2", family="binomial", link="logit")


def logistic_four_parameter() -> Model:
    """A sigmoid in the log dose ``x``, of height ``theta1`` above ``theta4``.

    >>> logistic_four_parameter().parameters
    ('theta1', 'theta2', 'theta3', 'theta4')
    """
    return Model("theta1 / (1 + exp(theta2*x + theta3)) + theta4", "x")


def exponential_offset() -> Model:
    """a + exp(−b·x).

    >>> exponential_offset().parameters
    ('a', 'b')
    """
    return Model("a + exp(-b*x)", "x")


def exponential_decay() -> Model:
    """a·exp(−b·x).

    >>> exponential_decay().parameters
    ('a', 'b')
    """
    return Model("a * exp(-b*x)", "x")


def log_linear() -> Model:
    """theta0 + theta1·log(x + theta2).

    >>> log_linear().parameters
    ('theta0', 'theta1', 'theta2')
    """
    return Model("theta0 + theta1 * log(x + theta2)", "x")


def emax() -> Model:
    """e0 + emax·x/(ed50 + x).

    >>> emax().parameters
    ('e0', 'emax', 'ed50')
    """
    return Model("e0 + emax*x / (ed50 + x)", "x")


def sigmoid_emax() -> Model:
    """From ``b1`` at dose 0 to ``b2``, half way at ``b3``, with Hill slope ``b4``.

    >>> sigmoid_emax().parameters
    ('b1', 'b2', 'b3', 'b4')
    """
    return Model("b1 + (b2 - b1) * x**b4 / (x**b4 + b3**b4)", "x", "b1 b2 b3 b4")


def michaelis_menten() -> Model:
    """V·x/(Km + x).

    >>> michaelis_menten().parameters
    ('V', 'Km')
    """
    return Model("V*x / (Km + x)", "x")


def mixed_inhibition() -> Model:
    """Enzyme kinetics in the substrate ``S`` and the inhibitor ``I``.

    >>> mixed_inhibition().parameters
    ('V', 'Km', 'Kic', 'Kiu')
    """
    return Model("V*S / (Km*(1 + I/Kic) + S*(1 + I/Kiu))", "S I")


def alcohol_kinetics() -> Model:
    """The rate of catalytic dehydration, b3·x1/(1 + b1·x1 + b2·x2).

    >>> alcohol_kinetics().parameters
    ('b1', 'b2', 'b3')
    """
    return Model("b3*x1 / (1 + b1*x1 + b2*x2)", "x1 x2", "b1 b2 b3")


def one_compartment(
    dose: float | str = 1.0,
    route: str = "oral",
    *,
    duration: float | str | None = None,
    every: float | str | None = None,
    count: int | None = None,
    steady_state: bool = False,
    variance: str | float | None = None,
) -> Model:
    """The concentration at time ``t``, with elimination ``ke``, volume ``V`` and, for an oral dose, absorption ``ka``.

    ``route`` is "oral", "bolus" or "infusion". The first dose is at time 0, and the other options are those of `Dose`.
    A name in place of ``dose``, ``duration`` or ``every`` makes it a predictor. ``variance`` is as in `Model`.

    >>> one_compartment(dose=100).parameters
    ('ka', 'ke', 'V')
    >>> one_compartment(100, "infusion", duration="T", every=12, count=4).predictors
    ('t', 'T')
    """
    regimen = compartments.Regimen(dose, route, duration, every, count, steady_state).checked()
    if isinstance(regimen.dose, float) and regimen.as_dose() == Dose("gut", regimen.dose):
        formula = "dose*ka / (V*(ka - ke)) * (exp(-ke*t) - exp(-ka*t))"
        parameters = compartments.with_those_of(variance, ["ka", "ke", "V"], ["t", "dose"])
        return Model(formula, "t", parameters, constants={"dose": regimen.dose}, family="gaussian", variance=variance)
    return compartments.model({"central": "- ke*central"}, ["ke", "V"], regimen, variance)


def two_compartment(
    dose: float | str = 1.0,
    route: str = "oral",
    *,
    duration: float | str | None = None,
    every: float | str | None = None,
    count: int | None = None,
    steady_state: bool = False,
    variance: str | float | None = None,
) -> Model:
    """As `one_compartment`, with a second one that is entered at the rate ``k12`` and left at the rate ``k21``.

    >>> two_compartment(100, "bolus").parameters
    ('ke', 'k12', 'k21', 'V')
    """
    regimen = compartments.Regimen(dose, route, duration, every, count, steady_state).checked()
    rates = {"central": "- (ke + k12)*central + k21*peripheral", "peripheral": "k12*central - k21*peripheral"}
    return compartments.model(rates, ["ke", "k12", "k21", "V"], regimen, variance)


def polynomial(degree: int) -> Model:
    """b0 + b1·x + … up to ``degree``.

    >>> polynomial(2).parameters
    ('b0', 'b1', 'b2')
    """
    return Model(_polynomial("b", degree), "x")


def censored_exponential(time: float, degree: int = 1, censoring: str = "fixed") -> Model:
    """Exponential lifetimes whose log hazard is a polynomial in ``x``.

    They are censored at ``time`` ("fixed"), or at a time that is uniform up to it ("random"). An
    observation's information is in proportion to the chance of seeing its event.

    >>> censored_exponential(30, degree=2).parameters
    ('beta0', 'beta1', 'beta2')
    """
    ends: dict[str, Censoring] = {"fixed": "time", "random": {"uniform": "time"}}
    log_hazard = _polynomial("beta", degree)
    model = Model(
        f"-({log_hazard})",  # the location of log life
        "x",
        family="weibull",
        scale=1,
        censoring=inputs.choice(censoring, ends, "censoring"),
        constants={"time": inputs.positive(time, "time")},
    )
    model._as_regressed = {"formula": log_hazard}
    return model


def _polynomial(letter: str, degree: int) -> str:
    powers = range(2, inputs.integer(degree, "degree", 1) + 1)
    return " + ".join([f"{letter}0", f"{letter}1*x", *(f"{letter}{i}*x**{i}" for i in powers)])
