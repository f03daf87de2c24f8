"""The DVH and convergence charts as values."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from SuperiorizationPlannerLib.i18n import tr as _
from SuperiorizationPlannerLib.logic import review, status
from SuperiorizationPlannerLib.logic.cells import Colour
from SuperiorizationPlannerLib.logic.planner import Planner
from SuperiorizationPlannerLib.logic.results import Result
from superplan.about import RESEARCH_NOTICE
from superplan.arrays import Floats
from superplan.dvh.histogram import Dvh
from superplan.dvh.judge import GoalResult, goal_point
from superplan.output.colours import on_white
from superplan.planning.result import Sweep
from superplan.protocol.model import Protocol

Style = Literal["solid", "dashed", "dotted", "mark"]

_POINTS = 500
# Slicer draws the legend at the top right, so the dose axis runs on past the curves.
_ROOM_FOR_LEGEND = 1.36
_PLAN_COLOURS = ((20, 90, 200), (200, 80, 20))


@dataclass(frozen=True, eq=False)
class Curve:
    """A line, broken at each NaN. One with no name stays out of the legend."""

    name: str
    x: Floats
    y: Floats
    colour: Colour
    style: Style = "solid"


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    x_title: str
    y_title: str
    x_max: float
    y_max: float
    curves: Sequence[Curve]


def chart(planner: Planner, hidden: Collection[str]) -> Chart:
    """What the chart view should show now. `hidden` names the structures to leave out."""
    activity, shown, compared = (
        planner.tasks.activity,
        planner.results.shown,
        planner.results.compared,
    )
    if activity and activity.live and activity.protocol:
        live, title = activity.live, _("Estimate at sweep {sweep}")
        sets: dict[Style, Mapping[str, Dvh]] = {"solid": live.dvhs}
        protocol = activity.protocol
        return _dvhs(planner, title.format(sweep=live.sweep), protocol, sets, live.goals, hidden)
    if shown is None:
        return Chart(_("No plan yet"), _("Dose (Gy)"), _("Volume (%)"), 100, 105, ())
    title = _title(planner, shown, _("solid") if compared else "")
    if compared:
        title += _(" against {plan}").format(plan=_title(planner, compared, _("dashed")))
    if planner.display.chart != "dvh":
        return _convergence(planner.display.chart, title, [r for r in (shown, compared) if r])
    plan = shown.plan
    sets = {"solid": plan.dvhs, "dashed": compared.plan.dvhs if compared else {}}
    if planner.display.ideal and plan.ideal_dvhs:
        sets["dotted"] = plan.ideal_dvhs
        title += _("; ideal fluence dotted")
    return _dvhs(planner, title, plan.protocol, sets, plan.goals, hidden)


def _title(planner: Planner, result: Result, style: str) -> str:
    stale = _("OUT OF DATE") if status.why_stale(planner, result) else ""
    remarks = ", ".join(filter(None, (result.remark, style, stale)))
    return f"{result.name} ({remarks})" if remarks else result.name


def _dvhs(
    planner: Planner,
    title: str,
    protocol: Protocol,
    sets: Mapping[Style, Mapping[str, Dvh]],
    goals: Sequence[GoalResult],
    hidden: Collection[str],
) -> Chart:
    display, colours = planner.display, review.colours(planner)
    per_gy = display.shown_per_percent(protocol) * 100 / protocol.prescription_gy
    drawn = [
        (style, name, dvh)
        for style, dvhs in sets.items()
        for name, dvh in dvhs.items()
        if name not in hidden and dvh.volume_cc > 0
    ]
    # While the sweeps go the axis stands still, whatever the estimates do.
    highest = [] if planner.tasks.activity else [dvh.max_gy for *_rest, dvh in drawn]
    x_max = max([1.1 * protocol.prescription_gy, *highest]) * _ROOM_FOR_LEGEND * per_gy
    curves, marks = [], []
    for style, name, dvh in drawn:
        colour = on_white(colours.get(name, (128, 128, 128)))
        dose_gy = np.linspace(0, dvh.max_gy * (1 + 1e-6), _POINTS)
        label = name if style == "solid" else ""
        curves.append(Curve(label, dose_gy * per_gy, dvh.curve(dose_gy), colour, style))
        own = [result for result in goals if result.goal.structure == name and style == "solid"]
        shapes = [_mark(r, dvh, protocol.reference_gy(name), per_gy, x_max) for r in own]
        if len(points := np.vstack([np.zeros((0, 2)), *shapes])):
            marks.append(Curve("", points[:, 0], points[:, 1], colour, "mark"))
    x_title = _("Dose (Gy)")
    if display.percent:
        x_title = _("Dose (% of {dose:g} Gy)").format(dose=protocol.prescription_gy)
    title = f"{title}\n{RESEARCH_NOTICE}"
    return Chart(title, x_title, _("Volume (%)"), x_max, 105, (*curves, *marks))


def _mark(result: GoalResult, dvh: Dvh, reference_gy: float, per_gy: float, x_max: float) -> Floats:
    """A triangle with its tip on the limit, pointing to the side on which the curve must pass.

    A limit on the mean has no place on the curve, and is a diamond on the dose axis.
    """
    goal = result.goal
    if goal.limit is None or result.value is None:
        return np.zeros((0, 2))
    point = goal_point(goal, dvh, reference_gy)
    side = 1 if goal.sense == "<=" else -1
    shape: list[tuple[float, float]] = [(0, 0), (-1, 2 * side), (1, 2 * side), (0, 0)]
    if point is None:
        point = (goal.limit * reference_gy / 100 if goal.unit == "%" else goal.limit), 0.0
        shape = [(0, 0), (-1, 1.3), (0, 2.6), (1, 1.3), (0, 0)]
    corners = np.array([*shape, (np.nan, np.nan)]) * (0.009 * x_max, 1.6)
    return corners + np.array([point[0] * per_gy, point[1]])


def _convergence(kind: str, title: str, results: Sequence[Result]) -> Chart:
    def value(sweep: Sweep) -> float:
        values = {"proximity": sweep.proximity_gy, "variation": sweep.total_variation}
        return values.get(kind, sweep.goals_met)

    styles: tuple[Style, ...] = ("solid", "dashed")
    curves = [
        Curve(
            result.name,
            np.array([sweep.number for sweep in result.plan.history], dtype=float),
            np.array([value(sweep) for sweep in result.plan.history], dtype=float),
            colour,
            style,
        )
        for result, colour, style in zip(results, _PLAN_COLOURS, styles, strict=False)
    ]
    y_titles = {
        "proximity": _("RMS violation of the bounds (Gy)"),
        "variation": _("Total variation of the fluence"),
        "goals": _("Goals met, as estimated"),
    }
    x_max = max(curve.x.max(initial=1) for curve in curves) + 1
    y_max = max(curve.y.max(initial=0) for curve in curves) * 1.2 or 1
    return Chart(f"{title}\n{RESEARCH_NOTICE}", _("Sweep"), y_titles[kind], x_max, y_max, curves)
