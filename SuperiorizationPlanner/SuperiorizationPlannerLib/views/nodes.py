"""Nodes that only draw. They are made when first needed, and never saved with the scene."""

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from SuperiorizationPlannerLib.logic.source import is_in_scene
from SuperiorizationPlannerLib.scene.space import LPS_TO_RAS


class Nodes:
    def __init__(self) -> None:
        self._nodes: dict[str, Any] = {}

    def find(self, role: str) -> Any:
        node = self._nodes.get(role)
        return node if is_in_scene(node) else None

    def get(self, role: str, class_name: str, name: str, listed: bool = False) -> Any:
        """The node with this role. One that is not `listed` stays out of Slicer's selectors."""
        node = self.find(role)
        if node is None:
            node = self._nodes[role] = getattr(slicer, class_name)()
            node.SetName(name)
            node.SetSaveWithScene(False)
            node.SetHideFromEditors(not listed)
            slicer.mrmlScene.AddNode(node)
            if node.IsA("vtkMRMLDisplayableNode"):
                node.CreateDefaultDisplayNodes()
                node.GetDisplayNode().SetSaveWithScene(False)
        return node

    def hide(self, *roles: str) -> None:
        for role in roles:
            if node := self.find(role):
                node.GetDisplayNode().SetVisibility(False)

    def displays(self) -> list[Any]:
        nodes = (self.find(role) for role in self._nodes)
        shown = [node for node in nodes if node and node.IsA("vtkMRMLDisplayableNode")]
        return [n.GetNthDisplayNode(i) for n in shown for i in range(n.GetNumberOfDisplayNodes())]

    def remove(self) -> None:
        for node in self._nodes.values():
            if is_in_scene(node):
                slicer.mrmlScene.RemoveNode(node)
        self._nodes.clear()

    def mark(self, role: str, name: str, points: list[tuple[Any, str]]) -> Any:
        """Show labelled points, given in LPS. The node is locked, and is returned for styling."""
        selection = slicer.mrmlScene.GetSingletonNode("Singleton", "vtkMRMLSelectionNode")
        placing = selection and selection.GetActivePlaceNodeID()
        node = self.get(role, "vtkMRMLMarkupsFiducialNode", name)
        if selection and selection.GetActivePlaceNodeID() != placing:
            selection.SetActivePlaceNodeID(placing)  # The user's next point must not land in ours.
        with slicer.util.NodeModify(node):
            node.SetLocked(True)
            while node.GetNumberOfControlPoints() > len(points):
                node.RemoveNthControlPoint(len(points))
            for index, (point_lps, label) in enumerate(points):
                if index == node.GetNumberOfControlPoints():
                    node.AddControlPoint(0, 0, 0)
                node.SetNthControlPointPosition(index, *(np.array(point_lps) * LPS_TO_RAS))
                node.SetNthControlPointLabel(index, label)
        node.GetDisplayNode().SetTextScale(2.6)
        node.GetDisplayNode().SetVisibility(True)
        return node


def poly_data(shapes_lps: list[np.ndarray], filled: bool) -> Any:
    """Polygons, or closed lines, from (n, 3) arrays of corners."""
    data, points, cells = vtk.vtkPolyData(), vtk.vtkPoints(), vtk.vtkCellArray()
    if shapes_lps:
        shapes = shapes_lps if filled else [np.vstack([s, s[:1]]) for s in shapes_lps]
        offsets = np.cumsum([0, *map(len, shapes)], dtype=np.int64)
        points.SetData(numpy_support.numpy_to_vtk(np.vstack(shapes) * LPS_TO_RAS, deep=True))
        arrays = offsets, np.arange(offsets[-1], dtype=np.int64)
        cells.SetData(*(numpy_support.numpy_to_vtkIdTypeArray(a, deep=True) for a in arrays))
    data.SetPoints(points)
    (data.SetPolys if filled else data.SetLines)(cells)
    return data
