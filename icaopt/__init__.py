"""Certified optimal experimental designs for nonlinear models.

Start with `locally`, `minimax`, `bayes` or `robust`, or with `compromise` for several models or aims. Use `Problem` to
judge a design of your own.
"""

from icaopt import criteria, models, priors
from icaopt.aim import Aim
from icaopt.api import bayes, compromise, locally, minimax, robust
from icaopt.certificate import Certificate
from icaopt.design import Design
from icaopt.errors import ConvergenceWarning, InputWarning, ModelError
from icaopt.exact import ExactDesign
from icaopt.ica.minimize import minimize
from icaopt.levels import Levels
from icaopt.limits import Limit
from icaopt.loading import load
from icaopt.models.doses import Dose
from icaopt.models.model import Model
from icaopt.precision import Precision
from icaopt.problem import Problem
from icaopt.result import Result
from icaopt.run_sheet import RunSheet
from icaopt.samples import Arms, Samples
from icaopt.simulation.study import Simulation, simulate
from icaopt.solvers.fedorov import Fedorov
from icaopt.solvers.imperialist import ICA
from icaopt.solvers.run import Step
from icaopt.space import Space
from icaopt.uncertainty.bayes import Bayes
from icaopt.uncertainty.finite import Local, Robust
from icaopt.uncertainty.minimax import Minimax

__version__ = "0.1.0"

__all__ = [
    "ICA",
    "Aim",
    "Arms",
    "Bayes",
    "Certificate",
    "ConvergenceWarning",
    "Design",
    "Dose",
    "ExactDesign",
    "Fedorov",
    "InputWarning",
    "Levels",
    "Limit",
    "Local",
    "Minimax",
    "Model",
    "ModelError",
    "Precision",
    "Problem",
    "Result",
    "Robust",
    "RunSheet",
    "Samples",
    "Simulation",
    "Space",
    "Step",
    "bayes",
    "compromise",
    "criteria",
    "load",
    "locally",
    "minimax",
    "minimize",
    "models",
    "priors",
    "robust",
    "simulate",
]
