"""One column of a user's table: numbers or names, with the place of each cell for messages."""

import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.errors import warn_of_ambiguity
from icaopt.inputs.naming import suggestion

NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
NUMBER_WITH_COMMA = re.compile(r"[+-]?[0-9][0-9. ]*,[0-9][0-9.,]*([eE][+-]?[0-9]+)?")
INVISIBLE = "\ufeff\u200b"  # a byte-order mark, and a space of no width
GUARDED = re.compile(r"'(?=\s*[=+\-@＝＋－＠])")  # the apostrophe that keeps a spreadsheet from running a cell
EMPTY_TEXTS = ("", "nan", "<NA>")  # the last two are what pandas makes of an empty cell that it turns into text
TRUTH_VALUES = {"true": 1.0, "false": 0.0}


def cleaned(text: str) -> str:
    """A cell or a title without what typing and spreadsheets put around it."""
    text = text.strip().strip(INVISIBLE).strip()
    return text[1:].strip() if GUARDED.match(text) else text


def folded(text: str) -> str:
    """The same, whatever the letter case."""
    return unicodedata.normalize("NFKC", cleaned(text)).casefold()


def number_in(text: str) -> float | None:
    """The number that a text spells, if it spells one."""
    plain = cleaned(text).replace("−", "-")
    return float(plain) if NUMBER.fullmatch(plain) else None


@dataclass(frozen=True, eq=False)
class Column:
    """Nothing is refused until the column is used, since a table may hold any others."""

    title: str
    owner: str  # the argument that holds it, such as "past"
    values: Array  # (row,): the numbers, or the place of each cell among ``texts``; NaN in an empty cell
    texts: tuple[str, ...] | None = None  # the distinct cells of a column of text, in order of first appearance
    rows: Index | None = None  # (row,): the place of each in the user's table, if that is known
    foreign: str | None = None  # the type of its cells, if they are neither numbers nor text
    as_typed: Mapping[str, str] = field(default_factory=dict)  # the first spelling of each of ``texts``
    lists: tuple[Any, ...] | None = None  # its cells, if any of them is a list; ``values`` has the place of each

    @classmethod
    def of_numbers(cls, title: str, owner: str, values: Array) -> "Column":
        return cls(title, owner, np.array(values, float), rows=np.arange(len(values)))

    @classmethod
    def of_cells(cls, title: str, owner: str, cells: Sequence[Any]) -> "Column":
        """From Python objects of any kind."""
        rows = np.arange(len(cells))
        cells = [cell if isinstance(cell, str) or not _is_empty(cell) else None for cell in cells]
        kinds = set(map(type, cells)) - {type(None)}
        may_hold_lists = any(hasattr(kind, "__len__") and not issubclass(kind, str) for kind in kinds)
        if may_hold_lists and any(map(is_list, cells)):
            values = np.where([cell is None for cell in cells], np.nan, rows)
            return cls(title, owner, values, rows=rows, foreign="list", lists=tuple(cells))
        for kind in kinds:
            if not issubclass(kind, str | numbers.Number | np.bool_) or issubclass(kind, complex | np.timedelta64):
                values = np.array([np.nan if cell is None else 0.0 for cell in cells])
                return cls(title, owner, values, rows=rows, foreign=kind.__name__)
        if not any(issubclass(kind, str) for kind in kinds):
            return cls.of_numbers(title, owner, np.array([np.nan if cell is None else cell for cell in cells], float))

        text_of = {cell: cleaned(str(cell)) for cell in dict.fromkeys(cells) if cell is not None}
        texts = tuple(text for text in dict.fromkeys(text_of.values()) if text not in EMPTY_TEXTS)
        places = {text: place for place, text in enumerate(texts)}
        place_of = {cell: places.get(text, np.nan) for cell, text in text_of.items()}
        as_typed = {text: str(cell) for cell, text in reversed(text_of.items())}
        return cls(
            title, owner, np.array([place_of.get(cell, np.nan) for cell in cells], float), texts, rows, None, as_typed
        )

    @classmethod
    def of_codes(cls, title: str, owner: str, values: Array, codes: Mapping[str, float] | None) -> "Column":
        """From numbers, which stand for named levels if there are ``codes``."""
        if codes is None:
            return cls(title, owner, values)
        used, places = np.unique(values, return_inverse=True)
        names = {code: name for name, code in codes.items()}
        return cls(title, owner, places.astype(float), tuple(names[code] for code in used.tolist()))

    @property
    def is_empty(self) -> Mask:
        return np.isnan(self.values)

    def subset(self, keep: Mask | Index) -> "Column":
        """With some of its rows."""
        return replace(self, values=self.values[keep], rows=None if self.rows is None else self.rows[keep])

    def cells(self) -> list[Any]:
        """As plain numbers, text or lists, with None for an empty one."""
        entries = self.texts if self.lists is None else self.lists
        return [
            None if np.isnan(value) else value if entries is None else entries[int(value)]
            for value in self.values.tolist()
        ]

    # ---- Reading it

    @property
    def holds_numbers(self) -> bool:
        """Whether every cell that is not empty is a number, perhaps as text."""
        return self.foreign is None and all(number_in(text) is not None for text in self.texts or ())

    @property
    def holds_names(self) -> bool:
        """Whether it is text, none of which was meant as a number."""
        return bool(self.texts) and not any(map(_looks_like_a_number, self.texts or ()))

    def numbers(self) -> Array:
        """Finite numbers, or an error that names the first cell that is none."""
        self.require_filled()
        values = self.values
        if self.texts is not None:
            for place, text in enumerate(self.texts):
                if number_in(text) is None:
                    raise ValueError(f"{self._holds(text, values == place)}{_why_no_number(text)}")
            values = self._looked_up([number_in(text) for text in self.texts])
        if np.isinf(values).any():
            raise ValueError(
                f"{self._holds(float(values[np.isinf(values)][0]), np.isinf(values))}; give finite numbers."
            )
        return values

    def codes(self, levels: Mapping[str, float]) -> Array:
        """The numbers that stand for its cells, where ``levels`` has the number of each name."""
        self.require_filled()
        if self.texts is None:
            return self._codes_of_numbers(levels)
        codes = []
        for place, text in enumerate(self.texts):
            level = _level_named(text, levels)
            code = number_in(text) if level is None else levels[level]
            if code not in levels.values():
                raise ValueError(
                    f"{self._holds(text, self.values == place)}, but the space has no such level of {self.title}."
                    f"{suggestion(text, levels)} Its levels are {', '.join(map(repr, levels))}."
                )
            codes.append(code)
        return self._looked_up(codes)

    def as_read(self, levels: Mapping[str, float] | None) -> Array:
        """Its `codes` if it has named levels, and else its `numbers`."""
        return self.numbers() if levels is None else self.codes(levels)

    def _codes_of_numbers(self, levels: Mapping[str, float]) -> Array:
        """A CSV reader turns the names '1' and 'True' into numbers. Any other number is a level's own."""
        spelt = {_number_or_truth(name): code for name, code in levels.items()}
        used, places = np.unique(self.values, return_inverse=True)
        if not all(value in spelt for value in used.tolist()):
            return self.values
        by_name = np.array([spelt[value] for value in used.tolist()])
        if (by_name != used).any() and np.isin(used, list(levels.values())).all():
            warn_of_ambiguity(
                f"{self.owner}[{self.title!r}] holds numbers, which were taken as the names of the levels "
                f"{', '.join(map(repr, levels))} and not as the numbers that stand for them. Give them as text."
            )
        return by_name[places]

    def _looked_up(self, for_each_text: Sequence[Any]) -> Array:
        return np.array(for_each_text, float)[self.values.astype(int)]

    def require_filled(self, otherwise: str = "") -> None:
        name = f"{self.owner}[{self.title!r}]"
        if self.lists is not None:
            raise ValueError(f"{name} must be one column of numbers or names; got {list(self.lists)!r:.80}.")
        if self.foreign is not None:
            raise TypeError(
                f"{name} holds values of the type {self.foreign}. Give numbers or names; for a date or a duration, "
                f"the days or hours since a start.{otherwise}"
            )
        if self.is_empty.any():
            hint = " (pandas reads the names NA and None as empty, unless keep_default_na=False.)" if self.texts else ""
            place = self._where(self.is_empty)
            raise ValueError(f"{name} has no value{place}. Fill it in, or drop that row.{hint}{otherwise}")

    def _holds(self, cell: Any, is_there: Mask) -> str:
        return f"{self.owner}[{self.title!r}] holds {cell!r:.40}{self._where(is_there)}"

    def _where(self, is_there: Mask) -> str:
        return "" if self.rows is None else f" in {row_in_words(int(self.rows[np.argmax(is_there)]))}"


