"""The function that is minimised, and all that solvers, polish and certification know of a problem.

A problem is a finite set of *nodes* and a way to combine the values at them. A `Term` is a criterion on one model
at some parameter vectors, and an `Aggregator` is their mean or their maximum. An `Objective` is made of both, and
hides the models. A `NodeRefiner` exchanges its nodes for ones that judge a given design better.
"""

from icaopt.criteria.base import EXACT, Smoothing
from icaopt.objective.aggregators import Aggregator, Maximum, Mean
from icaopt.objective.objective import DesignSpace, Objective
from icaopt.objective.refinement import Estimate, FixedNodes, LocalOptima, NodeErrors, NodeRefiner, Refinement
from icaopt.objective.sensitivity import NormalizedSensitivity
from icaopt.objective.terms import Nodes, Tangent, Term, Traits

__all__ = [
    "EXACT",
    "Aggregator",
    "DesignSpace",
    "Estimate",
    "FixedNodes",
    "LocalOptima",
    "Maximum",
    "Mean",
    "NodeErrors",
    "NodeRefiner",
    "Nodes",
    "NormalizedSensitivity",
    "Objective",
    "Refinement",
    "Smoothing",
    "Tangent",
    "Term",
    "Traits",
]
