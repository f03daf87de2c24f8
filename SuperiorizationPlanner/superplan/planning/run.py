"""The one function behind the panel, the command line and scripts."""

from dataclasses import replace

import numpy as np

from superplan.arrays import Floats
from superplan.fields.model import Field, to_vector
from superplan.patient.model import Patient
from superplan.planning.assess import all_dvhs
from superplan.planning.cache import Cache
from superplan.planning.case import Case, prepare
from superplan.planning.checks import sequencing_warnings
from superplan.planning.deliver import collimators_for, deliver
from superplan.planning.estimate import Estimator
from superplan.planning.fixed_bounds import FixedBounds, Tuning
from superplan.planning.indices import indices
from superplan.planning.monitor import Monitor
from superplan.planning.progress import Progress
from superplan.planning.pursuit import COLD, WARM_START_HEAT, Pursuit
from superplan.planning.result import Plan
from superplan.planning.search import Budget, Outcome, search
from superplan.planning.settings import Settings
from superplan.planning.sweeps import Strategy, iterates
from superplan.protocol.model import Protocol


def plan(
    patient: Patient,
    protocol: Protocol,
    settings: Settings | None = None,
    *,
    progress: Progress | None = None,
    cache: Cache | None = None,
    start_from: Plan | None = None,
) -> Plan:
    """Plan a patient. The same arguments give the same plan.

    `progress` is called at each stage and sweep. A `cache` keeps the matrix from one call to the
    next. `start_from` is an earlier plan whose fluence is the starting point, if its fields are
    the same.
    """
    settings = settings or Settings()
    monitor = Monitor(progress, settings.sequence)
    case = prepare(patient, protocol, settings, cache or Cache(), monitor.stage)

    collimators = collimators_for(case) if settings.sequence else []

    monitor.stage("sweeps")
    earlier = _earlier_fluence(case, start_from)
    start = np.full(case.art.matrix.shape[1], settings.start) if earlier is None else earlier
    strategy: Strategy
    if case.protocol.bounds:
        strategy, budget = FixedBounds(case, Tuning()), Budget(settings.max_sweeps, 0)
    else:
        strategy = Pursuit(case, 1.0 if earlier is None else WARM_START_HEAT)
        # An earlier plan has had its share of improving already.
        improve = settings.improve_sweeps if earlier is None else settings.improve_sweeps // 2
        budget = Budget(settings.max_sweeps, improve)
    estimator = Estimator(case)
    run = iterates(case, strategy, estimator, start)
    ideal = search(case, run, strategy, estimator, budget, monitor)
    delivered = None
    if collimators:
        # Fixed bounds cannot be met, and more sweeps on them would lead away from the goals.
        if case.protocol.bounds:
            strategy = Pursuit(case, COLD)
        delivered = deliver(case, collimators, ideal, strategy, estimator, monitor)
    result = finish(case, ideal, monitor, delivered)
    warnings = (*result.warnings, *sequencing_warnings(result))
    return replace(result, goals=strategy.explain(result.goals), warnings=warnings)


def finish(case: Case, ideal: Outcome, monitor: Monitor, delivered: Outcome | None = None) -> Plan:
    """The plan for a search's outcome. Its history is that of the ideal fluence."""
    monitor.stage("final dose")
    outcome = delivered or ideal
    final, reason = outcome.final, outcome.stop_reason
    dvhs = all_dvhs(case, final)
    warnings = list(case.warnings)
    if final.hot_spot_gy > 0:
        warnings.append(
            "The highest dose lies outside the targets; check the hot spot, and add fields or "
            "ease the goals."
        )
    if reason == "stopped":
        warnings.append("Planning was stopped early; this is the best plan found until then.")
    monitor.report(1.0)
    return Plan(
        patient=case.patient,
        protocol=case.protocol,
        settings=case.settings,
        fields=case.fields,
        fluence=ideal.best.maps,
        dose=final.dose,
        dvhs=dvhs,
        goals=final.goals,
        indices=indices(case.protocol, final.dose, dvhs),
        history=ideal.history,
        sweeps=len(ideal.history),
        total_variation=ideal.best.record.total_variation,
        stop_reason=reason,
        seconds=monitor.seconds(),
        warnings=tuple(dict.fromkeys(warnings)),
        deliveries=outcome.best.deliveries,
        ideal_dvhs=all_dvhs(case, ideal.final) if delivered else {},
    )


def _earlier_fluence(case: Case, earlier: Plan | None) -> Floats | None:
    if earlier is None or len(earlier.fields) != len(case.fields):
        return None
    if not all(map(_same_beamlets, earlier.fields, case.fields)):
        return None
    return to_vector(case.fields, earlier.fluence).astype(np.float64)


def _same_beamlets(one: Field, other: Field) -> bool:
    return (
        (one.gantry_deg, one.isocenter_lps) == (other.gantry_deg, other.isocenter_lps)
        and np.array_equal(one.x_edges_mm, other.x_edges_mm)
        and np.array_equal(one.y_edges_mm, other.y_edges_mm)
    )
