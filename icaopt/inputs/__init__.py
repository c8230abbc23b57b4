"""Checks that turn what users type into plain numbers, with errors that name the cause and the fix."""

from icaopt.inputs.columns import Column
from icaopt.inputs.frames import is_frame, is_table
from icaopt.inputs.naming import (
    aligned,
    choice,
    counted,
    describe,
    is_named,
    is_text,
    listed,
    named,
    names,
    order,
    require_known,
    suggestion,
    vector,
)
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
from icaopt.inputs.tables import Categories, InputTable, read_table

__all__ = [
    "Categories",
    "Column",
    "InputTable",
    "aligned",
    "array",
    "choice",
    "counted",
    "covariance_root",
    "describe",
    "flag",
    "fraction",
    "integer",
    "interval",
    "is_frame",
    "is_named",
    "is_number",
    "is_table",
    "is_text",
    "listed",
    "named",
    "names",
    "number",
    "order",
    "positive",
    "probabilities",
    "read_table",
    "require_known",
    "suggestion",
    "vector",
]
