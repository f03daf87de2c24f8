"""Put a set of files into a folder: all of them, or none."""

import contextlib
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from superplan.errors import InputError

_STAGING_PREFIX = ".superplan-partial-"
# No write takes this long, so an older staging folder is that of a process that was killed.
_ABANDONED_SECONDS = 3600


def check_folder(folder: Path, new: Iterable[str], replaced: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot take the files called `new` once `replaced` are gone."""
    nearest = _nearest_existing(folder)
    if not os.path.isdir(nearest):  # noqa: PTH112 (Path.is_dir can raise)
        raise InputError(f"{nearest} is not a folder; choose another place for the output.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"The folder {nearest} cannot be written to; choose another.")
    for name in sorted(set(new) - set(replaced)):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} already exists and will not be replaced; "
                "move it or choose another folder."
            )


def publish(files: Mapping[str, bytes], folder: Path, replaced: Sequence[str] = ()) -> list[Path]:
    """Write `files`, given by relative name, in place of the existing files called `replaced`.

    Everything is first written to a hidden folder. A new `folder` then appears in one step. In an
    existing one, all of `replaced` leave, last first, before `files` enter, last last. So even a
    kill never leaves old files beside new ones, and the last name is there only in a whole set.
    """
    check_folder(folder, files, replaced)
    # A folder that is reached through "missing/.." would never come to exist.
    target = Path(os.path.realpath(folder))
    home = _nearest_existing(target)
    staging = home / f"{_STAGING_PREFIX}{secrets.token_hex(4)}"
    done = False
    try:
        _remove_abandoned(home)
        staging.mkdir()
        below = target.relative_to(home)
        for name, content in files.items():
            _write(staging / "new" / below / name, content)
        if below.parts:
            _move_all([(staging / "new" / below.parts[0], home / below.parts[0])])
        else:
            leaving = [(target / name, staging / "old" / name) for name in reversed(replaced)]
            _move_all(leaving + [(staging / "new" / name, target / name) for name in files])
        done = True
    except OSError as error:
        cause = error.strerror or "the system refused"
        if _holds_files(staging / "old"):
            raise InputError(
                f"Writing to {folder} failed ({cause}) and could not be undone; "
                f"take the earlier files from {staging / 'old'} and choose another folder."
            ) from error
        raise InputError(
            f"Nothing was written to {folder} ({cause}); "
            "free some space, close its files in other programs, or choose another folder."
        ) from error
    finally:
        # If even the undoing failed, the staging folder has the only copy of the old files.
        if done or not _holds_files(staging / "old"):
            shutil.rmtree(staging, ignore_errors=True)
    _remove_emptied(target, replaced)
    return [folder / name for name in files]


def _nearest_existing(path: Path) -> Path:
    path = path.absolute()
    return next((place for place in (path, *path.parents) if os.path.lexists(place)), path)


def _holds_files(folder: Path) -> bool:
    return any(names for _, _, names in os.walk(folder))


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Even here, a file that a kill cuts short never has the name of a whole one.
    partial = path.with_name(f"{path.name}.part")
    with partial.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # Some disks only now report that they are full.
    partial.rename(path)


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Rename each pair's first to its second, or undo the renames made so far."""
    done: list[tuple[Path, Path]] = []
    try:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            if os.path.lexists(destination):
                raise FileExistsError(0, f"another program has just made {destination.name}")
            done.append((source, destination))
            source.rename(destination)
    except BaseException:
        for source, destination in reversed(done):
            if not os.path.lexists(source) and os.path.lexists(destination):
                destination.rename(source)
        raise


def _remove_abandoned(home: Path) -> None:
    for staging in home.glob(f"{_STAGING_PREFIX}*"):
        with contextlib.suppress(OSError):
            if time.time() - staging.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(staging)


def _remove_emptied(folder: Path, replaced: Iterable[str]) -> None:
    for parent in {(folder / name).parent for name in replaced} - {folder}:
        with contextlib.suppress(OSError):  # It still holds something.
            parent.rmdir()
