"""Every known numerical error, as a deduction from the bound."""

from typing import NamedTuple

from icaopt.tolerances import validity


class ErrorBudget(NamedTuple):
    """Each entry is a share of efficiency that one error may hide. It is paid for by inflating max h."""

    prior_cubature: float = 0.0  # the nodes only approximate a prior
    local_optima: float = 0.0  # a standardized criterion's local optima are themselves only certified
    prior_tails: float = 0.0  # the nodes stop short of its far tails
    criterion_quadrature: float = 0.0  # the I-criterion's mean over its region is approximated
    peak_location: float = 0.0  # a peak may lie against a slanting jump
    model_rows: float = 0.0  # the rows of information have an error, magnified by their collinearity
    derivatives: float = 0.0  # numerical ones, as measured at the support and at the peaks
    tangent_rounding: float = 0.0  # as measured on the design itself
    proof: float = 0.0  # by which the bound that intervals give is lower than that of the search
    rounding: float = validity.ROUNDING_ERROR  # of all other sums

    @property
    def discretization(self) -> float:
        """The errors that come from using finitely many nodes and points, and steps of finite length."""
        of_nodes = self.prior_cubature + self.prior_tails + self.local_optima
        return of_nodes + self.criterion_quadrature + self.peak_location + self.derivatives

    def efficiency_bound(self, max_height: float) -> float:
        """1/max h, with max h inflated by every entry. It is 0 if the errors are too large to be estimated."""
        if not self.discretization < validity.MAX_TRUSTED_ERROR:
            return 0.0
        inflation = 1 + self.discretization + self.rounding + self.model_rows
        return float(1 / (max_height * (1 + self.tangent_rounding) * (1 + self.proof) * inflation))
