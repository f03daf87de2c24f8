"""What the commands print. Results go to standard output, and all else to standard error."""

import json
import os
import sys
from collections.abc import Collection, Iterable, Sequence
from enum import IntEnum
from typing import Self

_BAR_CELLS = 24


class Status(IntEnum):
    DONE = 0
    REFUSED = 2
    GOAL_MISSED = 3
    INTERRUPTED = 130  # As shells report SIGINT and SIGPIPE.
    PIPE_CLOSED = 141


def printable(text: str) -> str:
    """One line with no control characters, which a name from a file may hold."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")


def print_json(content: object) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(rows: Sequence[Sequence[str]], numbers: Collection[int] = ()) -> None:
    """Print aligned columns. Those in `numbers` are set to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.rjust(width) if index in numbers else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


class ProgressBar:
    """One line that redraws itself on a terminal, and is erased at the end. Elsewhere, nothing."""

    def __init__(self) -> None:
        self._visible = sys.stderr.isatty()
        self._line = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._line:
            self._draw("")

    def show(self, fraction: float, text: str) -> None:
        if not self._visible:
            return
        fraction = min(max(fraction, 0.0), 1.0)
        bar = ("#" * round(fraction * _BAR_CELLS)).ljust(_BAR_CELLS, "-")
        # A line that wraps cannot be redrawn.
        line = f"[{bar}] {fraction:4.0%} {printable(text)}"[: _columns() - 1]
        if line != self._line:
            self._draw(line)

    def _draw(self, line: str) -> None:
        # Spaces erase on every console, where an escape sequence does not.
        before, self._line = self._line, line
        sys.stderr.write(f"\r{line.ljust(len(before))}" + ("" if line else "\r"))
        sys.stderr.flush()


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except OSError:  # On Windows, NUL claims to be a terminal.
        return 80
