"""Gantry angles, the isocentre, and whether to make MLC segments."""

from functools import partial

from SuperiorizationPlannerLib.logic import edits
from SuperiorizationPlannerLib.panel import layout
from SuperiorizationPlannerLib.panel.tab import Shared, Tab
from SuperiorizationPlannerLib.panel.widgets import put_text, put_value

_ANGLES = ("angles",)


class FieldsTab(Tab):
    def __init__(self, shared: Shared) -> None:
        super().__init__("FieldsTab", shared)
        ui = self.ui
        self._coordinates = ui.isocentreXBox, ui.isocentreYBox, ui.isocentreZBox
        self.on(ui.fieldCountBox, "valueChanged(int)", self._count_changed)
        self.on_typed(ui.anglesEdit, self._angles_typed)
        self.on(ui.centreCheck, "toggled(bool)", self._centre_toggled)
        for box in self._coordinates:
            self.on(box, "valueChanged(double)", lambda _value: self._take_coordinates())
        self.on(ui.sequenceCheck, "toggled(bool)", lambda on: self.set_settings(sequence=on))
        self.on_click(ui.isocentreButton, shared.director.jump_to_isocentre)
        self.on(ui.threeDButton, "toggled(bool)", self._three_d_toggled)

    def show_state(self) -> None:
        ui, planner, setup = self.ui, self.planner, self.planner.setup
        put_value(ui.fieldCountBox, len(setup.gantry_deg))
        mistake = planner.mistakes.get(_ANGLES)
        angles = ", ".join(f"{angle:g}" for angle in setup.gantry_deg)
        put_text(ui.anglesEdit, mistake.typed if mistake else angles)
        automatic = setup.settings.isocenter_lps is None
        ui.centreCheck.setChecked(automatic)
        ui.centreCheck.setEnabled(planner.isocenter_lps is not None)
        ui.isocentreButton.setEnabled(planner.isocenter_lps is not None)
        for box, value in zip(self._coordinates, planner.isocenter_lps or (0, 0, 0), strict=True):
            put_value(box, round(value, 1))
            box.setEnabled(not automatic)
        ui.sequenceCheck.setChecked(setup.settings.sequence)
        ui.threeDButton.setChecked(layout.shows_3d())

    def _count_changed(self, count: int) -> None:
        self.planner.forget_mistakes(*_ANGLES)
        self.planner.edit(partial(edits.set_field_count, count=count))

    def _angles_typed(self, text: str) -> None:
        self.planner.edit(partial(edits.set_angles, text=text), _ANGLES, text)

    def _centre_toggled(self, automatic: bool) -> None:
        if automatic:
            self.set_settings(isocenter_lps=None)
        else:
            self._take_coordinates()

    def _take_coordinates(self) -> None:
        self.set_settings(isocenter_lps=tuple(box.value for box in self._coordinates))

    def _three_d_toggled(self, on: bool) -> None:
        if on:
            layout.show_3d(self.planner.isocenter_lps)
        else:
            layout.show_chart(self.shared.director.nodes.find("chart"))
