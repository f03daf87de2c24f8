"""From the ideal fluence to segments whose dose meets the goals.

The sweeps go on as before, but each starts from the segments' dose, and the weights and the leaves
then follow the change that it asks of the fluence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from superplan.delivery.aperture import delivered_map
from superplan.delivery.collimator import Apertures, Collimator
from superplan.delivery.fit import nudge
from superplan.delivery.sequence import Sequencer
from superplan.errors import InputError
from superplan.fields.model import to_maps, to_vector
from superplan.planning.case import Case
from superplan.planning.demands import misses
from superplan.planning.estimate import Estimator
from superplan.planning.monitor import Monitor
from superplan.planning.result import StopReason
from superplan.planning.search import Budget, Outcome, search
from superplan.planning.sweeps import Iterate, Strategy, record
from superplan.solver.tv import TotalVariation

# How closely the first segments follow the fluence, as shares of the uniform intensity. The next
# is tried only if the goals come out worse than the ideal fluence's.
TOLERANCES = (0.02, 0.012, 0.0)
BUDGET = Budget(sweeps=80, improve_sweeps=0)
FOLLOW = 0.7  # The share of each sweep's change that the segments take.


def collimators_for(case: Case) -> list[Collimator]:
    """Refuses what cannot be sequenced, so call it before the sweeps."""
    most, mlc = case.settings.max_segments, case.settings.beam.mlc
    if most < len(case.fields):
        raise InputError(
            f"{len(case.fields)} fields cannot share {most} segments; raise the limit on segments."
        )
    return [Collimator(field, mlc, case.protocol.fractions) for field in case.fields]


def deliver(
    case: Case,
    collimators: Sequence[Collimator],
    ideal: Outcome,
    strategy: Strategy,
    estimator: Estimator,
    monitor: Monitor,
) -> Outcome:
    """The best segments found, judged on their own final dose."""
    monitor.stage("sequencing")
    sequencer = Sequencer(collimators, ideal.best.maps)
    outcomes: list[Outcome] = []
    tried = 0
    for tolerance in TOLERANCES:
        apertures = sequencer.segments(tolerance * case.unit, case.settings.max_segments)
        segments = sum(len(field.weights) for field in apertures)
        if segments > tried:
            tried = segments
            run = _iterates(case, collimators, apertures, strategy, estimator)
            outcomes.append(search(case, run, strategy, estimator, BUDGET, monitor))
            if monitor.stopped or _met(outcomes[-1]) >= _met(ideal):
                break
    best = min(outcomes, key=lambda outcome: misses(case, outcome.final))
    return replace(best, stop_reason=_reason(ideal.stop_reason, best.stop_reason, monitor.stopped))


def _reason(ideal: StopReason, segments: StopReason, stopped: bool) -> StopReason:
    """The whole run's. The segments' own budget is not the user's limit on sweeps."""
    if segments == "goals_met" and ideal != "stopped":
        return segments
    if stopped:
        return "stopped"
    return "no_progress" if ideal == "goals_met" else ideal


def _met(outcome: Outcome) -> set[int]:
    return {place for place, result in enumerate(outcome.final.goals) if result.met}


def _iterates(
    case: Case,
    collimators: Sequence[Collimator],
    apertures: Sequence[Apertures],
    strategy: Strategy,
    estimator: Estimator,
) -> Iterator[Iterate]:
    fields, mlc, fractions = case.fields, case.settings.beam.mlc, case.protocol.fractions
    phi = TotalVariation([field.open for field in fields])
    for number in count(1):
        pairs = list(zip(collimators, apertures, strict=True))
        deliveries = tuple(collimator.delivery(field) for collimator, field in pairs)
        maps = tuple(
            delivered_map(field, mlc, delivery, fractions)
            for field, delivery in zip(fields, deliveries, strict=True)
        )
        rows = case.row_dose(maps)
        estimate = estimator(rows)
        opened = [collimator.fluence(field) for collimator, field in pairs]
        coarse = [c.by_beamlet(map_) for c, map_ in zip(collimators, opened, strict=True)]
        x = to_vector(fields, coarse)
        bounds = strategy.intervals(rows, estimate)
        yield Iterate(maps, estimate, record(number, bounds, estimate, phi(x)), deliveries)

        # No fluence is wanted in closed beamlets, so a leaf that strays there is drawn back.
        asked = to_maps(fields, case.art.sweep(x, bounds, known=(x, rows)))
        apertures = [
            nudge(collimator, field, now + FOLLOW * collimator.by_pair(np.subtract(new, old)))
            for (collimator, field), now, new, old in zip(pairs, opened, asked, coarse, strict=True)
        ]
