"""Certified optimal experimental designs for nonlinear models.

Start with `locally`, `minimax`, `bayes` or `robust`; use `Problem` to judge a design of your own.
"""

from icaopt import criteria, models, priors
from icaopt.api import bayes, locally, minimax, robust
from icaopt.certificate import Certificate
from icaopt.design import Design
from icaopt.errors import ConvergenceWarning, ModelError
from icaopt.ica.minimize import minimize
from icaopt.models.model import Model
from icaopt.problem import Problem
from icaopt.result import Result
from icaopt.solvers.imperialist import ICA
from icaopt.solvers.run import Step
from icaopt.space import Levels, Space
from icaopt.uncertainty.bayes import Bayes
from icaopt.uncertainty.finite import Local, Robust
from icaopt.uncertainty.minimax import Minimax

__version__ = "0.1.0"

__all__ = [
    "ICA",
    "Bayes",
    "Certificate",
    "ConvergenceWarning",
    "Design",
    "Levels",
    "Local",
    "Minimax",
    "Model",
    "ModelError",
    "Problem",
    "Result",
    "Robust",
    "Space",
    "Step",
    "bayes",
    "criteria",
    "locally",
    "minimax",
    "minimize",
    "models",
    "priors",
    "robust",
]
