"""The module's files, as its CMakeLists.txt must list them. Run this file to update that list.

Slicer packages only what is listed, and CMake's own globbing would miss a new file until the
project is configured again.
"""

import re
from pathlib import Path

MODULE = Path(__file__).resolve().parents[2] / "SuperiorizationPlanner"
LISTS = ("MODULE_PYTHON_SCRIPTS", "MODULE_PYTHON_RESOURCES")


def needed(module=MODULE):
    """The scripts and the resources, each as sorted relative paths."""
    paths = (path.relative_to(module) for path in module.rglob("*") if path.is_file())
    names = sorted(
        path.as_posix()
        for path in paths
        if path.name != "CMakeLists.txt"
        and not any(part == "__pycache__" or part.startswith(".") for part in path.parts)
    )
    scripts = [name for name in names if name.endswith(".py")]
    return scripts, [name for name in names if name not in scripts]


def listed(module=MODULE):
    text = (module / "CMakeLists.txt").read_text()
    return tuple(re.search(_pattern(name), text)[1].split() for name in LISTS)


def update(module=MODULE):
    path = module / "CMakeLists.txt"
    text = path.read_text()
    for name, files in zip(LISTS, needed(module), strict=True):
        lines = "".join(f"  {file}\n" for file in files)
        text = re.sub(_pattern(name), f"set({name}\n{lines}  )", text)
    path.write_text(text, newline="\n")


def _pattern(name):
    return rf"set\({name}\s([^)]*)\)"


if __name__ == "__main__":
    update()
