"""The library's objects to JSON values and back."""

import math
from typing import Any

import numpy as np

from icaopt.storage.kinds import KINDS, kind_of, require_keys
from icaopt.storage.schema import KIND


class Unsavable(ValueError):
    """Python code, or an object that only Python code could make again."""


def encode(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list | tuple):
        is_plain = all(type(entry) is float for entry in value) and math.isfinite(sum(value))  # quick for long ones
        return list(value) if is_plain else list(map(encode, value))
    if isinstance(value, dict) and all(isinstance(key, str) and key != KIND for key in value):
        return {key: encode(entry) for key, entry in value.items()}

    kind = kind_of(value)
    if kind is None:
        raise Unsavable(
            f"A file cannot hold {value!r:.80}. If that is a new solver, register it with "
            "icaopt.storage.kinds.register_solver, and save again."
        )
    arguments = {key: argument for key, argument in kind.arguments(value).items() if argument is not None}
    require_keys(kind.name, arguments, kind.keys)
    return {KIND: kind.name, **{key: encode(argument) for key, argument in arguments.items()}}


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(entry) if isinstance(entry, list | dict) else entry for entry in value]
    if not isinstance(value, dict):
        return value
    entries = {key: decode(entry) for key, entry in value.items() if key != KIND}
    if KIND not in value:
        return entries
    if value[KIND] not in KINDS:
        raise ValueError(f"it holds an object of the unknown kind {value[KIND]!r:.40}")
    kind = KINDS[value[KIND]]
    require_keys(kind.name, entries, kind.keys)
    return kind.construct(**entries)
