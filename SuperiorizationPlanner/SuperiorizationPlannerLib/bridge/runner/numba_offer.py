"""Installing numba, which makes the pencil beam faster, into a folder of our own.

It holds numba and llvmlite alone, and only the child process ever looks in it.
"""

import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from SuperiorizationPlannerLib.bridge.child.jobs import Job
from SuperiorizationPlannerLib.bridge.runner.child import no_window
from superplan.base import InputError
from superplan.optimise import Progress, Update
from superplan.planning import Cache

CONSENT = (
    "The pencil beam and the paper's method are faster with numba, a free compiler for Python. "
    "Download it (about 60 MB) and install it into {folder}?\n\n"
    "Slicer's own libraries stay as they are, and nothing about a patient is sent. "
    "To undo this, delete that folder."
)

_PACKAGES = ("numba", "llvmlite")
_PIP = ("-m", "pip", "--disable-pip-version-check", "--no-input", "--no-cache-dir", "--retries=1")
_TRIAL = (
    "import sys; sys.path.insert(0, sys.argv[1]); import numba, numpy; "
    "assert numba.njit(lambda a: a.sum())(numpy.arange(4)) == 6"
)


def folder_in(base: Path) -> Path:
    """Named for what a build of numba depends on, so that an updated Slicer gets its own."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    name = f"numba-{sysconfig.get_platform()}-python{python}-numpy{np.__version__}"
    return Path(base) / "SuperiorizationPlanner" / name


def obstacle() -> str | None:
    """Why numba cannot be offered on this computer, if that is known without a network."""
    intel_mac = platform.system() == "Darwin" and platform.machine() == "x86_64"
    if intel_mac and np.lib.NumpyVersion(np.__version__) >= "2.4.0":
        return "No numba fits this Slicer on macOS; planning works without it."
    if find_spec("pip") is None:
        return "This Slicer has no pip to install numba; planning works without it."
    return None


def is_installed(folder: Path) -> bool:
    return (Path(folder) / "numba" / "__init__.py").is_file()


@dataclass(frozen=True)
class InstallNumba(Job):
    """The folder appears only once the numba in it has compiled something."""

    folder: Path

    def run(self, progress: Progress, cache: Cache) -> None:
        self.clean_up()
        packages = self._staging / "packages"
        try:
            self._staging.mkdir(parents=True)
            progress(Update("Finding a numba that fits", 0))
            pins = self._fitting_versions()
            progress(Update("Downloading numba", 0.2))
            self._python(
                "numba could not be downloaded; check the network and the free disk space.",
                *(*_PIP, "install", "--only-binary=:all:", "--no-deps", "--no-compile"),
                *("--target", packages.name, *pins),
            )
            progress(Update("Trying numba", 0.8))
            self._python(
                "numba does not run on this computer; plan without it.", "-c", _TRIAL, packages.name
            )
            shutil.rmtree(self.folder, ignore_errors=True)
            packages.rename(self.folder)
        except OSError as error:
            raise InputError(
                f"numba could not be installed into {self.folder} ({error.strerror}); "
                "free some space there, or plan without it."
            ) from error
        finally:
            self.clean_up()

    def clean_up(self) -> None:
        shutil.rmtree(self._staging, ignore_errors=True)

    @property
    def _staging(self) -> Path:
        return self.folder.with_name(f"{self.folder.name}.partial")

    def _fitting_versions(self) -> list[str]:
        """The newest numba and llvmlite that accept the NumPy which Slicer has."""
        report = self._staging / "report.json"
        self._python(
            "No numba that fits this Slicer was found; check the network, or plan without it.",
            *(*_PIP, "install", "--only-binary=:all:", "--dry-run", "--ignore-installed"),
            *("--report", report.name, "numba>=0.60", f"numpy=={np.__version__}"),
        )
        found = [entry["metadata"] for entry in json.loads(report.read_bytes())["install"]]
        return [f"{p['name']}=={p['version']}" for p in found if p["name"].lower() in _PACKAGES]

    def _python(self, refusal: str, *arguments: str) -> None:
        # With its temporary files in the staging folder, a cancelled pip leaves nothing.
        environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self._staging))
        command = [sys.executable, "-P", *arguments]
        # Paths are given from that folder: Slicer 5.10's launcher garbles all but ASCII on Windows.
        run = subprocess.run(
            command, cwd=self._staging, env=environment, capture_output=True, **no_window()
        )
        if run.returncode:
            raise InputError(refusal)
