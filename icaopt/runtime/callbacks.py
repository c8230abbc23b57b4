"""Users' callbacks, with the conventions of `scipy.optimize`."""

from collections.abc import Callable
from typing import Any


def asks_to_stop(callback: Callable[[Any], Any], state: Any) -> bool:
    """Call a user's callback, which may stop the run by returning True or raising StopIteration."""
    try:
        return bool(callback(state))
    except StopIteration:
        return True
