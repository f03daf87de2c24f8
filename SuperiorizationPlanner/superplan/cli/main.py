"""Run one command, and turn however it ends into an exit status."""

import contextlib
import ctypes
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from superplan.base import InputError
from superplan.cli.arguments import parse_arguments
from superplan.cli.terminal import OUT_OF_MEMORY, Status, tell, write_results

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8  # From malloc.h.


def console() -> int:
    """`main` for a process of its own, which may be set up for speed."""
    # Our matrix products are small, and BLAS's threads would only spin. It reads this on import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make many objects that live to the end. Searching them for cycles, as they
    # load and again at exit, would take a tenth of a run.
    gc.set_threshold(200_000)
    _reuse_memory()
    status = main()
    gc.freeze()
    return status


def _reuse_memory() -> None:
    """Have glibc keep one heap for all threads and all sizes, and not shrink it.

    It would hand each large array back to the system, which then clears every page for the next.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in ((_M_ARENA_MAX, 1), (_M_MMAP_MAX, 0), (_M_TRIM_THRESHOLD, 2**28)):
            mallopt(option, value)


def main(argv: Sequence[str] | None = None) -> int:
    # Results are held back, so that a failure to print them is never taken for another.
    results = io.StringIO()
    try:
        with contextlib.redirect_stdout(results):
            status = _run(sys.argv[1:] if argv is None else argv)
    finally:  # Help leaves by SystemExit.
        failure = write_results(results.getvalue())
    return int(failure or status)


def _run(argv: Sequence[str]) -> Status:
    try:
        arguments = parse_arguments(argv)
        # Imported only now, so that help and mistyped options do not wait for NumPy.
        command = importlib.import_module(f"superplan.cli.{arguments.command}")
        return Status(command.run(arguments))
    except InputError as error:
        tell(f"Error: {error}")
        return Status.REFUSED
    except MemoryError:
        tell(f"Error: {OUT_OF_MEMORY}")
        return Status.REFUSED
    except KeyboardInterrupt:
        tell("Interrupted.")
        return Status.INTERRUPTED
