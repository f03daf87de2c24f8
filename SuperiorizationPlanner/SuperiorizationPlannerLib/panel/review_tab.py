"""The goals as achieved, comparison, dose display and normalisation."""

from dataclasses import replace
from typing import Any

from SuperiorizationPlannerLib.i18n import tr as _
from SuperiorizationPlannerLib.logic import choices, planning, review, status
from SuperiorizationPlannerLib.logic.display import CHARTS
from SuperiorizationPlannerLib.logic.results import Result
from SuperiorizationPlannerLib.panel import layout
from SuperiorizationPlannerLib.panel.tab import Shared, Tab
from SuperiorizationPlannerLib.panel.widgets import fill, offer, put_notes, put_text, put_value

_MOST_THRESHOLD_PERCENT = 110.0


class ReviewTab(Tab):
    def __init__(self, shared: Shared) -> None:
        super().__init__("ReviewTab", shared)
        ui, planner = self.ui, self.planner
        self._goals = self.table(ui.resultTable, stretch=(0,))
        self._figures = self.table(ui.figureTable, stretch=(1, 2))
        self._point_of: Result | None = None
        self.on(ui.shownBox, "activated(int)", self._shown_chosen)
        self.on(ui.comparedBox, "activated(int)", self._compared_chosen)
        self.on_click(ui.restoreButton, planner.restore_setup)
        self.on_click(ui.deleteButton, lambda: planner.delete_shown(shared.dialogs.confirm))
        self.on(ui.resultTable, "cellDoubleClicked(int,int)", self._goal_double_clicked)
        self.on_click(ui.normaliseButton, lambda: planning.normalise(planner, ui.pointEdit.text))
        self.on_click(ui.paperButton, lambda: planning.compare_with_plain(planner))
        self.on_click(ui.hotSpotButton, shared.director.jump_to_hot_spot)
        self._switches = {
            "percent": ui.percentButton,
            "wash": ui.washCheck,
            "isodoses": ui.isodoseCheck,
            "fields": ui.showFieldsCheck,
            "ideal": ui.idealCheck,
        }
        for name, switch in self._switches.items():
            self.on(switch, "toggled(bool)", lambda on, name=name: self._display(**{name: on}))
        self.on(ui.opacitySlider, "valueChanged(double)", lambda v: self._display(opacity=v / 100))
        self.on(ui.thresholdSlider, "valueChanged(double)", self._threshold_moved)
        self.on_typed(ui.levelsEdit, planner.set_levels)
        self.on(ui.chartBox, "activated(int)", self._chart_chosen)

    def show_state(self) -> None:
        ui, planner, result = self.ui, self.planner, self.planner.results.shown
        activity, table = planner.tasks.activity, review.goal_table(planner)
        finished = result is not None and not (activity and activity.live)
        ui.noPlanLabel.setVisible(result is None and activity is None)
        ui.planRows.setVisible(finished)
        ui.reviewBody.setVisible(finished)
        self._goals.show(table)
        purpose = _("Plan twice, as in the paper: with superiorization, and with plain ART.")
        offer(ui.paperButton, status.why_no_plan(planner), purpose)
        put_notes(ui.notesLabel, review.notes(planner) if finished else [])
        ui.paperButton.setVisible(activity is None)
        if ui.segmentsTable.segmentationNode() is not planner.source.segmentation:
            ui.segmentsTable.setSegmentationNode(planner.source.segmentation)
        if result:
            self._show_plans(result)
            self._show_display(result)

    def _show_plans(self, result: Result) -> None:
        ui, planner = self.ui, self.planner
        fill(ui.shownBox, *choices.shown_plans(planner).shown)
        fill(ui.comparedBox, *choices.compared_plans(planner).shown)
        for widget in (ui.comparedLabel, ui.comparedBox):
            widget.setVisible(len(planner.results.listed) > 1)
        ui.planRows.setEnabled(planner.tasks.activity is None)
        ui.restoreButton.setVisible(
            result.origin.setup.key != planner.setup.key or bool(planner.mistakes)
        )
        self._figures.show(review.figure_table(planner))
        if self._point_of is not result:
            self._point_of = result
            ui.pointEdit.setText(review.suggested_point(result.plan))
        purpose = _("Add a copy of this plan, scaled to reach the point.")
        offer(ui.normaliseButton, status.why_no_export(planner), purpose)

    def _show_display(self, result: Result) -> None:
        ui, display, protocol = self.ui, self.planner.display, result.plan.protocol
        for name, switch in self._switches.items():
            switch.setChecked(getattr(display, name))
        ui.gyButton.setChecked(not display.percent)
        ui.idealCheck.setVisible(bool(result.plan.ideal_dvhs))
        put_value(ui.opacitySlider, round(display.opacity * 100))
        scale = display.shown_per_percent(protocol)
        ui.thresholdSlider.maximum = round(_MOST_THRESHOLD_PERCENT * scale)
        ui.thresholdSlider.suffix = f" {display.unit}"
        put_value(ui.thresholdSlider, round(display.threshold * scale, 1))
        put_text(ui.levelsEdit, ", ".join(display.level_texts(protocol)))
        ui.chartBox.setCurrentIndex(CHARTS.index(display.chart))

    def _display(self, **changes: Any) -> None:
        self.planner.set_display(replace(self.planner.display, **changes))

    def _threshold_moved(self, value: float) -> None:
        if result := self.planner.results.shown:
            scale = self.planner.display.shown_per_percent(result.plan.protocol)
            self._display(threshold=value / scale)

    def _chart_chosen(self, index: int) -> None:
        self._display(chart=CHARTS[index])
        layout.show_chart(self.shared.director.nodes.find("chart"))

    def _shown_chosen(self, index: int) -> None:
        results, chosen = self.planner.results, choices.shown_plans(self.planner).values[index]
        self.planner.show(chosen, results.shown if chosen is results.compared else results.compared)

    def _compared_chosen(self, index: int) -> None:
        chosen = choices.compared_plans(self.planner).values[index]
        self.planner.show(self.planner.results.shown, chosen)

    def _goal_double_clicked(self, index: int) -> None:
        if (row := review.goal_row(self.planner, index)) is not None:
            self.shared.edit_goal(row)
