"""Reading the small JSON files that describe a machine."""

import json
from pathlib import Path
from typing import Any

from superplan.errors import InputError
from superplan.tables import read_text


def read_json(path: Path, what: str) -> Any:
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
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
