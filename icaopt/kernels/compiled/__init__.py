"""The numba loops. None specialises on a model or a size: each is compiled once and cached on disk."""

from icaopt.kernels.compiled.arithmetic import replay
from icaopt.kernels.compiled.matrices import add_forms, add_rows, add_rows_to_one, add_whitened_products, substitute
from icaopt.kernels.compiled.quadratics import add_within_points, fit_quadratics, place_stencils

__all__ = [
    "add_forms",
    "add_rows",
    "add_rows_to_one",
    "add_whitened_products",
    "add_within_points",
    "fit_quadratics",
    "place_stencils",
    "replay",
    "substitute",
]
