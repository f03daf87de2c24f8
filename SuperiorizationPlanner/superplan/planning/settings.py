"""Everything about a run that is neither the patient nor the protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from superplan.arrays import Vector
from superplan.machine.beam import Beam, load_beam
from superplan.machine.density import DensityCurve, default_density_curve


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to plan. The defaults serve every case; docs/usage.md describes each setting."""

    gantry_deg: tuple[float, ...] = ()  # Empty: the protocol's, or else seven equispaced.
    isocenter_lps: Vector | None = None  # None: the targets' centre.
    beam: Beam = field(default_factory=lambda: load_beam("6MV"))
    density_curve: DensityCurve = field(default_factory=default_density_curve)
    density_overrides: Mapping[str, float] = field(default_factory=dict)
    beamlet_mm: float = 5.0
    grid_mm: float = 3.0
    start: float = 0.0
    max_sweeps: int = 300
    improve_sweeps: int = 60
    superiorize: bool = True
    sequence: bool = False
    max_segments: int = 120
    seed: int = 0
