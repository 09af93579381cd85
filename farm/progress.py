"""Where a rung stands: the part of a checkpoint that is not the replica's state."""

from dataclasses import dataclass
from typing import Literal

Phase = Literal["waiting", "thermalizing", "production", "done", "unthermalized", "failed"]
Stage = Literal["melt", "bath", "isolated", "chain", "settle"]


@dataclass(frozen=True)
class Progress:
    phase: Phase = "waiting"
    records: int = 0  # of thermalization, committed
    samples: int = 0  # of production, committed
    order: float | None = None  # translational, at this commit
    note: str = ""  # why the rung is not thermalized, or failed
    stage: Stage = "bath"
    stage_start: int = 0  # the stage's first record
    next_check: int = 0  # the count of records at which the stage is judged
    energy: float | None = None  # that the stage starts by setting
    corrections: int = 0  # of that energy, so far
