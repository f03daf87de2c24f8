"""Each field's fluence map, and its MLC segments one by one."""

import qt

from SuperiorizationPlannerLib.i18n import tr as _
from SuperiorizationPlannerLib.logic import status
from SuperiorizationPlannerLib.panel.tab import Shared, Tab
from SuperiorizationPlannerLib.panel.widgets import fill
from SuperiorizationPlannerLib.views import fluence


class FluenceTab(Tab):
    def __init__(self, shared: Shared) -> None:
        super().__init__("FluenceTab", shared)
        self._drawn: object = None
        self.on(self.ui.fieldBox, "currentIndexChanged(int)", lambda _index: self.refresh())
        self.on(self.ui.segmentSlider, "valueChanged(int)", lambda _value: self.refresh())

    def show_state(self) -> None:
        ui, result = self.ui, self.planner.results.shown
        names = fluence.field_names(result.plan) if result else []
        fill(ui.fieldBox, names, min(max(ui.fieldBox.currentIndex, 0), len(names) - 1))
        field = ui.fieldBox.currentIndex
        segments = fluence.segment_count(result.plan, field) if result else 0
        ui.segmentSlider.setMaximum(segments)
        for widget in (ui.segmentLabel, ui.segmentSlider):
            widget.setVisible(segments > 0)
        if result is None:
            ui.captionLabel.setText(_("There is no plan yet."))
            ui.pictureLabel.clear()
            self._drawn = None
            return
        stale = status.why_stale(self.planner, result)
        name = _("{plan}, out of date").format(plan=result.name) if stale else result.name
        caption = fluence.caption(result.plan, field, ui.segmentSlider.value)
        ui.captionLabel.setText(f"{name}. {caption}")
        self.fit_picture()

    def fit_picture(self) -> None:
        """Draw the picture again if it, or the room for it, has changed."""
        ui, result, label = self.ui, self.planner.results.shown, self.ui.pictureLabel
        if result is None:
            return
        field, segment = ui.fieldBox.currentIndex, ui.segmentSlider.value
        scale = min(label.width / fluence.WIDTH, label.height / fluence.HEIGHT)
        if self._drawn == (result, field, segment, scale):
            return
        self._drawn = result, field, segment, scale
        ratio = label.devicePixelRatioF()
        svg = fluence.picture(result.plan, field, segment, scale * ratio)
        pixmap = qt.QPixmap()
        pixmap.loadFromData(qt.QByteArray(svg.encode()), "SVG")
        pixmap.setDevicePixelRatio(ratio)
        label.setPixmap(pixmap)
