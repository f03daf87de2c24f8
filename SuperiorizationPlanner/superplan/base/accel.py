"""The one place that chooses between the NumPy and the numba form of a hot loop.

A package with hot loops keeps them in two modules with the same functions, `<name>_numpy` and
`<name>_numba`. Only the second uses numba, through `compiled`, and it is imported only when chosen.
"""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from types import ModuleType

DISABLE_VARIABLE = "SUPERPLAN_NO_NUMBA"

_worthwhile = ContextVar("worthwhile", default=True)


@cache
def _numba_imports() -> bool:
    try:
        importlib.import_module("numba")
    except (ImportError, OSError):  # Absent, or built for another NumPy.
        return False
    return True


@contextmanager
def numba_only_if(worthwhile: bool) -> Iterator[None]:
    """Spare small work the half second and the 100 MB that numba takes to load.

    The two forms round differently, so decide by the work alone, not by what is loaded already.
    """
    token = _worthwhile.set(worthwhile)
    try:
        yield
    finally:
        _worthwhile.reset(token)


def uses_numba() -> bool:
    """Whether the compiled loops run: numba works here and has not been turned off."""
    wanted = _worthwhile.get() and os.environ.get(DISABLE_VARIABLE, "") in ("", "0")
    return wanted and _numba_imports()


def loops(name: str) -> ModuleType:
    """The chosen form of the loops called `name`, for example `superplan.solver.sweep`."""
    return importlib.import_module(f"{name}_{'numba' if uses_numba() else 'numpy'}")
