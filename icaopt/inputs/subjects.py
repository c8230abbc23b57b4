"""A long table, with one row for each sample and a column that says whose it is, as one row for each subject.

Run sheets have this form, and so have NONMEM's data sets. These also have rows for doses, which are no samples.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icaopt.arrays import Array, Index, Mask
from icaopt.errors import warn_of_ambiguity
from icaopt.inputs.columns import Column, folded
from icaopt.inputs.naming import counted
from icaopt.inputs.schedules import MOST_SERIES, Schedule, Scheduled
from icaopt.inputs.tables import Categories, InputTable, passed_over
from icaopt.inputs.tallies import COUNTS

SUBJECTS = ("subject", "subject_number", "id")
RESPONSES = ("response_number", "response", "dvid")
SHEET_NUMBERS = ("group", "group_number", "sample", "sample_number")  # they follow from the other columns
TIME = "time"
EVENT_FLAGS = ("evid", "mdv")  # NONMEM's event type and "missing dependent variable": both are 0 for a sample
AMOUNT = "amt"  # without those flags, a row with an amount is a dose
NONMEM_EMPTY = "."


def from_long(
    table: InputTable,
    sampled: str,
    predictors: Sequence[str],
    categories: Categories | None,
    repeats: Array | None,
    responses: int = 1,
) -> Scheduled | None:
    """None if no column tells the subjects apart. ``repeats`` says how often each row counts, if not once.

    The model has at least so many ``responses``. A table that numbers them need not have a row for the last.
    """
    every = [*table.columns, *table.index_columns]
    subject = _first_titled(SUBJECTS, every, predictors)
    if subject is None:
        return None
    has_own_title = any(folded(column.title) == folded(sampled) for column in every)
    time = None if has_own_title else _first_titled([TIME], every, predictors)
    selection = table.select([time.title if time and name == sampled else name for name in predictors], "predictor")
    response = _response_column(selection.spare)
    is_sample, flags = _samples_among_events(selection.spare, len(table))
    if not is_sample.any():
        raise ValueError(f"{table.what} has no sample: by its column {flags[0].title!r}, every row is another event.")

    rows = np.flatnonzero(is_sample).repeat(1 if repeats is None else repeats[is_sample].astype(int))
    columns = {name: column.subset(rows) for name, column in zip(predictors, selection.columns, strict=True)}
    subjects = subject.subset(rows)
    subjects.require_filled()
    _, first_rows, owners = np.unique(subjects.values, return_index=True, return_inverse=True)
    for name, column in columns.items():
        if name != sampled:
            _require_constant(column, _comparable(column, name, categories), subjects, first_rows[owners], sampled)
    which_response = None if response is None else response.subset(rows)
    schedules = _schedules(columns[sampled].numbers(), owners, which_response, responses)

    remarks = [f"subjects from the column {subject.title!r}", *selection.remarks]
    if time is not None:
        remarks.append(f"{time.title!r} is {sampled}")
    if response is not None:
        remarks.append(f"responses from the column {response.title!r}")
    if not is_sample.all():
        remarks.append(f"{counted(int((~is_sample).sum()), 'row')} without a sample passed over")
    unused = [column for column in selection.spare if column not in (subject, response, *flags)]
    remarks += passed_over([column for column in unused if folded(column.title) not in SHEET_NUMBERS])
    if count := _first_titled(COUNTS, unused):
        warn_of_ambiguity(
            f"Each value of {table.what}[{subject.title!r}] was taken as one subject, and the column {count.title!r} "
            f"was not used. If it counts subjects, give one row for each group, with a list of times; if not, drop it."
        )

    by_subject = {name: replace(column.subset(first_rows), title=name) for name, column in columns.items()}
    short = InputTable(table.what, list(by_subject.values()), level_numbers=table.level_numbers)
    return Scheduled.of_rows(short, sampled, [by_subject[sampled]], schedules)._replace(remarks=remarks)


def _first_titled(titles: Sequence[str], columns: Sequence[Column], predictors: Sequence[str] = ()) -> Column | None:
    """In the order of ``titles``, and never a predictor's own."""
    free = [title for title in titles if title not in map(folded, predictors)]
    return next((column for title in free for column in columns if folded(column.title) == title), None)


def _response_column(spare: Sequence[Column]) -> Column | None:
    """The one that says which response was sampled. Under the title "response", a table may hold the results."""
    for title in RESPONSES:
        column = _first_titled([title], spare)
        if column is not None and (title != "response" or _holds_response_numbers(column)):
            return column
    return None


def _holds_response_numbers(column: Column) -> bool:
    if column.holds_names:
        raise ValueError(
            f"{column.owner}[{column.title!r}] holds names. If they say which response was sampled, number them from 1 "
            "in the order of the model's responses; if they were measured, rename the column or drop it."
        )
    if not column.holds_numbers or column.is_empty.any():
        return False
    return bool(np.isin(column.numbers(), np.arange(1, MOST_SERIES + 1)).all())


def _samples_among_events(spare: Sequence[Column], size: int) -> tuple[Mask, list[Column]]:
    """Whether each row is a sample, and the columns that say so."""
    flags = [column for column in spare if folded(column.title) in EVENT_FLAGS]
    flags = flags or [column for column in spare if folded(column.title) == AMOUNT]
    is_sample = np.ones(size, bool)
    for column in flags:
        cells = [0.0 if cell in (None, NONMEM_EMPTY) else cell for cell in column.cells()]
        is_sample &= replace(Column.of_cells(column.title, column.owner, cells), rows=column.rows).numbers() == 0
    return is_sample, flags


def _comparable(column: Column, name: str, categories: Categories | None) -> Array:
    """Numbers that are equal for cells that mean the same. ``categories`` are those of the space, if there is one."""
    if categories is not None:
        return column.as_read(categories.get(name))
    column.require_filled()
    return column.numbers() if column.holds_numbers else column.values


def _require_constant(column: Column, values: Array, subjects: Column, first_row: Index, sampled: str) -> None:
    """``first_row`` is, for each row, the first of the same subject."""
    differs = values != values[first_row]
    if differs.any():
        row, cells = int(np.argmax(differs)), column.cells()
        subject, one, other = map(_in_words, (subjects.cells()[row], cells[first_row[row]], cells[row]))
        raise ValueError(
            f"{column.owner}[{column.title!r}] is both {one} and {other} for {subjects.title} {subject}, but only "
            f"{sampled} may change within a subject. Correct it; or if these are different subjects, number them apart."
        )


def _in_words(cell: float | str) -> str:
    return repr(cell).removesuffix(".0")


def _schedules(times: Array, owners: Index, response: Column | None, responses: int) -> list[Schedule]:
    """That of each subject, from the time, the subject and the response of each sample."""
    numbers, series_count = np.ones(len(times), int), 1
    if response is not None:
        response.numbers()
        if not _holds_response_numbers(response):
            raise ValueError(
                f"{response.owner}[{response.title!r}] must number the responses from 1, in the order of the model's."
            )
        numbers = response.numbers().astype(int)
        least = 1 if folded(response.title) == "dvid" else 2  # a run sheet has this column only for several series
        series_count = max(int(numbers.max()), least, responses)
    lists: list[list[list[float]]] = [[[] for _ in range(series_count)] for _ in range(owners.max() + 1)]
    for time, owner, number in zip(times.tolist(), owners.tolist(), numbers.tolist(), strict=True):
        lists[owner][number - 1].append(time)
    return [tuple(map(tuple, schedule)) for schedule in lists]
