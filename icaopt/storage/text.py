"""A file's bytes to JSON values. A fault is named in plain words, with its line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from icaopt.storage.damage import Place

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[][{},:]|[^][{},:"\s]+')
_LINE_END = re.compile(r"\r\n?|\n")
_UNFINISHED = re.compile(r'[\s\0]*(?:[-+.\w]*|"(?:[^"\\\n]|\\.)*+\\?)[\s\0]*')  # the start of one last value


class Unreadable(ValueError):
    """It is no JSON. The message is a clause with the cause, and a sentence with the fix."""


def decoded(content: bytes) -> str:
    """UTF-16, UTF-32 and a byte-order mark are detected. A code page cannot be, and is not guessed."""
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, "replace")
        where = position(before, len(before))
        if error.end == len(error.object):
            raise Unreadable(_truncated(where)) from None
        standard = error.encoding.upper()
        raise Unreadable(
            f"its encoding is not {standard}, as the byte 0x{error.object[error.start]:02X} at {where} shows. "
            "Open it in an editor, and save it as UTF-8."
        ) from None


def parsed(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            raise Unreadable(_first_repeat(text))
        return entries

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except Unreadable:
        raise
    except json.JSONDecodeError as error:
        raise Unreadable(_syntax_fault(text, error)) from None
    except RecursionError:
        raise Unreadable("its brackets are nested too deeply. Restore it from a copy.") from None
    except ValueError:
        longest = max(re.finditer(r"\d+", text), key=lambda digits: len(digits[0]))
        raise Unreadable(f"the number at {position(text, longest.start())} is too long. Correct it.") from None


def position(text: str, offset: int) -> str:
    lines = _LINE_END.split(text[:offset])
    return f"line {len(lines)}, column {len(lines[-1]) + 1}"


def locate(text: str, place: Place) -> tuple[Place, str]:
    """As much of ``place`` as the text has, and the position of that entry."""
    found: tuple[Place, int] = ((), 0)
    for here, offset in _entries(text):
        if here == place[: len(here)]:
            found = here, offset
        if here == place:
            break
    return found[0], position(text, found[1])


def _entries(text: str) -> Iterator[tuple[Place, int]]:
    """The place of each entry, with the offset of its key, or in a list that of its value."""
    place: list[Any] = []  # an int within a list, and a str within an object
    previous = ""
    for token in _TOKEN.finditer(text):
        if token[0] in ("]", "}"):
            place.pop()
        elif previous in ("[", "{", ","):
            place[-1] = place[-1] + 1 if isinstance(place[-1], int) else json.loads(token[0])
            yield tuple(place), token.start()
        if token[0] in ("[", "{"):
            place.append(-1 if token[0] == "[" else "")
        previous = token[0]


def _first_repeat(text: str) -> str:
    first: dict[Place, int] = {}
    keys = ((place, offset) for place, offset in _entries(text) if isinstance(place[-1], str))
    place, second = next((place, offset) for place, offset in keys if first.setdefault(place, offset) < offset)
    both = f"at {position(text, first[place])} and at {position(text, second)}"
    return f"the key {place[-1]!r:.40} appears twice, {both}. Keep one."


def _truncated(where: str) -> str:
    return f"it is truncated, and ends at {where}. Restore it from a copy, or solve the problem again."


def _syntax_fault(text: str, error: json.JSONDecodeError) -> str:
    before, rest = text[: error.pos].rstrip(), text[error.pos :]
    where = position(text, error.pos)
    if rest.startswith(("//", "/*", "#")):
        return f"it has a comment at {where}, which JSON does not allow. Remove it."
    if error.msg == "Extra data":
        return f"more text follows the end of the result, at {where}. Remove it, or the bracket that closes too early."
    if _UNFINISHED.fullmatch(rest):
        return _truncated(position(text, len(text.rstrip("\0").rstrip())))
    if before.endswith(",") and rest.startswith(("]", "}")):
        return f"it has a trailing comma at {position(text, len(before) - 1)}. Remove it."
    if "trailing comma" in error.msg:  # from Python 3.13 on, the place is the comma's own
        return f"it has a trailing comma at {where}. Remove it."
    if rest.startswith(",") and before.endswith((",", "[", "{")):
        return f"it has a comma too many at {where}. Remove it."
    if rest.startswith(tuple("'‘’“”„")):
        return f'it has the quotation mark {rest[0]} at {where}. Use straight double ones, as in "x".'
    if error.msg.startswith("Invalid control"):
        return f"text in quotes holds a line break or a control character at {where}. Remove it, or close the quotes."
    if "escape" in error.msg:
        return f"it has a stray backslash at {where}. Double it, or remove it."
    if error.msg.startswith("Expecting property name") and re.search(r"\d,\d", text[error.pos - 2 : error.pos + 1]):
        return f"a number has a decimal comma at {where}. Write a point, as in 0.5."
    expected = {"','": "a comma or a closing bracket", "':'": "a colon", "property": "a key in double quotes"}
    wanted = next((words for mark, words in expected.items() if mark in error.msg), "a value")
    return f"at {where} it has {rest[:12]!r}, where {wanted} belongs. Correct that, or restore it from a copy."
