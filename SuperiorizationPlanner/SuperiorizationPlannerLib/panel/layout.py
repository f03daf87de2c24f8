"""Slicer's view layouts: three planes, with the chart or the 3D view."""

from typing import Any

import numpy as np
import slicer

from SuperiorizationPlannerLib.views.nodes import LPS_TO_RAS
from superplan.arrays import Vector

_CAMERA_OFFSET_RAS = np.array([-250.0, 450.0, -850.0])  # From the feet, as an axial slice is seen.


def show_chart(chart: Any) -> None:
    if manager := slicer.app.layoutManager():
        manager.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpPlotView)
        manager.plotWidget(0).mrmlPlotViewNode().SetPlotChartNodeID(chart and chart.GetID())


def show_3d(focus_lps: Vector | None) -> None:
    if manager := slicer.app.layoutManager():
        manager.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        view = manager.threeDWidget(0).threeDView()
        view.mrmlViewNode().SetBoxVisible(False)
        view.mrmlViewNode().SetAxisLabelsVisible(False)
        view.mrmlViewNode().SetOrientationMarkerType(view.mrmlViewNode().OrientationMarkerTypeHuman)
        if focus_lps is not None:
            camera, focus = view.cameraNode(), np.array(focus_lps) * LPS_TO_RAS
            camera.SetFocalPoint(*focus)
            camera.SetPosition(*(focus + _CAMERA_OFFSET_RAS))
            camera.SetViewUp(0, 1, 0)
            camera.ResetClippingRange()


def shows_3d() -> bool:
    manager = slicer.app.layoutManager()
    return bool(manager and manager.layout == slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)


def fit_slices() -> None:
    if slicer.app.layoutManager():
        slicer.app.applicationLogic().FitSliceToBackground()
