"""The offer to install numba."""

from collections.abc import Callable
from pathlib import Path

from SuperiorizationPlannerLib.bridge.runner import numba_offer
from SuperiorizationPlannerLib.i18n import tr as _
from SuperiorizationPlannerLib.logic.planner import Planner


def offer(planner: Planner, folder: Path) -> tuple[str, bool]:
    """A sentence on numba, and whether it can be installed."""
    uses_numba = planner.tasks.runner.uses_numba
    if uses_numba:
        return _("numba is ready for the pencil beam and the paper's method."), False
    if obstacle := numba_offer.obstacle():
        return obstacle, False
    if uses_numba is None and numba_offer.is_installed(folder):
        return _("numba is installed."), False
    return _("numba speeds up only the pencil beam and the paper's method."), True


def install(planner: Planner, folder: Path, consents: Callable[[str], bool]) -> None:
    if not consents(numba_offer.CONSENT.format(folder=folder)):
        return

    def installed(_nothing: None) -> None:
        planner.tasks.runner.close()
        planner.tasks.runner.warm_up()
        planner.say(_("numba is installed. The first plan to use it compiles its code."), "good")

    def start() -> None:
        planner.tasks.submit(numba_offer.InstallNumba(folder), installed)

    planner.tasks.begin(_("Installing numba"), start)
