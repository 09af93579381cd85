"""Checkpoints: NumPy archives, without pickles, of progress and state. Writing one is the commit."""

import io
import json
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ..ladder.progress import Progress
from .format import CHECKPOINTS
from .storage import Storage

Arrays = dict[str, np.ndarray]
EXCHANGE_KEY, PLACEMENT_KEY = f"{CHECKPOINTS}/exchange.npz", f"{CHECKPOINTS}/ladder.json"


class Checkpoint(NamedTuple):
    progress: list[Progress]
    states: list[Arrays]
    shared: Arrays


def rung_key(rung: int) -> str:
    return f"{CHECKPOINTS}/{rung}.npz"


def encode(progress: Sequence[Progress], states: Sequence[Arrays], shared: Arrays) -> bytes:
    text = np.frombuffer(json.dumps([asdict(each) for each in progress]).encode(), np.uint8)
    arrays: dict[str, Any] = {f"{k}/{name}": value for k, state in enumerate(states) for name, value in state.items()}
    arrays |= {f"shared/{name}": value for name, value in shared.items()}
    buffer = io.BytesIO()
    # Progress comes last: damage to the archive's index would hide the later entries without a word.
    np.savez(buffer, allow_pickle=False, **dict(sorted(arrays.items())), progress=text)
    return buffer.getvalue()


def _damaged(storage: Storage, key: str, reason: Any) -> InputError:
    return InputError(
        f"{storage.name}/{key} is damaged ({reason}). Remove that file, and the same `run` makes its part again."
    )


def read(storage: Storage, key: str, with_states: bool) -> Checkpoint | None:
    data = storage.get(key)
    if data is None:
        return None
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            if with_states and (entry := archive.zip.testzip()):
                raise ValueError(f"{entry} fails its checksum")
            progress = [Progress(**each) for each in json.loads(archive["progress"].tobytes())]
            found = Checkpoint(progress, [{} for _ in progress], {})
            for path in archive if with_states else ():
                owner, _, name = path.partition("/")
                if name:
                    (found.shared if owner == "shared" else found.states[int(owner)])[name] = archive[path]
            return found
    except MemoryError:
        raise
    except Exception as error:  # a wrong byte can reach any of the parsers, and each has errors of its own
        raise _damaged(storage, key, error) from None


def encode_placement(placement: dict[str, Any]) -> bytes:
    return json.dumps(placement | {"crc32": zlib.crc32(json.dumps(placement).encode())}).encode()


def read_placement(storage: Storage) -> dict[str, Any] | None:
    data = storage.get(PLACEMENT_KEY)
    if data is None:
        return None
    with suppress(ValueError, AttributeError):
        placement = {key: value for key, value in json.loads(data).items() if key != "crc32"}
        if encode_placement(placement) == data:
            return placement
    raise _damaged(storage, PLACEMENT_KEY, "it fails its checksum")


def read_all(storage: Storage, rungs: int, with_states: bool) -> Checkpoint:
    """Once exchange has begun, its one checkpoint speaks for all rungs. A rung without any has not started."""
    if joint := read(storage, EXCHANGE_KEY, with_states):
        return joint
    own = [read(storage, rung_key(rung), with_states) or Checkpoint([Progress()], [{}], {}) for rung in range(rungs)]
    return Checkpoint([each.progress[0] for each in own], [each.states[0] for each in own], {})
