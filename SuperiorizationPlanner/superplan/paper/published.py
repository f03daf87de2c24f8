"""Tables 1 and 2 of Davidi et al. 2014."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Experiment:
    """`values` maps an organ and a metric to the superiorized run's figure and the plain run's."""

    table: int
    start: float
    sweeps: int
    values: dict[tuple[str, str], tuple[float, float]]


EXPERIMENTS = (
    Experiment(
        table=1,
        start=0.0,
        sweeps=12,
        values={
            ("PTV", "Dmin"): (75.24, 56.13),
            ("PTV", "Dmax"): (84.69, 89.42),
            ("Rectum", "V60Gy"): (34.5, 8.5),
            ("Rectum", "Dmax"): (82.64, 82.71),
        },
    ),
    Experiment(
        table=2,
        start=10.0,
        sweeps=7,
        values={
            ("PTV", "Dmin"): (77.80, 76.15),
            ("PTV", "Dmax"): (84.71, 87.63),
            ("Rectum", "V60Gy"): (36.9, 40.5),
            ("Rectum", "Dmax"): (84.09, 87.25),
        },
    ),
)
