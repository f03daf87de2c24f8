"""The patient, the protocol, and which structure is which."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import slicer

from SuperiorizationPlannerLib.i18n import tr as _
from SuperiorizationPlannerLib.logic import choices, edits, loading, setup_tables, status
from SuperiorizationPlannerLib.panel.tab import Shared, Tab
from SuperiorizationPlannerLib.panel.widgets import fill, put_notes


class SetupTab(Tab):
    def __init__(self, shared: Shared) -> None:
        super().__init__("SetupTab", shared)
        ui, planner = self.ui, self.planner
        self._matches = self.table(ui.matchTable)
        for selector in (ui.ctSelector, ui.structuresSelector):
            selector.setMRMLScene(slicer.mrmlScene)
        self.on_click(ui.demoButton, lambda: loading.load_demo(planner))
        self.on_click(ui.openButton, lambda: self._open(shared.dialogs.folder(_("Open DICOM"))))
        self.on_click(
            ui.openZipButton,
            lambda: self._open(
                shared.dialogs.file_to_open(_("Open DICOM"), _("Zip files (*.zip)"))
            ),
        )
        self.on(ui.ctSelector, "nodeActivated(vtkMRMLNode*)", planner.choose_ct)
        self.on(ui.structuresSelector, "nodeActivated(vtkMRMLNode*)", self._structures_chosen)
        self.on(ui.positionBox, "activated(int)", self._position_chosen)
        self.on(ui.bodyBox, "activated(int)", self._body_chosen)
        self.on(ui.protocolBox, "activated(int)", self._protocol_chosen)
        title, kinds = _("Load protocol"), _("Protocols (*.json)")
        self.on_file(
            ui.loadProtocolButton, title, kinds, edits.choose_protocol, *choices.PROTOCOL_ROWS
        )

    def show_state(self) -> None:
        ui, planner, source = self.ui, self.planner, self.planner.source
        hidden = [node.GetID() for node in choices.not_cts()]
        if list(ui.ctSelector.sortFilterProxyModel().hiddenNodeIDs) != hidden:
            ui.ctSelector.sortFilterProxyModel().hiddenNodeIDs = hidden
        ui.ctSelector.setCurrentNode(source.ct)
        ui.structuresSelector.setCurrentNode(source.segmentation)
        for widget in (ui.positionLabel, ui.positionBox):
            widget.setVisible(bool(source.description and not source.description.position))
        fill(ui.positionBox, *choices.positions(planner).shown)
        fill(ui.bodyBox, *choices.bodies(planner).shown)
        fill(ui.protocolBox, *choices.protocols(planner).shown)
        protocol = planner.setup.protocol
        ui.descriptionLabel.setText(protocol.description if protocol else "")
        self._matches.show(setup_tables.match_table(planner))
        put_notes(ui.notesLabel, status.doubts(planner))

    def _open(self, path: Path | None) -> None:
        if path:
            loading.open_dicom(self.planner, path, self.shared.dialogs.choose_patient)

    def _structures_chosen(self, node: Any) -> None:
        self.planner.choose(self.planner.source.ct, node)

    def _position_chosen(self, index: int) -> None:
        position = choices.positions(self.planner).values[index]
        self.planner.edit(lambda setup: replace(setup, position=position))

    def _body_chosen(self, index: int) -> None:
        body = choices.bodies(self.planner).values[index]
        self.planner.edit(lambda setup: replace(setup, body=body))

    def _protocol_chosen(self, index: int) -> None:
        choices.choose_protocol(self.planner, index, self.shared.dialogs.confirm)
