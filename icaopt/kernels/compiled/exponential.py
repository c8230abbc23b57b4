"""The exact solution of y' = A·y, with its derivatives by the parameters, by scaling and squaring.

Every number here is a row of *columns*: its value, then its derivative by each parameter. A product follows
(a·b)' = a·b' + a'·b, so the derivatives of exp(A·t) come with it.

A table holds A, and then exp(A·h·2ᵏ) for k = 0, 1, ... The first of those is Taylor's series, which is exact to
rounding since ‖A·h‖ is small. Any time is a sum of such steps and a remainder below h, which takes the series again.
In a system of compartments no entry of a power is negative, so each stays exact relative to its own size.

Each squaring doubles the rounding error in a slow mode. Where there are many, they are done in twice the precision.

References: Moler and Van Loan (2003), Nineteen dubious ways to compute the exponential of a matrix; Dekker (1971),
A floating-point technique for extending the available precision.
"""

import numba
import numpy as np

from icaopt.arrays import Array
from icaopt.kernels.compiled.building import floats, helper, inlined, integers, kernel

HIGH, LOW = 0, 1  # the parts of a number in twice the precision
SPLITTER = 2.0**27 + 1


@helper
def _exact_sum(a: float, b: float) -> tuple[float, float]:
    """a + b, and its rounding error."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@helper
def _exact_product(a: float, b: float) -> tuple[float, float]:
    """a·b, and its rounding error."""
    product = a * b
    a_high, b_high = SPLITTER * a - (SPLITTER * a - a), SPLITTER * b - (SPLITTER * b - b)
    a_low, b_low = a - a_high, b - b_high
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


@helper
def _add_precisely(target: Array, entry: int, column: int, high: float, low: float) -> None:
    total, error = _exact_sum(target[HIGH, entry, column], high)
    target[HIGH, entry, column], target[LOW, entry, column] = _exact_sum(
        total, error + low + target[LOW, entry, column]
    )


@helper
def _multiply_precisely(products: Array, left: Array, right: Array, factor: float, out: Array) -> None:
    """As `_multiply`, on (part, entry, column)."""
    for product in range(len(products)):
        target, a, b = products[product, 0], products[product, 1], products[product, 2]
        for column in range(out.shape[2]):
            for side in range(2 if column else 1):
                i, j = (column, 0) if side else (0, column)
                high, low = _exact_product(left[HIGH, a, i], right[HIGH, b, j])
                low += left[HIGH, a, i] * right[LOW, b, j] + left[LOW, a, i] * right[HIGH, b, j]
                scaled, error = _exact_product(high, factor)
                _add_precisely(out, target, column, scaled, error + low * factor)


@inlined
def _multiply(products: Array, left: Array, right: Array, factor: float, out: Array) -> None:
    """Add factor·left·right to ``out``, each as (entry, column). A product names an entry of each of the three."""
    for product in range(len(products)):
        target, a, b = products[product, 0], products[product, 1], products[product, 2]
        of_left, of_right = factor * left[a, 0], factor * right[b, 0]
        out[target, 0] += of_left * right[b, 0]
        for column in range(1, out.shape[1]):
            out[target, column] += of_left * right[b, column] + left[a, column] * of_right


@helper
def _clear(target: Array) -> None:
    for entry in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[entry, column] = 0.0


@helper
def _add_identity(order: int, matrix: Array) -> None:
    """The diagonal entries come first."""
    for entry in range(order):
        _add_precisely(matrix, entry, 0, 1.0, 0.0)


@helper
def _copy(source: Array, target: Array) -> None:
    for entry in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[entry, column] = source[entry, column]


@helper
def _set_product(products: Array, left: Array, right: Array, factor: float, is_precise: bool, out: Array) -> None:
    _clear(out[HIGH])
    _clear(out[LOW])
    if is_precise:
        _multiply_precisely(products, left, right, factor, out)
    else:
        _multiply(products, left[HIGH], right[HIGH], factor, out[HIGH])


@helper
def _tabulate_one(series: Array, squaring: Array, sizes: Array, step: float, work: Array, table: Array) -> None:
    """``work`` holds A, and then two matrices of zeros."""
    order, terms, is_precise = sizes[0], sizes[1], len(table) > sizes[2]
    matrix, power, following = work[0], work[1], work[2]
    _copy(matrix[HIGH], table[0])
    if len(table) == 1:
        return
    _add_identity(order, power)
    for term in range(terms, 0, -1):  # Horner's rule
        _set_product(series, matrix, power, step / term, is_precise, following)
        _add_identity(order, following)
        power, following = following, power
    _copy(power[HIGH], table[1])
    for level in range(2, len(table)):
        _set_product(squaring, power, power, 1.0, is_precise, following)
        power, following = following, power
        _copy(power[HIGH], table[level])


@kernel(
    *(integers(2), floats(2), integers(2), integers(2), integers(1)), *(floats(1), integers(1), floats(3, written=True))
)
def tabulate(
    places: Array, terms: Array, series: Array, squaring: Array, sizes: Array, steps: Array, first: Array, out: Array
) -> None:
    """Fill the tables in ``out``, (matrix, entry, column). Table i runs from first[i] up to first[i + 1].

    Its A is the sum of ``terms``, (term, table), each at an entry and a column in ``places``. ``sizes`` holds the
    order of A, the number of terms in Taylor's series, and the length of table beyond which precision is doubled.
    """
    work = np.empty((3, 2, out.shape[1], out.shape[2]))
    for table in range(len(steps)):
        work.fill(0.0)
        for term in range(len(places)):
            _add_precisely(work[0], places[term, 0], places[term, 1], terms[term, table], 0.0)
        _tabulate_one(series, squaring, sizes, steps[table], work, out[first[table] : first[table + 1]])


@helper
def _propagate_one(
    by_matrix: Array, by_power: Array, terms: int, table: Array, step: float, time: float, work: Array
) -> None:
    """Move the state that ``work`` holds first on by ``time``."""
    state, following, spare = work[0], work[1], work[2]
    length = step * 2.0 ** (len(table) - 2)
    for level in range(len(table) - 1, 0, -1):
        if time >= length:
            time -= length
            _clear(following)
            _multiply(by_power, table[level], state, 1.0, following)
            _copy(following, state)
        length /= 2
    if time == 0:
        return
    _copy(state, following)
    for term in range(terms, 0, -1):
        _copy(state, spare)
        _multiply(by_matrix, table[0], following, time / term, spare)
        following, spare = spare, following
    _copy(following, state)


@kernel(
    *(integers(2), integers(2), numba.int64, floats(3), integers(2), floats(1), floats(3)),
    *(integers(1), floats(1), integers(1), floats(2, written=True)),
)
def propagate(
    by_matrix: Array,
    by_power: Array,
    terms: int,
    tables: Array,
    bounds: Array,
    steps: Array,
    starts: Array,
    segments: Array,
    elapsed: Array,
    wanted: Array,
    out: Array,
) -> None:
    """Fill ``out``, (wanted state·column, request), with the state at a time ``elapsed`` into each of ``segments``.

    A segment has a state at its start, (state, column), a step h, and the ``bounds`` of its table.
    """
    columns = starts.shape[2]
    work = np.empty((3, starts.shape[1], columns))
    for request in range(len(segments)):
        segment = segments[request]
        _copy(starts[segment], work[0])
        table = tables[bounds[segment, 0] : bounds[segment, 1]]
        _propagate_one(by_matrix, by_power, terms, table, steps[segment], elapsed[request], work)
        for i in range(len(wanted)):
            for column in range(columns):
                out[i * columns + column, request] = work[0, wanted[i], column]
