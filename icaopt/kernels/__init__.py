"""Compiled linear algebra on batches of small matrices: arrays in, arrays out, no knowledge of models."""

from icaopt.kernels.factor import Factor, quadratic_forms

__all__ = ["Factor", "quadratic_forms"]
