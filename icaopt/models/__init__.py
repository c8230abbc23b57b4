"""Ready-made models. Only the names in ``__all__`` are public; the modules here hold the kinds of model."""

from icaopt.models.library import (
    alcohol_kinetics,
    censored_exponential,
    emax,
    exponential_decay,
    exponential_offset,
    log_linear,
    logistic,
    logistic_four_parameter,
    logistic_two_factor,
    michaelis_menten,
    mixed_inhibition,
    one_compartment,
    polynomial,
    power_logistic,
    sigmoid_emax,
    two_compartment,
)

__all__ = [
    "alcohol_kinetics",
    "censored_exponential",
    "emax",
    "exponential_decay",
    "exponential_offset",
    "log_linear",
    "logistic",
    "logistic_four_parameter",
    "logistic_two_factor",
    "michaelis_menten",
    "mixed_inhibition",
    "one_compartment",
    "polynomial",
    "power_logistic",
    "sigmoid_emax",
    "two_compartment",
]
