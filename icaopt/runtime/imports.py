"""Imports large packages quickly."""

import gc
import importlib
import sys
from types import ModuleType


def heavy(name: str) -> ModuleType:
    """A module of SymPy's, numba's or SciPy's size, with the garbage collector kept off its many new objects.

    Collecting would take a fifth of the time.
    """
    if name in sys.modules or not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        if not gc.get_freeze_count():  # this pair moves them to the oldest generation unscanned
            gc.freeze()
            gc.unfreeze()
        gc.enable()
