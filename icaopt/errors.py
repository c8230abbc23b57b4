"""The library's own error and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class ModelError(ValueError):
    """The model cannot be read, or cannot work on the given space and parameter values.

    Examples
    --------
    >>> import icaopt
    >>> try:
    ...     icaopt.Model("a + 2x", predictors="x")
    ... except icaopt.ModelError as error:
    ...     print(error)
    Cannot read the formula: an operator is missing; write 2*x for a product.
        a + 2x
             ^
    """


class ConvergenceWarning(UserWarning):
    """A search ended before its bound reached ``target_elb``. The result's ``message`` says why.

    Examples
    --------
    >>> import warnings, icaopt
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", icaopt.ConvergenceWarning)
    """


class InputWarning(UserWarning):
    """An input can be read in two ways, or had to be cut. The message says what was taken, and how to change that.

    Examples
    --------
    >>> import warnings, icaopt
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", icaopt.InputWarning)
    """


@contextmanager
def errors_about(subject: str | None) -> Iterator[None]:
    """A refusal in this block begins by naming its subject, if there is one."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if subject is not None and len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (f"{subject}: {error.args[0]}",)
        raise


def warn_of_ambiguity(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=caller_level())


def caller_level() -> int:
    """The ``stacklevel`` at which a warning from the calling function points at the user's own line."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("icaopt", "numpy"):
        frame, level = frame.f_back, level + 1
    return level
