"""Shares the evaluation of a costly model among processes or a user's own pool."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_POOL: ContextVar[Any] = ContextVar("pool", default=None)


@contextmanager
def in_use(workers: Any) -> Iterator[None]:
    yield
