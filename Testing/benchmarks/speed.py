"""The whole `superplan plan` process on the real prostate, beside pyRadPlan's."""

import json
import sys
import tempfile
from pathlib import Path

import cases
import rival
from measure import median, process, table

REPEATS = 3
ALONE = {"SUPERPLAN_NO_NUMBA": "1"}
PENCIL = ("--engine", "pencil-beam")
# Each is a title, the options and the environment variables.
OURS = (
    ("Pencil beam, with numba", PENCIL, {}),
    ("Pencil beam, Slicer's libraries alone", PENCIL, ALONE),
    ("Collapsed cone", (), {}),
    ("Collapsed cone, `--sequence`", ("--sequence",), {}),
)


def plan_command(out, *options):
    patient = ["plan", cases.folder("prostate"), "--protocol", "prostate-79.2"]
    return [sys.executable, "-m", "superplan", *patient, "--out", out, "--overwrite", *options]


def report():
    # Both programs compile first, and fill the file cache.
    process(plan_command("speed", *PENCIL))
    rival.run(rival.PROSTATE | {"name": "warm-up", "beamlet_mm": 20.0, "grid_mm": 10.0})
    costs = {title: [] for title, _, _ in OURS}
    for repeat in range(REPEATS):
        for title, options, variables in reversed(OURS):
            costs[title].append(process(plan_command("speed", *options), **variables))
        if repeat == REPEATS // 2:  # Ours run before and after, under the same load.
            theirs = rival.run(rival.PROSTATE)
    stages = json.loads(Path("speed/summary.json").read_text())["seconds"]
    ours = {title: median(measured) for title, measured in costs.items()}
    with tempfile.TemporaryDirectory() as empty:
        first = process(plan_command("speed", *PENCIL), NUMBA_CACHE_DIR=empty)
    ours["Pencil beam, with numba, first run"] = first

    rows = [("pyRadPlan 0.5.0", *(f"{value:.0f}" for value in theirs), "", "", "")]
    for title, cost in ours.items():
        figures = f"{cost.cpu_s:.1f}", f"{cost.wall_s:.1f}", f"{cost.peak_mb:.0f}"
        rows.append((title, *figures, *(f"{a / b:.0f}" for a, b in zip(theirs, cost, strict=True))))
    header = ("Process", "CPU s", "Wall s", "Peak MB", "CPU ratio", "Wall ratio", "Memory ratio")
    *_, ideal, sequenced = (ours[title].cpu_s for title, _, _ in OURS)
    result = rival.result(rival.PROSTATE)
    matrix_s, solver_s = result["cpu_s"]
    notes = [
        f"`--sequence` takes {sequenced / ideal:.2f} times the CPU time.",
        "Our wall seconds by stage: " + ", ".join(f"{k} {s:.2f}" for k, s in stages.items()) + ".",
        f"pyRadPlan: {matrix_s:.0f} CPU s for {result['entries'] / 1e6:.0f} million entries, and "
        f"{solver_s:.0f} for {result['iterations']} iterations.",
    ]
    return "\n\n".join([table(header, rows), *notes])
