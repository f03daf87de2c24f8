"""The clinician's whole job on the demo patient: plan, review, compare, export, save and reload."""

import json
import tempfile
import unittest
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from SuperiorizationPlannerLib.scene.space import LPS_TO_RAS
from SuperiorizationPlannerLib.selftest.user import User, column, user_of_module
from superplan.dicom.read import read_dose


def walk_through(check: unittest.TestCase) -> None:
    planning = _set_up, _cancel, _plan, _review, _replan, _segments, _compare
    with tempfile.TemporaryDirectory() as folder, user_of_module() as user:
        for step in (*planning, _export, _reload, _second_patient, _delete):
            step(user, check, Path(folder))
    slicer.mrmlScene.Clear()


def _set_up(user: User, check: unittest.TestCase, folder: Path) -> None:
    main, ui = user.panel.ui, user.open(user.panel.setup)
    check.assertFalse(main.planButton.enabled)
    check.assertIn("demo patient", main.planButton.toolTip)
    user.click(ui.demoButton)
    check.assertIn("HFS", main.patientLabel.text)
    check.assertEqual(ui.protocolBox.currentText, "prostate-79.2")
    check.assertEqual(main.prescriptionLabel.text, "79.2 Gy in 44 fractions of 1.8 Gy")
    check.assertEqual(column(ui.matchTable, 1), ["PTV", "Rectum", "Bladder"])
    check.assertEqual(_node("Gantry angles").GetNumberOfControlPoints(), 7)
    check.assertFalse(main.exportButton.enabled)


def _cancel(user: User, check: unittest.TestCase, folder: Path) -> None:
    main = user.panel.ui
    user.click(main.planButton, wait=False)
    user.click(main.cancelButton)
    check.assertIn("Cancelled", user.banner)
    check.assertEqual(_doses(), [])


def _plan(user: User, check: unittest.TestCase, folder: Path) -> None:
    main, ui = user.panel.ui, user.panel.review.ui
    user.click(main.planButton, wait=False)
    user.wait(lambda: main.stopButton.enabled or main.planButton.enabled)
    check.assertIn("≈", column(ui.resultTable, 2)[0])
    user.wait()
    check.assertIn("11 of 11 goals met", user.banner)
    check.assertEqual(column(ui.resultTable, 3), ["✓ Met"] * 11)
    check.assertEqual([_red_layers().GetForegroundVolumeID()], [dose.GetID() for dose in _doses()])
    check.assertLessEqual({"PTV", "Rectum", "Bladder"}, {curve.GetName() for curve in _curves()})


def _review(user: User, check: unittest.TestCase, folder: Path) -> None:
    ui = user.open(user.panel.review)
    user.click(ui.percentButton)
    check.assertEqual(_chart().GetXAxisTitle(), "Dose (% of 79.2 Gy)")
    user.type_in(ui.levelsEdit, "100, 50")
    check.assertEqual(_node("Isodose levels").GetColorName(0).strip(), "50")
    user.click(ui.gyButton)
    check.assertEqual(ui.levelsEdit.text, "79.2, 39.6")
    user.click(ui.hotSpotButton)
    dose = _shown(user).plan.dose
    hottest_ras = dose.grid.centres(np.nonzero(dose.gy == dose.gy.max()))[0] * LPS_TO_RAS
    red = slicer.app.layoutManager().sliceWidget("Red").mrmlSliceNode()
    check.assertAlmostEqual(red.GetSliceToRAS().GetElement(2, 3), hottest_ras[2], places=2)
    ui = user.open(user.panel.fluence)
    check.assertEqual(ui.fieldBox.count, 7)
    check.assertFalse(ui.pictureLabel.pixmap.isNull())


def _replan(user: User, check: unittest.TestCase, folder: Path) -> None:
    main, ui = user.panel.ui, user.open(user.panel.goals)
    user.type_in_cell(ui.goalTable, 2, 1, "V50Gy about 40")
    check.assertFalse(main.planButton.enabled)
    check.assertEqual(column(ui.goalTable, 1)[2], "V50Gy about 40")
    user.type_in_cell(ui.goalTable, 2, 1, "v50 < 45 %")
    check.assertEqual(column(ui.goalTable, 1)[2], "V50Gy <= 45%")
    check.assertIn("out of date", user.banner)
    check.assertFalse(main.exportButton.enabled)
    check.assertEqual(main.planButton.text, "Re-plan")
    user.click(main.planButton)
    check.assertIn("Plan 2: 11 of 11 goals met", user.banner)
    ui = user.open(user.panel.review)
    user.type_in(ui.pointEdit, "PTV: D50% = 82 Gy")
    user.click(ui.normaliseButton)
    dvh = _shown(user).plan.dvhs["PTV"]
    check.assertAlmostEqual(dvh.dose_at(dvh.volume_cc / 2), 82, places=2)
    check.assertIn("PTV: D50% = 82 Gy", column(ui.figureTable, 1))


