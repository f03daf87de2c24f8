"""How long a run may go on, and the record of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Literal, TypeVar

if TYPE_CHECKING:
    from superplan.evaluation import Evaluation
    from superplan.optimise.iterate import Iterate

StopReason = Literal["goals_met", "max_sweeps", "no_progress", "stopped"]
Kind = TypeVar("Kind", bound="Iterate")


@dataclass(frozen=True)
class Budget:
    """The most sweeps in all, and the least from when the last rank begins.

    A `rough` run does not wait for its goals to hold on the final dose.
    """

    sweeps: int
    improve_sweeps: int
    rough: bool = False


@dataclass(frozen=True)
class Sweep:
    """The solver's state after one sweep, from its own estimate of the dose.

    `proximity_gy` is the root mean square violation of the bounds. `goal_values` follows the
    protocol's goals, with None for those that cannot be evaluated.
    """

    number: int
    proximity_gy: float
    total_variation: float
    goals_met: int
    goal_values: tuple[float | None, ...]


@dataclass(frozen=True, eq=False)
class Outcome(Generic[Kind]):
    """The best plan of a run, the sweep that made it, its final dose judged, and the whole run."""

    best: Kind
    sweep: Sweep
    evaluation: "Evaluation"
    history: tuple[Sweep, ...]
    stop_reason: StopReason


def stop_reason(final: "Evaluation", stopped: bool, if_missed: StopReason) -> StopReason:
    if stopped:
        return "stopped"
    return if_missed if any(result.status == "missed" for result in final.goals) else "goals_met"
