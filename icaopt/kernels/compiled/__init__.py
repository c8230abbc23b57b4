"""The numba loops. None specialises on a model or a size: each is compiled once and cached on disk."""

from icaopt.kernels.compiled.arithmetic import replay
from icaopt.kernels.compiled.bounded_steps import choose_limits, form_least_squares, scale_to_unit_diagonal
from icaopt.kernels.compiled.matrices import add_forms, add_rows, add_rows_to_one, substitute
from icaopt.kernels.compiled.stencils import add_within_points, fit_quadratics, place_stencils

__all__ = [
    "add_forms",
    "add_rows",
    "add_rows_to_one",
    "add_within_points",
    "choose_limits",
    "fit_quadratics",
    "form_least_squares",
    "place_stencils",
    "replay",
    "scale_to_unit_diagonal",
    "substitute",
]