def _segments(user: User, check: unittest.TestCase, folder: Path) -> None:
    user.click(user.open(user.panel.fields).sequenceCheck)
    user.click(user.panel.ui.planButton)
    ui = user.open(user.panel.fluence)
    check.assertEqual(ui.segmentSlider.maximum, len(_shown(user).plan.deliveries[0].segments))
    fluence_alone = ui.pictureLabel.pixmap.toImage()
    ui.segmentSlider.setValue(1)
    check.assertIn("Segment 1 of", ui.captionLabel.text)
    check.assertFalse(ui.pictureLabel.pixmap.toImage() == fluence_alone)
    user.click(user.open(user.panel.fields).sequenceCheck)


def _compare(user: User, check: unittest.TestCase, folder: Path) -> None:
    user.choose(user.open(user.panel.setup).protocolBox, "davidi2014")
    ui = user.open(user.panel.review)
    user.click(ui.paperButton)
    check.assertIn("superiorized", ui.shownBox.currentText)
    check.assertIn("plain ART", ui.comparedBox.currentText)
    row = column(ui.figureTable, 0).index("Total variation")
    check.assertLess(*(float(column(ui.figureTable, index)[row]) for index in (1, 2)))
    dashed = slicer.vtkMRMLPlotSeriesNode.LineStyleDash
    check.assertIn(dashed, [curve.GetLineStyle() for curve in _curves()])


def _export(user: User, check: unittest.TestCase, folder: Path) -> None:
    user.answers.path = folder / "export"
    user.click(user.panel.ui.exportButton)
    _check_export(user, check, folder / "export")
    user.click(user.panel.ui.exportButton)
    check.assertIn("Replace it?", user.answers.asked[-1])
    _check_export(user, check, folder / "export")


def _reload(user: User, check: unittest.TestCase, folder: Path) -> None:
    main, table = user.panel.ui, user.panel.review.ui.resultTable
    before = [column(table, index) for index in range(4)]
    check.assertTrue(slicer.util.saveScene(str(folder / "scene.mrb")))
    slicer.mrmlScene.Clear()
    user.wait()
    check.assertEqual(main.patientLabel.text, "No patient")
    slicer.util.loadScene(str(folder / "scene.mrb"))
    user.wait()
    check.assertEqual([column(table, index) for index in range(4)], before)
    check.assertEqual(len(_doses()), 6)
    check.assertEqual(_red_layers().GetForegroundVolumeID(), _shown(user).dose.GetID())
    user.answers.path = folder / "again"
    user.click(main.exportButton)
    _check_export(user, check, folder / "again")


def _second_patient(user: User, check: unittest.TestCase, folder: Path) -> None:
    user.click(user.open(user.panel.setup).demoButton)
    check.assertFalse(user.panel.ui.exportButton.enabled)
    check.assertIsNone(_red_layers().GetForegroundVolumeID())
    check.assertEqual((_chart().GetTitle(), len(_curves())), ("No plan yet", 1))
    check.assertFalse(_node("Isodoses").GetDisplayNode().GetVisibility())


def _delete(user: User, check: unittest.TestCase, folder: Path) -> None:
    user.choose(user.panel.setup.ui.protocolBox, "davidi2014")
    user.click(user.panel.ui.planButton)
    user.click(user.open(user.panel.review).deleteButton)
    check.assertEqual(len(_doses()), 6)
    check.assertIsNone(_red_layers().GetForegroundVolumeID())


def _check_export(user: User, check: unittest.TestCase, folder: Path) -> None:
    check.assertIn("was exported", user.banner)
    on_screen = slicer.util.arrayFromVolume(_shown(user).dose)
    np.testing.assert_allclose(read_dose(folder / "rtdose.dcm").gy, on_screen, atol=0.01)
    goals = json.loads((folder / "summary.json").read_text("utf-8"))["goals"]
    table = column(user.panel.review.ui.resultTable, 2)
    check.assertIn(f"{goals[0]['value']:.2f}", table[0])


def _shown(user: User) -> Any:
    return user.panel.planner.results.shown


def _node(name: str) -> Any:
    return slicer.mrmlScene.GetFirstNodeByName(name)


def _doses() -> list[Any]:
    volumes = slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")
    return [node for node in volumes if node.GetAttribute("DicomRtImport.DoseVolume")]


def _red_layers() -> Any:
    return slicer.app.layoutManager().sliceWidget("Red").mrmlSliceCompositeNode()


def _chart() -> Any:
    return slicer.app.layoutManager().plotWidget(0).mrmlPlotViewNode().GetPlotChartNode()


def _curves() -> list[Any]:
    chart = _chart()
    return [chart.GetNthPlotSeriesNode(n) for n in range(chart.GetNumberOfPlotSeriesNodes())]
