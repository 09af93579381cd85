"""Where a rung stands: the part of a checkpoint that is not the replica's state."""

from dataclasses import dataclass
from typing import Literal

Phase = Literal["waiting", "thermalizing", "production", "done", "unthermalized", "failed"]
Stage = Literal["melt", "bath", "isolated", "chain", "settle", "mix"]
UNCONFIRMED = (
    "the mixing ended before the ladder could be shown to be stationary. "
    "Raise run.steps to see whether production is, or ladder.mixing_steps in a new store."
)


@dataclass(frozen=True)
class Progress:
    phase: Phase = "waiting"
    records: int = 0  # of thermalization, committed
    samples: int = 0  # of production, committed
    order: float | None = None  # at this commit
    note: str = ""  # why the rung is not thermalized, or failed

    stage: Stage = "bath"
    stage_start: int = 0  # the stage's first record
    next_check: int = 0  # the count of records, or in production of samples, at which the next decision falls
    energy: float | None = None  # that the stage starts by setting
    level: float | None = None  # the mean of the conserved energy that was aimed at
    corrections: int = 0  # of that energy, so far

    last_leg: bool = False  # the next check of the precision was planned to be the last
    precise: bool = False

    mixing_steps: int = 0  # of exchange, before production
    mixing_note: str = ""  # why the ladder as a whole is not stationary, or was not shown to be
    attempts: int = 0  # of exchange with the next rung, in production
    accepted: int = 0
    round_trips: int = 0  # of the replica that started on this rung

    @property
    def holds_up_exchange(self) -> bool:
        """The mixing starts when every rung that has not failed is ready for it."""
        return self.stage != "mix" and self.phase != "failed"
