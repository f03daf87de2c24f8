"""What every tab of the panel is given."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from SuperiorizationPlannerLib.i18n import tr as _
from SuperiorizationPlannerLib.logic import edits
from SuperiorizationPlannerLib.logic.planner import Planner
from SuperiorizationPlannerLib.logic.setup import Setup
from SuperiorizationPlannerLib.panel.dialogs import Dialogs
from SuperiorizationPlannerLib.panel.table import TableView
from SuperiorizationPlannerLib.panel.widgets import Form, WheelGuard
from SuperiorizationPlannerLib.views.director import Director


@dataclass
class Shared:
    planner: Planner
    director: Director
    dialogs: Dialogs
    guard: WheelGuard
    numba_folder: Path
    edit_goal: Callable[[int], None]


class Tab(Form):
    def __init__(self, name: str, shared: Shared) -> None:
        super().__init__(name)
        self.shared, self.planner = shared, shared.planner
        for widget in vars(self.ui).values():
            kinds = "QComboBox", "QAbstractSpinBox", "QSlider"
            if any(widget.inherits(kind) for kind in kinds):
                shared.guard.protect(widget)

    def table(self, widget: Any, stretch: tuple[int, ...] = (0, 1)) -> TableView:
        return TableView(widget, self.shared.guard, stretch)

    def set_settings(self, **changes: object) -> None:
        self.planner.edit(lambda setup: edits.set_settings(setup, **changes))

    def on_remove(
        self, button: Any, table: TableView, remove: Callable[[Setup, int], Setup], *kinds: str
    ) -> None:
        """`kinds` are those of the mistakes whose rows would move."""

        def clicked() -> None:
            if (row := table.row) is None:
                self.planner.say(_("Click the row that you want to remove."), "warning")
            else:
                self.planner.forget_mistakes(*kinds)
                self.planner.edit(lambda setup: remove(setup, row))

        self.on_click(button, clicked)

    def on_file(
        self, button: Any, title: str, kinds: str, use: Callable[[Setup, Path], Setup], *rows: str
    ) -> None:
        """Let the button ask for a file. `rows` are the kinds of mistake that it makes void."""

        def clicked() -> None:
            if path := self.shared.dialogs.file_to_open(title, f"{kinds};;{_('All files')} (*)"):
                self.planner.forget_mistakes(*rows)
                self.planner.edit(lambda setup: use(setup, path))

        self.on_click(button, clicked)
