"""What each tuning constant does: the same plans with one constant at a time put out of play."""

from dataclasses import fields, replace

import cases
import numpy as np
from measure import goals_met, table

from superplan import make_protocol
from superplan.optimise import Budget, Fluence, Monitor, Solver, Tuning
from superplan.patient.synthetic.phantom import phantom
from superplan.patient.synthetic.shapes import ball, named
from support.conflicts import Scene

# A value that switches the constant's effect off, or nearly.
OFF = {
    "step": 0.0015,
    "cooling": 1.0,
    "smoothing": 0.0,
    "sparing": 0.0,
    "visits": 1,
    "most": 1e6,
    "margin": 1e-4,
    "pull": 1.0,
    "growth": 1.0,
    "near": 0.1,
    "rank_ratio": 1.0,
    "patience": 2,
    "fall_off_mm": 1000.0,
    "far_share": 1.0,
    "check_share": 1.0,
}
HEADER = (
    *("Constant", "Goals met", "Sweeps"),
    *("Prostate: far dose, %", "Conformity", "Rectum mean, Gy", "TV"),
    *("Head and neck: hot spot, %", "Parotids, Gy", "Skin: peak, %"),
    "Small phantoms: goals met",
)


def report():
    assert list(OFF) == [field.name for field in fields(Tuning)]
    problems = [
        cases.prostate().case(),
        cases.real_head_and_neck("pt_4").case(),
        _skin().case(grid_mm=4.0),
        *(study.case(grid_mm=5.0) for study in _conflicts()),
    ]
    tunings = {"None": Tuning()}
    tunings |= {f"`{name}` {off:g}": replace(Tuning(), **{name: off}) for name, off in OFF.items()}
    return table(HEADER, [(title, *_row(problems, tuning)) for title, tuning in tunings.items()])


def _skin():
    """A target that lies half outside the body."""
    base = phantom()
    target = named(ball(base.ct.z_mm, (74, 0, 0), (16, 16, 16)), "Skin", (255, 0, 0), "PTV")
    patient = replace(base, structures=(*base.structures, target))
    return cases.Study("Skin", patient, make_protocol(targets=[("Skin", 60.0)], fractions=30))


def _conflicts():
    """Tight goals, an organ that outranks the coverage, and one that fights it from below."""
    for scene in map(Scene, (1, 2, 3)):
        fighting = (*scene.base, "A: Dmax <= 10 Gy (priority 3)")
        for goals in (fighting, ("A: Dmax <= 25 Gy (priority 1)", *scene.base)):
            yield cases.Study("Phantom", scene.patient, scene.protocol(*goals))


def _row(problems, tuning):
    outcomes = [_solved(problem, tuning) for problem in problems]
    prostate, neck, skin, *small = (outcome.evaluation for outcome in outcomes)
    _, far, _, conformity = prostate.checks
    return (
        goals_met(prostate.goals + neck.goals),
        sum(len(outcome.history) for outcome in outcomes[:2]),
        *(f"{far.value:.0f}", f"{conformity.value:.2f}", f"{prostate.dvhs['Rectum'].mean_gy:.1f}"),
        f"{outcomes[0].sweep.total_variation / problems[0].unit:.0f}",
        f"{neck.checks[0].value:.0f}",
        f"{np.mean([dvh.mean_gy for name, dvh in neck.dvhs.items() if 'Parotid' in name]):.1f}",
        f"{100 * skin.dose.gy.max() / 60:.0f}",
        goals_met([result for evaluation in small for result in evaluation.goals]),
    )


def _solved(problem, tuning):
    monitor = Monitor(None)
    monitor.stage("sweeps")
    start = Fluence(problem, np.zeros(problem.columns))
    return Solver(problem, tuning=tuning).run(start, Budget(300, 40), monitor)
