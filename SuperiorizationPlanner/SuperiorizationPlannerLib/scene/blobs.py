"""Bytes that are saved with the scene, in a text node that another node refers to."""

import base64
from typing import Any

import slicer


def put(owner: Any, role: str, name: str, data: bytes | None) -> None:
    """Replace the owner's bytes for this role. None removes them."""
    node = owner.GetNodeReference(role)
    if data is None:
        if node is not None:
            slicer.mrmlScene.RemoveNode(node)
        return
    if node is None:
        node = slicer.vtkMRMLTextNode()
        node.SetName(name)
        # A node that is hidden from editors would be left out by the Save dialog as well.
        constants = slicer.vtkMRMLSubjectHierarchyConstants
        node.SetAttribute(constants.GetSubjectHierarchyExcludeFromTreeAttributeName(), "1")
        slicer.mrmlScene.AddNode(node)
        node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)
        owner.SetNodeReferenceID(role, node.GetID())
    node.SetText(base64.b64encode(data).decode())


def get(owner: Any, role: str) -> bytes | None:
    """The bytes, or None if there never were any. Damaged ones are for their reader to refuse."""
    node = owner.GetNodeReference(role)
    if node is None:
        return None
    try:
        return base64.b64decode(node.GetText() or "")
    except ValueError:
        return b""
