"""Run the command line in this process, as a shell would see it."""

import contextlib
import io
from typing import NamedTuple

from superplan.cli.main import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def superplan(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Ran(status, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """The one line with which the command refuses."""
    ran = superplan(*arguments)
    assert (ran.status, ran.out) == (2, ""), ran
    assert ran.err.startswith("Error: ") and ran.err.endswith(".\n"), ran.err
    assert ran.err.count("\n") == 1, ran.err
    return ran.err
