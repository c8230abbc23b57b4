"""The warning about phi(x), given once in each call of a user's, however often that call reads the formula."""

import sys

from icaopt.errors import caller_level, warn_of_ambiguity

_WARNED = "<warned of phi>"  # no variable can have this name


def warn_of_phi(spelling: str) -> None:
    # The mark is kept in the frame that the user called, so it lasts just as long as that call.
    outermost_call = sys._getframe(caller_level() - 2)
    if _WARNED in outermost_call.f_locals:
        return
    outermost_call.f_locals[_WARNED] = True
    warn_of_ambiguity(
        f"{spelling}(...) is read as the normal distribution function, though it often means the density. "
        "Write dnorm(...) for the density, and pnorm(...) or Phi(...) for the distribution function."
    )
