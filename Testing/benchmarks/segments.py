"""Superiorized and plain ART through the same sequencer, at the same goals."""

import cases
from measure import spread, table, tally

from superplan.output.summary import totals

HEADER = (
    *("Case", "Solver", "Seeds with every goal met", "Ideal TV", "Segments", "MU per fraction"),
    "Organ means, Gy",
)


def report():
    return table(HEADER, [*_rows(cases.prostate()), *_rows(cases.c_shape())])


def _rows(study):
    figures = {}
    for solver, superiorize in (("Superiorized", True), ("Plain", False)):
        plans = [study.plan(sequence=True, superiorize=superiorize, seed=s) for s in cases.SEEDS]
        figures[solver] = [(plan.total_variation, *totals(plan)) for plan in plans]
        organs = dict.fromkeys(g.structure for g in plans[0].protocol.goals if g.priority > 1)
        means = [
            f"{name} {sum(plan.dvhs[name].mean_gy for plan in plans) / len(plans):.1f}"
            for name in organs
        ]
        met = tally([plan.all_goals_met for plan in plans])
        columns = zip(*figures[solver], strict=True)
        yield study.title, solver, met, *map(spread, columns), ", ".join(means)
    savings = [
        [100 * (1 - ours / plain) for ours, plain in zip(*pair, strict=True)]
        for pair in zip(figures["Superiorized"], figures["Plain"], strict=True)
    ]
    yield study.title, "Saving, %", "", *map(spread, zip(*savings, strict=True)), ""
