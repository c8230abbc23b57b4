"""What a design should be good at. Pass one of these, or a letter for one without arguments, as ``criterion=``."""

from icaopt.criteria.compound import Compound, Probability
from icaopt.criteria.custom import Custom
from icaopt.criteria.determinant import D, Ds, R
from icaopt.criteria.discrimination import KL, T
from icaopt.criteria.linear import A, C, I, L
from icaopt.criteria.maxima import E, G
from icaopt.criteria.target_dose import TargetDose

__all__ = ["KL", "A", "C", "Compound", "Custom", "D", "Ds", "E", "G", "I", "L", "Probability", "R", "T", "TargetDose"]
