"""Reading the small JSON files that describe a machine."""

import json
from pathlib import Path
from typing import Any

from superplan.errors import InputError

MAX_FILE_BYTES = 1_000_000


def read_json(path: Path, what: str, remedy: str = "check its path") -> Any:
    """The content of a JSON file in UTF-8, -16 or -32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError):
        raise InputError(f"The {what} {str(path)!r} cannot be opened; {remedy}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path.name!r} is over 1 MB, too large for a {what}; {remedy}.")
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"The {what} {path.name!r} is not valid JSON; mend it at line {error.lineno}, "
            f"column {error.colno}."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"The {what} {path.name!r} is not JSON text; save it as UTF-8.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise InputError(f"The file gives {key[:40]!r} twice; keep one of them.")
        entries[key] = value
    return entries
