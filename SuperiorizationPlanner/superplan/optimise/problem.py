"""A matrix, its rows by structure, and a way to correct it from the true dose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from superplan.base import Floats, Ints
from superplan.beams import Field
from superplan.dose import DoseEngine, Probe
from superplan.evaluation import Evaluator, Samples, zero_beyond
from superplan.protocol import Protocol
from superplan.solver import TotalVariation, norms_squared

# The most by which a row of the short-ranged matrix is scaled up to stand for its scatter tail.
MAX_TAIL_GAIN = 1.5
# Of a beamlet's peak. Smaller entries are more than half of all, and hold a twentieth of the dose.
LEAST_ENTRY = 0.02


@dataclass(frozen=True, eq=False)
class Block:
    """A structure's rows, the volume of each, and its distance from each target, (targets, n)."""

    rows: Ints
    cc: Floats
    distance_mm: Floats


@dataclass(frozen=True, eq=False)
class Influence:
    """Points, and the Gy that each gets from a unit of intensity in each open beamlet near it.

    `open_gy` is their dose from a unit in every beamlet.
    """

    probes: tuple[Probe, ...]
    points_lps: Floats
    matrix: sparse.csr_array
    open_gy: Floats

    @classmethod
    def of(
        cls, engine: DoseEngine, fields: Sequence[Field], points_lps: Floats, thin: bool = True
    ) -> "Influence":
        """Each row is scaled to give the dose of open fields, scatter included."""
        probe = engine.probe(fields, points_lps)
        near = probe.matrix(least=LEAST_ENTRY * thin)
        open_gy = probe.dose([field.open.astype(np.float64) for field in fields])
        near_gy = np.maximum(near @ np.ones(near.shape[1], np.float32), 1e-12)
        gain = np.clip(open_gy / near_gy, 1, MAX_TAIL_GAIN).astype(np.float32)
        near.data *= np.repeat(gain, np.diff(near.indptr))
        return cls((probe,), points_lps, near, open_gy)

    @classmethod
    def stacked(cls, parts: Sequence["Influence"]) -> "Influence":
        return cls(
            tuple(probe for part in parts for probe in part.probes),
            np.concatenate([part.points_lps for part in parts]),
            sparse.vstack([part.matrix for part in parts], format="csr"),
            np.concatenate([part.open_gy for part in parts]),
        )

    @cached_property
    def norms_squared(self) -> Floats:
        return norms_squared(self.matrix).astype(np.float32)

    def dose(self, maps: Sequence[Floats]) -> Floats:
        """The pencil beam's dose of one fluence map for each field, scatter included."""
        return self.probes[0].dose(maps, *self.probes[1:])


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """All that the solver knows. The columns are the open beamlets of `fields`, however delivered.

    `blocks` has the rows of each structure that the protocol names, and `tissue` those of the body
    outside the targets. `samples` has the points from which each structure's were chosen. `engine`
    gives the true dose, and `evaluator` judges it.
    """

    protocol: Protocol
    fields: tuple[Field, ...]
    engine: DoseEngine
    evaluator: Evaluator
    influence: Influence
    blocks: Mapping[str, Block]
    tissue: Block
    samples: Mapping[str, Samples]
    variation: TotalVariation

    @property
    def columns(self) -> int:
        return int(self.influence.matrix.shape[1])

    @property
    def targets(self) -> list[Block]:
        return [self.blocks[target.structure] for target in self.protocol.targets]

    @cached_property
    def course_gy(self) -> float:
        """The part of the highest prescription that a prior dose leaves to this course."""
        return self.protocol.prescription_gy * self.evaluator.own_share

    @cached_property
    def unit(self) -> float:
        """The intensity at which open fields give the highest target this course's dose."""
        top = self.blocks[max(self.protocol.targets, key=lambda t: t.dose_gy).structure]
        return self.course_gy / float(np.average(self.influence.open_gy[top.rows], weights=top.cc))

    @cached_property
    def prior_gy(self) -> Floats:
        """Each row's dose from earlier courses."""
        prior, points = self.evaluator.prior, self.influence.points_lps
        return zero_beyond(prior).at(points) if prior else np.zeros(len(points), np.float32)

    def with_points(self, points_lps: Floats) -> "Problem":
        """The same problem with more rows, which come last."""
        more = Influence.of(self.engine, self.fields, points_lps)
        return replace(self, influence=Influence.stacked([self.influence, more]))
