"""Checks that turn what users type into plain numbers, with errors that name the cause and the fix."""

from icaopt.inputs.naming import choice, describe, is_named, named, names, order, require_known, suggestion, vector
from icaopt.inputs.numbers import (
    array,
    covariance_root,
    flag,
    fraction,
    integer,
    interval,
    is_number,
    number,
    positive,
    probabilities,
)
from icaopt.inputs.tables import Categories, aligned, coded_columns, columns, is_table, is_text

__all__ = [
    "Categories",
    "aligned",
    "array",
    "choice",
    "coded_columns",
    "columns",
    "covariance_root",
    "describe",
    "flag",
    "fraction",
    "integer",
    "interval",
    "is_named",
    "is_number",
    "is_table",
    "is_text",
    "named",
    "names",
    "number",
    "order",
    "positive",
    "probabilities",
    "require_known",
    "suggestion",
    "vector",
]
