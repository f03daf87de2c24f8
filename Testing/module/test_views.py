"""What the views draw, checked against a dose and fields that are known exactly."""

import xml.etree.ElementTree as ET
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import slicer
from vtk.util import numpy_support

from SuperiorizationPlannerLib.logic import edits
from SuperiorizationPlannerLib.views import charts, fluence
from SuperiorizationPlannerLib.views.director import Director
from support.hand_plan import CENTRE, blob_gy, hand_plan
from support.nodes import RAS
from support.planners import add_hand_plan, add_phantom, make_ready, run


@pytest.fixture
def layers(scene):
    node = scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    node.SetLayoutName("Red")
    yield node
    scene.RemoveNode(node)  # A view's nodes outlive the closing of a scene.


@pytest.fixture
def director(planner, layers):
    add_hand_plan(make_ready(planner), sequenced=True)
    director = Director(planner)
    director.update(active=True)
    yield director
    director.close()


def show(planner, director, **changes):
    planner.set_display(replace(planner.display, **changes))
    director.update(active=True)


def points_lps(model):
    return numpy_support.vtk_to_numpy(model.GetPolyData().GetPoints().GetData()) * RAS


def test_each_isodose_lies_at_the_dose_that_the_legend_gives_it(planner, director):
    show(planner, director, levels=(50.0, 95.0, 200.0))
    model = director.nodes.find("isodoses")
    legend = model.GetDisplayNode().GetColorNode()
    assert [legend.GetColorName(n).strip() for n in range(3)] == ["28", "53.2", "112"]
    levels = slicer.util.arrayFromModelPointData(model, "level").astype(int)
    assert set(levels) == {0, 1}
    assert blob_gy(points_lps(model)) == pytest.approx(np.array([28, 53.2])[levels], abs=0.2)
    show(planner, director, percent=True)
    assert legend.GetColorName(1).strip() == "95"


def test_the_wash_follows_its_controls_and_has_the_legends_colours(planner, director, layers):
    show(planner, director, threshold=50.0, opacity=0.6, levels=(70.0,))
    dose = planner.results.shown.dose
    assert (layers.GetForegroundVolumeID(), layers.GetForegroundOpacity()) == (dose.GetID(), 0.6)
    wash = dose.GetDisplayNode()
    assert wash.GetLowerThreshold() == pytest.approx(28)
    in_wash, in_legend = [0.0] * 4, [0.0] * 4
    wash.GetColorNode().GetColor(round(255 * 0.7 * 56 / wash.GetWindowLevelMax()), in_wash)
    director.nodes.find("isodose colours").GetColor(0, in_legend)
    assert in_wash == pytest.approx(in_legend, abs=0.02)
    show(planner, director, wash=False)
    assert layers.GetForegroundOpacity() == 0


def test_the_hot_spot_is_marked_where_the_dose_peaks(director):
    marker = director.nodes.find("hot spot")
    assert np.array(marker.GetNthControlPointPosition(0)) * RAS == pytest.approx(CENTRE, abs=2.5)
    assert marker.GetNthControlPointLabel(0) == "Max 59.9 Gy"


def test_fields_enter_from_their_gantry_angle(planner, director):
    show(planner, director, fields=True)
    labels = director.nodes.find("field labels")
    assert labels.GetNthControlPointLabel(1) == "51.4°"
    x, y, _ = np.array(labels.GetNthControlPointPosition(1)) * RAS - CENTRE
    assert np.degrees(np.arctan2(x, -y)) == pytest.approx(51.4)  # Anterior, to the patient's left.
    first = planner.results.shown.plan.fields[0]
    x_mm, y_mm, _ = first.project(points_lps(director.nodes.find("fields"))[:16])
    assert (set(x_mm.round(3)), set(y_mm.round(3))) == ({-25, 15}, {-20, 30})


def test_nothing_of_a_plan_shows_on_another_image(planner, director, layers):
    lines = director.nodes.find("isodoses").GetDisplayNode()
    assert lines.IsDisplayableInView("vtkMRMLSliceNodeRed")
    layers.SetBackgroundVolumeID(add_phantom()[0].GetID())
    director.confine()
    assert not lines.IsDisplayableInView("vtkMRMLSliceNodeRed")
    assert layers.GetForegroundVolumeID() is None
    run(planner)
    director.update(active=False)
    assert not lines.GetVisibility()
    assert director.nodes.find("chart").GetTitle() == "No plan yet"
    assert not any(curve.y.any() for curve in charts.chart(planner, ()).curves)


