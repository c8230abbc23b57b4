"""What each key of a file holds, for those entries that no public constructor checks as typed input."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from icaopt import inputs
from icaopt.aim import Aim
from icaopt.design import Design
from icaopt.records import evidence
from icaopt.solvers.base import Solver
from icaopt.storage import schema
from icaopt.storage.damage import Damage

LONGEST_SHOWN = 60  # characters, of an entry in a message


class Shape(NamedTuple):
    words: str
    fits: Callable[[Any], bool]
    is_whole: bool = False  # JSON has one kind of number, so 3 may come as 3.0


def instance(kind: type, words: str) -> Shape:
    return Shape(words, lambda value: isinstance(value, kind))


def or_null(shape: Shape) -> Shape:
    return Shape(f"{shape.words}, or null", lambda value: value is None or shape.fits(value), shape.is_whole)


def either(first: Shape, second: Shape) -> Shape:
    return Shape(f"{first.words}, or {second.words}", lambda value: first.fits(value) or second.fits(value))


def list_of(shape: Shape, plural: str) -> Shape:
    return Shape(f"a list of {plural}", lambda value: isinstance(value, list) and all(map(shape.fits, value)))


def by_name(shape: Shape, plural: str) -> Shape:
    return Shape(f"{plural} by name", lambda value: isinstance(value, dict) and all(map(shape.fits, value.values())))


def row(*shapes: Shape) -> Shape:
    def fits(value: Any) -> bool:
        is_of_full_length = isinstance(value, list) and len(value) == len(shapes)
        return is_of_full_length and all(shape.fits(entry) for shape, entry in zip(shapes, value, strict=True))

    return Shape(f"a list of {', then '.join(shape.words for shape in shapes)}", fits)


def whole_from(least: int) -> Shape:
    def fits(value: Any) -> bool:
        return inputs.is_number(value) and value % 1 == 0 and value >= least

    return Shape(f"a whole number of at least {least}", fits, is_whole=True)


def _is_missing(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get(schema.MISSING), str)


def _is_a_piece(value: Any) -> bool:
    """An object of the library's, or the description of one that could not be saved."""
    return _is_missing(value) or not isinstance(value, str | int | float | list | dict | None)


ANY = Shape("anything", lambda _: True)
TEXT = instance(str, "text")
FLAG = instance(bool, "true or false")
LIST = instance(list, "a list")
OBJECT = instance(dict, "an object")
DESIGN = instance(Design, "a design")
NUMBER = Shape("a number", inputs.is_number)
SHARE = Shape("a number from 0 to 1", lambda value: inputs.is_number(value) and 0 <= value <= 1)
NUMBERS = list_of(NUMBER, "numbers")
ROW_OR_ROWS = Shape(
    "a list of numbers, or one such list for each arm",
    lambda value: NUMBERS.fits(value) or (list_of(NUMBERS, "").fits(value) and len(set(map(len, value))) == 1),
)
TEXTS = list_of(TEXT, "texts")
VALUES = by_name(NUMBER, "numbers")
EVIDENCE = Shape(
    f"one of {', '.join(evidence.KINDS)} for some of the parts {', '.join(evidence.PARTS)}",
    lambda value: (
        isinstance(value, dict) and all(key in evidence.PARTS and value[key] in evidence.KINDS for key in value)
    ),
)
CALL_NAME = Shape("a name", lambda value: isinstance(value, str) and value in schema.MODEL_CALLS)
PIECE = Shape(f'an object with the key "{schema.KIND}" or "{schema.MISSING}"', _is_a_piece)

Shapes = Mapping[str, Shape]

DOCUMENT: Shapes = {
    "certificate": OBJECT,
    "converged": FLAG,
    "message": TEXT,
    "parts": LIST,
    "problem": OBJECT,
    "search": OBJECT,
    "history": list_of(OBJECT, "objects"),
}
CERTIFICATE: Shapes = {
    "design": DESIGN,
    "value": NUMBER,
    "value_error": NUMBER,
    "elb": or_null(SHARE),
    "max_sensitivity": or_null(NUMBER),
    "peak": or_null(ROW_OR_ROWS),
    "worst_cases": or_null(list_of(by_name(NUMBER, "numbers"), "objects with numbers by name")),
    "measure": or_null(NUMBERS),
    "worst_efficiency": or_null(NUMBER),
    "approach": TEXT,
    "criterion": TEXT,
    "meaning": TEXT,
    "no_bound": or_null(TEXT),
    "readings": TEXTS,
    "evidence": or_null(EVIDENCE),
    "evidence_remark": or_null(TEXT),
    "witness": or_null(OBJECT),
    "caveat": or_null(TEXT),
    "free_design": or_null(DESIGN),
    "free_efficiency": or_null(SHARE),
    "rivals": or_null(
        list_of(row(TEXT, VALUES, VALUES, NUMBER), "lists, each of an aim, two sets of values and a number")
    ),
}
SEARCH: Shapes = {
    "solver": instance(Solver, "a solver"),
    "k": or_null(whole_from(1)),
    "target": SHARE,
    "seed": whole_from(0),
    "prove": or_null(FLAG),
}
STEP: Shapes = {
    "iteration": whole_from(0),
    "value": NUMBER,
    "mean_value": NUMBER,
    "elb": or_null(SHARE),
    "design": DESIGN,
}
AIMS = either(
    list_of(instance(Aim, "an aim"), "aims"), Shape(f'an object with the key "{schema.MISSING}"', _is_missing)
)
PROBLEM: Shapes = dict.fromkeys(schema.MAY_HOLD_CODE, PIECE) | {"aims": AIMS}
PARTS = list_of(
    either(row(TEXT, NUMBER, NUMBER), row(TEXT, NUMBER, NUMBER, SHARE)),
    "lists, each of a label, a weight and an efficiency",
)
OBJECTS: Mapping[str, Shapes] = {
    "Design": {
        "points": list_of(NUMBERS, "lists of numbers"),
        "weights": NUMBERS,
        "names": or_null(TEXTS),
        "levels": or_null(by_name(by_name(NUMBER, "numbers"), "the numbers of named levels")),
        "runs": or_null(whole_from(1)),
        "times": or_null(by_name(list_of(list_of(NUMBERS, "series"), "groups"), "each group's lists of times")),
    },
    "Model": {"calls": list_of(row(CALL_NAME, OBJECT), "pairs, each of a constructor's name and its arguments")},
    "scipy.stats": {"name": TEXT, "args": LIST, "kwds": OBJECT},
    "float": {"text": Shape('"inf", "-inf" or "nan"', lambda value: value in ("inf", "-inf", "nan"))},
    "mapping": {"items": list_of(row(ANY, ANY), "pairs, each of a key and a value")},
}


def require_keys(what: str, given: Iterable[str], known: Iterable[str], needed: Iterable[str] = ()) -> None:
    given, known = list(given), list(known)
    for key in sorted(set(given).difference(known)):
        hint = inputs.suggestion(key, set(known).difference(given))
        raise Damage(f"{what} has the key {key!r:.40}, which the format does not{hint and '.'}{hint}", (key,))
    for key in needed:
        if key not in given:
            raise Damage(f"the entry {key!r} is missing from {what}")


def require_shapes(entries: Mapping[str, Any], shapes: Shapes) -> None:
    for key, shape in shapes.items():
        if key in entries and not shape.fits(entries[key]):
            found = json.dumps(entries[key], ensure_ascii=False, default=repr)
            shown = found if len(found) <= LONGEST_SHOWN else f"{found[:LONGEST_SHOWN]} and so on"
            raise Damage(f"{key!r} must be {shape.words}, not {shown}", (key,))
