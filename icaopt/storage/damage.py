"""What is wrong with a file, and in which of its entries."""

from collections.abc import Iterator
from contextlib import contextmanager

Place = tuple[str | int, ...]  # the keys and the positions in lists that lead to an entry

SYMPTOMS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


class Damage(ValueError):
    def __init__(self, cause: str, place: Place = ()) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place

    def as_sentence(self) -> str:
        """The cause, ended so that more can follow. That of a formula has lines of its own."""
        if "\n" in self.cause:
            return f"{self.cause}\n"
        return f"{self.cause} " if self.cause.endswith((".", "?", ".)")) else f"{self.cause}. "


@contextmanager
def within(*place: str | int) -> Iterator[None]:
    """Whatever goes wrong in this block is put down to the entry at ``place``."""
    try:
        yield
    except Damage as damage:
        raise Damage(damage.cause, place + damage.place) from None
    except SYMPTOMS as error:
        raise Damage(_cause(error), place) from None


def _cause(error: Exception) -> str:
    """The library's own checks raise whole sentences. Python's messages speak of code that the user has not seen."""
    if isinstance(error, RecursionError):
        return "its entries are nested too deeply"
    text = str(error)
    is_our_own = isinstance(error, ValueError | TypeError) and text.endswith((".", "?", ".)", "^"))
    return text if is_our_own else "an entry is not of the kind or the size that belongs there"


def spelled(place: Place) -> str:
    """Such as ``history[2].design``."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step:.40}" for step in place).removeprefix(".")
