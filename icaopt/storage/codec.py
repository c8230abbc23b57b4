"""The library's objects to JSON values and back."""

import math
from typing import Any

import numpy as np

from icaopt.storage import shapes
from icaopt.storage.damage import Damage, within
from icaopt.storage.kinds import KINDS, Arguments, kind_of, required_arguments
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
    if isinstance(value, dict) and _is_plain_object(value):
        return {key: encode(entry) for key, entry in value.items()}

    kind = kind_of(value)
    if kind is None:
        raise Unsavable(
            f"A file cannot hold {value!r:.80}. If that is a new solver, register it with "
            "icaopt.storage.kinds.register_solver, and save again."
        )
    arguments = {key: argument for key, argument in kind.arguments(value).items() if argument is not None}
    shapes.require_keys(kind.name, arguments, kind.keys)
    return {KIND: kind.name, **{key: encode(argument) for key, argument in arguments.items()}}


def _is_plain_object(value: dict[Any, Any]) -> bool:
    """Whether a JSON object can hold it. That has no order, whereas the order of a user's names may matter."""
    has_no_order = len(value) < 2 or isinstance(value, Arguments)
    return has_no_order and all(isinstance(key, str) and key != KIND for key in value)


def decode(value: Any) -> Any:
    """A fault is raised as `Damage`, with its place within ``value``."""
    if isinstance(value, list):
        return [_decode_at(i, entry) if _holds_objects(entry) else entry for i, entry in enumerate(value)]
    if not isinstance(value, dict):
        return value
    entries = {key: _decode_at(key, entry) for key, entry in value.items() if key != KIND}
    if KIND not in value:
        return entries
    if not isinstance(value[KIND], str) or value[KIND] not in KINDS:
        raise Damage(f"it holds an object of the unknown kind {value[KIND]!r:.40}", (KIND,))
    kind = KINDS[value[KIND]]
    shapes.require_keys(kind.name, entries, kind.keys, required_arguments(kind.construct))
    shapes.require_shapes(entries, shapes.OBJECTS.get(kind.name, {}))
    return kind.construct(**entries)


def _holds_objects(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(map(_holds_objects, value)))


def _decode_at(key: str | int, value: Any) -> Any:
    with within(key):
        return decode(value)
