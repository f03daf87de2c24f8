"""IMRT planning from clinical goals by TV-superiorized ART. For research only.

The names in `__all__` are the public interface, described in docs/api.md. Every submodule is
private and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from superplan.about import __version__
from superplan.errors import Cancelled, InputError

if TYPE_CHECKING:
    from superplan.dicom.read import read_patient
    from superplan.machine.beam import load_beam
    from superplan.machine.density import load_density_curve
    from superplan.output.export import export
    from superplan.planning.cache import Cache
    from superplan.planning.normalise import normalise
    from superplan.planning.run import plan
    from superplan.planning.settings import Settings
    from superplan.protocol.build import make_protocol
    from superplan.protocol.files import load_protocol

__all__ = [
    "Cache",
    "Cancelled",
    "InputError",
    "Settings",
    "__version__",
    "export",
    "load_beam",
    "load_density_curve",
    "load_protocol",
    "make_protocol",
    "normalise",
    "plan",
    "read_patient",
]

# Imported on first use, so that Slicer and `superplan --help` start without SciPy or pydicom.
_HOMES = {
    "Cache": "planning.cache",
    "Settings": "planning.settings",
    "export": "output.export",
    "load_beam": "machine.beam",
    "load_density_curve": "machine.density",
    "load_protocol": "protocol.files",
    "make_protocol": "protocol.build",
    "normalise": "planning.normalise",
    "plan": "planning.run",
    "read_patient": "dicom.read",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'superplan' has no attribute {name!r}")
    return getattr(importlib.import_module(f"superplan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
