"""Warnings about a plan whose dose the model cannot be trusted to give."""

from collections.abc import Sequence

from superplan.dose.model import DoseModel
from superplan.patient import raster
from superplan.patient.model import Structure


def plan_warnings(model: DoseModel, targets: Sequence[Structure]) -> tuple[str, ...]:
    return tuple(
        f"The target {target.name!r} reaches outside the body, where there is no dose; crop it."
        for target in targets
        if (raster.mask(target, model.grid) & ~model.medium.body).any()
    )
