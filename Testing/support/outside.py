"""Other people's programs, which check our files. CI has them, so there a missing one fails."""

import importlib.util
import os
import shutil
import subprocess

import pytest


def _absent(name):
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    stop(f"{name} is not installed.")


def run(program, *arguments):
    if shutil.which(program) is None:
        _absent(program)
    command = [program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120)


def package(name):
    if importlib.util.find_spec(name) is None:
        _absent(name)
    return importlib.import_module(name)


def dicom_errors(path, kind):
    """What dciodvfy calls an error in a file that it must recognise as `kind`, such as RTDose."""
    lines = run("dciodvfy", path).stderr.splitlines()
    assert kind in lines, lines
    return [line for line in lines if line.startswith(("Error", "Abort"))]
