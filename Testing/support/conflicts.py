"""Phantoms whose organs and goals are drawn from a seed, and are tight enough to conflict."""

from dataclasses import replace

import numpy as np

from superplan import Cache, Settings, make_protocol, plan
from superplan.patient.synthetic.phantom import phantom
from superplan.patient.synthetic.shapes import ball, named

QUICK = Settings(improve_sweeps=12, grid_mm=5.0)
CENTRE = np.array([18.0, -10.0, 6.0])


class Scene:
    """The organ A touches the target, and B lies apart from it. `base` is tight, but in reach."""

    def __init__(self, seed):
        rng, base = np.random.default_rng(seed), phantom()
        turn = rng.uniform(0.5 * np.pi, 1.1 * np.pi)
        organs = []
        for name, angle, away_mm in (("A", turn, 24), ("B", turn + 1.3, 36)):
            centre = CENTRE + away_mm * np.array([np.cos(angle), np.sin(angle), 0])
            solid = ball(base.ct.z_mm, tuple(centre), (10, 10, 14))
            organs.append(named(solid, name, (0, 0, 255), "ORGAN"))
        self.patient = replace(base, structures=(*base.structures, *organs))
        self._cache, self._settings = Cache(), replace(QUICK, seed=seed)
        self.free = self.plan("A: Dmean <= 60 Gy", "B: Dmax <= 60 Gy")
        mean_gy, max_gy = (result.value for result in self.free.goals[-2:])
        self.base = f"A: Dmean <= {0.97 * mean_gy:.1f} Gy", f"B: Dmax <= {0.9 * max_gy:.1f} Gy"

    def protocol(self, *goals):
        return make_protocol(targets=[("PTV", 60.0)], goals=goals, fractions=30)

    def plan(self, *goals, **options):
        protocol = self.protocol(*goals)
        return plan(self.patient, protocol, self._settings, cache=self._cache, **options)

    def drawn_goals(self):
        """Two goals that may be out of reach. Then, on the third organ, an easy and a hard one."""
        rng = np.random.default_rng(1000 + self._settings.seed)
        first, second, third = rng.permutation(["A", "B", "Organ"])

        def goal(organ, least, most):
            dvh = self.free.dvhs[organ]
            found = dvh.mean_gy, dvh.dose_at(0.03), dvh.dose_at(0.3 * dvh.volume_cc)
            kind = rng.integers(3)
            limit_gy = rng.uniform(least, most) * found[kind]
            return f"{organ}: {('Dmean', 'Dmax', 'D30%')[kind]} <= {limit_gy:.1f} Gy"

        higher = [f"{goal(first, 0.65, 1)} (priority 2)"]
        higher.append(f"{goal(second, 0.65, 1)} (priority {rng.integers(2, 4)})")
        return higher, [f"{goal(third, *shares)} (priority 9)" for shares in ((2, 3), (0.1, 0.9))]


def missed(result):
    return [str(found.goal) for found in result.goals if not found.met]


def lost(before, after):
    """The goals that one plan meets and the next misses."""
    return {str(found.goal) for found in before.goals if found.met} & set(missed(after))
