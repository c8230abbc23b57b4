"""Imports large packages quickly."""

import gc
import importlib
import sys
from types import ModuleType


def heavy(name: str) -> ModuleType:
    """A module that brings in SymPy or numba, with the garbage collector paused: it would take a fifth of the time."""
    paused = name not in sys.modules and gc.isenabled()
    if paused:
        gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        if paused:
            gc.enable()
