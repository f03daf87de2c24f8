"""Patients, studies and series in the subject hierarchy, as Slicer's DICOM import lays them out."""

from collections.abc import Mapping
from typing import Any

import slicer

_PATIENT_TAGS = ("PatientName", "PatientID", "PatientSex", "PatientBirthDate")
_STUDY_TAGS = ("StudyInstanceUID", "StudyID", "StudyDescription", "StudyDate", "StudyTime")
# What Slicer puts in the place of an empty value.
_FILLERS = ("", "No name", "No study description")


def tree() -> Any:
    return slicer.mrmlScene.GetSubjectHierarchyNode()


def attribute(node: Any, name: str) -> str:
    item = tree().GetItemByDataNode(node)
    return str(tree().GetItemAttribute(item, name)) if item else ""


def series_uid(node: Any) -> str:
    item = tree().GetItemByDataNode(node)
    return str(tree().GetItemUID(item, "DICOM")) if item else ""


def ancestor(node: Any, level: str) -> int:
    """The node's "Patient" or "Study" item, or 0."""
    item = tree().GetItemByDataNode(node)
    return int(tree().GetItemAncestorAtLevel(item, level)) if item else 0


def tags_of(node: Any) -> dict[str, str]:
    """What the hierarchy knows of the node's patient and study, by DICOM keyword."""
    tags: dict[str, str] = {}
    for level, keywords in (("Patient", _PATIENT_TAGS), ("Study", _STUDY_TAGS)):
        if item := ancestor(node, level):
            tags |= {key: tree().GetItemAttribute(item, f"DICOM.{key}") for key in keywords}
    return {key: value for key, value in tags.items() if value not in _FILLERS}


def put_under(parent: int, node: Any) -> int:
    """Desktop Slicer has made an item for a new node already, and bare MRML has not."""
    item = tree().GetItemByDataNode(node) or tree().CreateItem(parent, node)
    tree().SetItemParent(item, parent)
    return int(item)


def study_for(tags: Mapping[str, str]) -> int:
    """The item of the study with these DICOM tags, made with its patient if need be."""
    patient = _item(
        tree().GetSceneItemID(),
        tree().CreateSubjectItem,
        tags.get("PatientID") or tags.get("PatientName", ""),
        tags.get("PatientName") or "No name",
        {key: tags.get(key, "") for key in _PATIENT_TAGS},
    )
    return _item(
        patient,
        tree().CreateStudyItem,
        tags.get("StudyInstanceUID", ""),
        tags.get("StudyDescription") or "Study",
        {key: tags.get(key, "") for key in _STUDY_TAGS},
    )


def study_of(ct: Any) -> int:
    """The CT's study. A CT from a plain file is given one, as SlicerRT keeps dose units there."""
    if study := ancestor(ct, "Study"):
        return study
    patient = ancestor(ct, "Patient")
    patient = patient or tree().CreateSubjectItem(tree().GetSceneItemID(), ct.GetName())
    study = int(tree().CreateStudyItem(patient, "Study"))
    put_under(study, ct)
    return study


def _item(parent: int, create: Any, uid: str, name: str, tags: Mapping[str, str]) -> int:
    children: list[int] = []
    tree().GetItemChildren(parent, children)
    for child in children:
        if uid and tree().GetItemUID(child, "DICOM") == uid:
            return child
    item = int(create(parent, name))
    if uid:
        tree().SetItemUID(item, "DICOM", uid)
    for key, value in tags.items():
        tree().SetItemAttribute(item, f"DICOM.{key}", value)
    return item
