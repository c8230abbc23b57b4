"""Migrates the documents of format 1.

That format kept values by name in JSON objects, and relied on their order in one place that bears on the numbers: a
joint prior's matrix, and any vector given as a list, follow the order of the names in its first vector. But a JSON
object has no order (RFC 8259), and formatters and databases change it. Which order was meant can then be told only by
trying them against the saved value.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from icaopt.storage import schema
from icaopt.storage.codec import decode
from icaopt.storage.damage import Place
from icaopt.storage.schema import KIND

MAX_ORDERS = 24  # that are tried; these are all the orders of four names


def is_reordered(document: dict[str, Any]) -> bool:
    """Whether the objects that were written in a fixed order have lost it."""
    fixed = [
        (document, schema.DOCUMENT),
        (document["certificate"], schema.CERTIFICATE),
        (document["problem"], schema.PROBLEM),
    ]
    for found, keys in fixed:
        if [key for key in found if key in keys] != [key for key in keys if key in found]:
            return True
    return any(next(iter(found)) != KIND for _, found in _objects(document["problem"]) if KIND in found)


class Readings:
    """The different problems that a file can stand for, each as an entry of format 2; the likeliest comes first."""

    def __init__(self, problem: dict[str, Any], is_reordered: bool) -> None:
        self._problem = problem
        self._is_reordered = is_reordered
        self._parameters = _parameters(problem)
        self._orders: dict[Place, list[list[str]]] = {}  # for the first vector of each joint prior that goes by name
        self.is_complete = True  # whether there can be no other reading
        for place, entry in _objects(problem):
            if (key := _first_vector(entry)) is not None:
                found = list(entry[key])
                self._orders[*place, key], are_all = _distinct_orders(entry, self._likeliest(found), found)
                self.is_complete &= are_all
        count = math.prod(map(len, self._orders.values()))
        self.is_complete &= count <= MAX_ORDERS
        self.is_ambiguous = count > 1

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for choice in itertools.islice(itertools.product(*self._orders.values()), MAX_ORDERS):
            chosen = dict(zip(self._orders, choice, strict=True))
            yield {key: self._migrated(entry, (key,), chosen) for key, entry in self._problem.items()}

    def _likeliest(self, names: list[str]) -> list[str]:
        return _sorted(names, self._parameters) if self._is_reordered else names

    def _migrated(self, value: Any, place: Place, chosen: dict[Place, list[str]]) -> Any:
        """With values by name as lists of pairs."""

        def inner(key: Any) -> Any:
            return self._migrated(value[key], (*place, key), chosen)

        if isinstance(value, list):
            return [inner(i) if isinstance(entry, dict | list) else entry for i, entry in enumerate(value)]
        if not isinstance(value, dict):
            return value
        holds_a_call = len(place) >= 3 and place[-3] == "calls"
        if KIND in value or holds_a_call or len(value) < 2:
            return {key: inner(key) for key in value}
        order = chosen.get(place) or self._likeliest(list(value))
        return {KIND: "mapping", "items": [[key, inner(key)] for key in order]}


def worst_cases(cases: list[dict[str, float]], problem: dict[str, Any]) -> list[dict[str, float]]:
    """With the names of each in the order of the model's parameters, in which they were written."""
    names = _parameters(problem) or list(cases[0])
    return [{name: case[name] for name in _sorted(case, names)} for case in cases]


def _objects(value: Any, place: Place = ()) -> Iterator[tuple[Place, dict[str, Any]]]:
    if isinstance(value, dict):
        yield place, value
    for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(entry, dict | list):
            yield from _objects(entry, (*place, key))


def _parameters(problem: dict[str, Any]) -> list[str]:
    """Those of the model; none if it is missing."""
    calls = problem["model"].get("calls")
    return list(calls[0][1].get("parameters", [])) if calls else []


def _sorted(keys: Any, names: list[str]) -> list[str]:
    return sorted(keys, key=lambda key: (names.index(key) if key in names else len(names), key))


def _first_vector(entry: dict[str, Any]) -> str | None:
    """Its key, if the entry is a joint prior whose first vector goes by name."""
    if not entry.get(KIND, "").startswith("priors."):
        return None
    key = schema.OBJECTS[entry[KIND]][0]
    return key if isinstance(entry[key], dict) and KIND not in entry[key] else None


def _distinct_orders(prior: dict[str, Any], first: list[str], found: list[str]) -> tuple[list[list[str]], bool]:
    """Orders of its names that give different priors, and whether those are all."""
    lists = [np.array(decode(entry), float) for entry in prior.values() if isinstance(entry, list)]
    positional = [entry for entry in lists if entry.size > 1]

    def meaning(order: list[str]) -> tuple[bytes, ...]:
        by_name = np.argsort(order)
        return tuple(entry[np.ix_(*[by_name] * entry.ndim)].tobytes() for entry in positional)

    tried = [first, found, found[::-1]]
    are_few = math.factorial(len(found)) <= MAX_ORDERS
    if are_few:
        tried += map(list, itertools.permutations(first))
    else:  # a swap and a rotation generate all orders: if neither changes the prior, then none does
        tried += [[first[1], first[0], *first[2:]], [*first[1:], first[0]]]
    distinct: dict[tuple[bytes, ...], list[str]] = {}
    for order in tried:
        distinct.setdefault(meaning(order), order)
    return list(distinct.values()), are_few or len(distinct) == 1
