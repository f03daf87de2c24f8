"""Export into Slicer's DICOM database. This needs the desktop application."""

import secrets
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import slicer

from superplan.errors import InputError

_FOLDER = "SuperiorizationPlanner"


def export_folder() -> Path:
    """A new place, beside the database's own files, for the job `Export` to write into."""
    name = f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    return Path(_open_database().databaseDirectory) / _FOLDER / name


def index_export(paths: Iterable[Path]) -> int:
    """Add an export's DICOM files to the database, where they are, and return how many."""
    import ctk

    database = _open_database()
    files = [Path(path).as_posix() for path in paths if Path(path).suffix == ".dcm"]
    indexer = ctk.ctkDICOMIndexer()
    indexer.addListOfFiles(database, files, False)
    indexer.waitForImportFinished()
    missing = [file for file in files if not database.instanceForFile(file)]
    if missing:
        raise InputError(
            f"Slicer's DICOM database did not take {Path(missing[0]).name}; "
            f"import {Path(missing[0]).parent} in the DICOM module."
        )
    return len(files)


def _open_database() -> Any:
    """On a fresh install there is none until the DICOM module has been used."""
    database = getattr(slicer, "dicomDatabase", None)
    if database is not None and not database.isOpen:
        slicer.modules.dicom.widgetRepresentation()
        browser = slicer.modules.DICOMWidget.browserWidget.dicomBrowser
        if not slicer.dicomDatabase.isOpen:
            browser.createNewDatabaseDirectory()
    if database is None or not slicer.dicomDatabase.isOpen:
        raise InputError("There is no DICOM database; create one in the DICOM module.")
    return slicer.dicomDatabase
