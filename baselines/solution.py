"""What an offline solver returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..envs import Schedule

SOLVER_VERSION = 1
"""Kept for programs that read it. The key of a cached solution is derived from the code, so this is never raised."""

BOUND_TOLERANCE = 1e-6
"""The relative rounding that a comparison with a bound allows."""

NOT_MONOTONE = "a slot's worth falls as a relay's split or power rises, so the link or the utility is not monotone"
"""A `Solution.note` holds these words if its episode refutes what the bounds of all the system's episodes rest on."""


@dataclass
class History:
    """How a solver got there.

    Attributes:
        best_by_round: the best utility in bit/s after each BPSO round, or each improvement in other searches.
        inner_steps: for each inner solve, its condensation steps (GP), subgradient steps (dual) or sweeps (grid).
        nodes: nodes of a tree search.
        evaluations: inner problems solved; repeated selections count once.
        fallbacks: GPs that the tuned method left to cvxpy.
        failures: GPs and linear programs that no method solved. The schedule may be poorer and the bound looser.
        seconds: the time taken.
    """

    best_by_round: list[float] = field(default_factory=list)
    inner_steps: list[int] = field(default_factory=list)
    nodes: int = 0
    evaluations: int = 0
    fallbacks: int = 0
    failures: int = 0
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """What an offline solver found.

    Attributes:
        schedule: the best one, as the physics carries it out.
        utility_bps: that of its replay.
        upper_bound_bps: no schedule of the instance exceeds it; None where none is proven.
        finished: False if a time or work limit ended the search, or if it left out schedules that may be the best.
        history: how the solver got there.
        note: what else a reader of the number must know.
    """

    schedule: Schedule
    utility_bps: float
    upper_bound_bps: float | None = None
    finished: bool = True
    history: History = field(default_factory=History)
    note: str = ""

    @property
    def score(self) -> float:
        """`utility_bps`, under the name that suits any utility's unit."""
        return self.utility_bps

    @property
    def bound(self) -> float | None:
        """`upper_bound_bps`, likewise: no schedule scores better."""
        return self.upper_bound_bps

    @property
    def gap(self) -> float | None:
        """The share of the bound that the schedule does not reach. For a lower bound it is 1 − bound ÷ score."""
        if self.upper_bound_bps is None:
            return None
        if self.utility_bps > self.upper_bound_bps * (1 + BOUND_TOLERANCE):
            return 1 - self.upper_bound_bps / self.utility_bps
        return max(1 - self.utility_bps / self.upper_bound_bps, 0.0) if self.upper_bound_bps else 0.0

    def to_dict(self) -> dict[str, Any]:
        """As plain data, for JSON."""
        return {**vars(self), "schedule": self.schedule.to_dict(), "history": asdict(self.history)}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Solution":
        """The inverse of `to_dict`, on its `data`."""
        return cls(**{**data, "schedule": Schedule(**data["schedule"]), "history": History(**data["history"])})