def row_in_words(place: int) -> str:
    return f"row {place + 1} (the first below the header is row 1)"


def is_list(cell: Any) -> bool:
    """Whether a cell holds several entries, as a list, a tuple, a range, a set or an array does."""
    return isinstance(cell, list | tuple | range | set | frozenset) or getattr(cell, "ndim", 0) > 0


def _is_empty(cell: Any) -> bool:
    """None, NaN, and pandas' NA and NaT."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(cell, numbers.Number) and cell != cell


def _looks_like_a_number(text: str) -> bool:
    return number_in(text) is not None or NUMBER_WITH_COMMA.fullmatch(text) is not None


def _why_no_number(text: str) -> str:
    if NUMBER_WITH_COMMA.fullmatch(text):
        return (
            ", whose comma may mark decimals or thousands. Say which when you read the file, as with "
            "pandas.read_csv(..., decimal=',') or thousands=','."
        )
    return ", where a number is needed. Correct it; if the column holds names, give them with Levels([...])."


def _number_or_truth(name: str) -> float | None:
    return TRUTH_VALUES.get(folded(name), number_in(name))


def _level_named(text: str, levels: Mapping[str, float]) -> str | None:
    """The one level that is spelt so: exactly, but for spaces, but for the case, or as a number."""
    if text in levels:
        return text
    for spelling in (cleaned, folded, number_in):
        alike = [level for level in levels if spelling(text) is not None and spelling(level) == spelling(text)]
        if len(alike) == 1:
            return alike[0]
    return None
