"""Shares the evaluation of a model among threads, processes or a user's own pool.

No value depends on where the work is cut, and a piece that a worker fails to return is computed here.
So the result is that of a serial run, whatever happens to the pool.
"""

import multiprocessing
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Protocol

import numpy as np

from icaopt import inputs
from icaopt.arrays import Array
from icaopt.errors import caller_level

WORTHWHILE = 1000  # the least effort, in rows of a formula, that is sent away
MAX_WORKERS_ON_WINDOWS = 61  # a pool cannot wait for more processes there
USUAL_POOL_SIZE = 8  # assumed of a user's pool that does not tell its own


class Workload(Protocol):
    """What sharing out a model needs to know of it; `InformationModel` explains each."""

    @property
    def effort(self) -> int: ...

    @property
    def integrates(self) -> bool: ...


class _Pool:
    def __init__(self, workers: Any, size: int) -> None:
        self.workers, self.size, self.warned = workers, size, False

    def map(self, function: Callable[..., Any], pieces: Sequence[tuple[Any, ...]]) -> list[Any]:
        task, results, failure = partial(_run, function), {}, None
        try:
            if isinstance(self.workers, Executor):
                futures = [self.workers.submit(task, piece) for piece in pieces]
                for i, future in enumerate(futures):
                    failure = future.exception() or failure
                    if future.exception() is None:
                        results[i] = future.result()
            elif self.workers is not None:
                results = dict(enumerate(self.workers(task, pieces)))
        except Exception as error:
            failure = error
        # A fault of the model's own recurs here, with its traceback.
        done = [results[i] if i in results else task(piece) for i, piece in enumerate(pieces)]
        if failure is not None:
            if isinstance(failure, BrokenExecutor) or not results:
                self.workers = None
            if not self.warned:
                self.warned = True
                message = f"A worker failed ({failure!r:.200}); its share was computed locally, and nothing was lost."
                warnings.warn(message, RuntimeWarning, stacklevel=caller_level())
        return done


def _run(function: Callable[..., Any], piece: tuple[Any, ...]) -> Any:
    token = _POOL.set(None)
    try:
        with np.errstate(all="ignore"):
            return function(*piece)
    finally:
        _POOL.reset(token)


_POOL: ContextVar[_Pool | None] = ContextVar("pool", default=None)


@contextmanager
def in_use(workers: Any, model: Workload) -> Iterator[None]:
    """Within this block, and in this thread, ``workers`` evaluate the model."""
    size = _usable_cores()
    with ExitStack() as stack:
        if inputs.is_number(workers):
            size = size if workers == -1 else inputs.integer(workers, "workers (or -1 for all cores)", 1)
            if sys.platform == "win32":
                size = min(size, MAX_WORKERS_ON_WINDOWS)
            workers = None if size == 1 else stack.enter_context(_own_pool(size, model))
        elif not (isinstance(workers, Executor) or callable(workers)):
            hint = " For a Dask client, pass client.get_executor()." if hasattr(workers, "get_executor") else ""
            raise TypeError(
                f"workers must be a number, a function like map, or an Executor; got {workers!r:.80}.{hint}"
            )
        else:
            size = max(size, getattr(workers, "_max_workers", USUAL_POOL_SIZE))
        stack.callback(_POOL.reset, _POOL.set(None if workers is None else _Pool(workers, size)))
        yield


def _usable_cores() -> int:
    """Those that this process may run on; a cluster's scheduler often grants a few of many."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return getattr(os, "process_cpu_count", os.cpu_count)() or 1


@contextmanager
def _start_method_left_open() -> Iterator[None]:
    """Spawning a process fixes the program's start method, even in a context of its own. This undoes that."""
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)


@contextmanager
def _own_pool(size: int, model: Workload) -> Iterator[Executor]:
    if model.effort == 1 and not model.integrates:  # NumPy releases the interpreter's lock
        with ThreadPoolExecutor(size) as threads:
            yield threads
        return
    try:
        pickle.dumps(model)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"workers={size} starts processes, which cannot receive this model ({error}). Define its functions at "
            "the top level of a module, or pass an Executor of your own."
        ) from None
    with _start_method_left_open(), ProcessPoolExecutor(size, multiprocessing.get_context("spawn")) as processes:
        yield processes


def parallel_map(function: Callable[..., Any], pieces: Sequence[tuple[Any, ...]]) -> list[Any]:
    """``function(*piece)`` for each piece."""
    pool = _POOL.get()
    return [function(*piece) for piece in pieces] if pool is None or len(pieces) < 2 else pool.map(function, pieces)


def evaluate(function: Callable[[Array, Array], Array], x: Array, theta: Array, model: Workload) -> Array:
    """``function(x, theta)``, which works entry by entry, cut along the nodes or else along its longest axis."""
    pool = _POOL.get()
    if pool is None or model.integrates:
        return function(x, theta)
    shape = np.broadcast(x[0], theta[0]).shape
    axis = -1 if shape[-1] > 1 else int(np.argmax(shape)) - len(shape)
    count = min(shape[axis], pool.size, 1 + int(np.prod(shape)) * model.effort // WORTHWHILE)
    cuts = [np.array_split(a, count, axis) if a.shape[axis] > 1 else [a] * count for a in (x, theta)]
    return np.concatenate(parallel_map(function, list(zip(*cuts, strict=True))), axis)