def test_an_edit_marks_the_chart_and_the_legend_as_out_of_date(planner, director):
    planner.edit(partial(edits.set_fractions, count=3))
    director.update(active=False)
    assert "OUT OF DATE" in director.nodes.find("chart").GetTitle()
    legend = slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(director.nodes.find("isodoses"))
    assert "Out of date" in legend.GetTitleText()


def test_curves_have_their_structures_colours_and_leave_with_them(planner, director):
    source = planner.source
    source.segmentation.GetSegmentation().GetSegment("PTV").SetColor(0, 0, 1)
    source.segmentation.GetDisplayNode().SetSegmentVisibility("Organ", False)
    run(planner)
    director.update(active=True)
    chart = director.nodes.find("chart")
    series = map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes()))
    colours = {curve.GetName(): curve.GetColor() for curve in series if curve.GetName()}
    assert (set(colours), colours["PTV"]) == ({"Body", "PTV"}, (0, 0, 1))
    assert "For research only" in chart.GetTitle()


def test_goal_marks_have_their_tips_on_the_limits(planner, director):
    show(planner, director, percent=True)
    lower, upper = [c for c in charts.chart(planner, ()).curves if c.style == "mark"]
    assert (lower.x[0], lower.y[0]) == pytest.approx((50 / 0.56, 95))
    assert (upper.x[0], upper.y[0]) == pytest.approx((20 / 0.56, 10))
    assert lower.y[1] < 95
    assert upper.y[1] > 10


def test_the_compared_plan_is_dashed_and_the_ideal_dotted(planner, director):
    first = planner.results.shown
    second = add_hand_plan(planner, centre=(0, 0, 0))
    planner.show(first, second)
    show(planner, director, ideal=True)
    ends = {c.style: c.x[-1] for c in charts.chart(planner, {"Body", "Organ"}).curves}
    top, other = first.plan.dvhs["PTV"].max_gy, second.plan.dvhs["PTV"].max_gy
    drawn = [ends[style] for style in ("solid", "dashed", "dotted")]
    assert drawn == pytest.approx([top, other, 0.9 * top], abs=1e-3)
    show(planner, director, chart="variation")
    assert list(charts.chart(planner, ()).curves[1].y) == [850, 800, 750]


def test_what_only_draws_is_not_saved(director, tmp_path):
    slicer.mrmlScene.Commit(str(tmp_path / "scene.mrml"))
    saved = {element.tag for element in ET.parse(tmp_path / "scene.mrml").getroot()}
    assert "Volume" in saved
    assert not saved & {"Model", "PlotChart", "PlotSeries", "MarkupsFiducial", "ColorLegendDisplay"}


def test_the_fluence_picture_is_the_view_from_the_source(application):
    plan = hand_plan(sequenced=True)
    drawing = ET.fromstring(fluence.picture(plan, 2, 2)).find("{*}g")
    x_scale, y_scale = map(float, drawing.get("transform").split("scale(")[1][:-1].split())
    assert x_scale == -y_scale > 0  # X runs right and Y up.
    shapes = [
        (*(float(shape.get(key)) for key in ("x", "y", "width")), shape.attrib)
        for shape in drawing.findall("{*}rect")
    ]
    assert [(x, y) for x, y, _, more in shapes if more["fill"] == "#ffffbe"] == [(10, 25)]
    leaves = [(x, y, width) for x, y, width, more in shapes if "stroke" in more]
    gaps = [
        (left[0] + left[2], right[0], left[1])
        for left, right in zip(leaves[::2], leaves[1::2], strict=True)
    ]
    assert [gap for gap in gaps if gap[1] > gap[0]] == [(-25, -5, y) for y in range(-20, 5, 5)]
    assert fluence.caption(plan, 2, 2).startswith("Segment 2 of 3: 37.5 of the field's 149.2 MU")
