"""What a store holds and where. `docs/store.md` describes it for readers that do not use this package."""

import io
import json
import zipfile
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from .progress import Progress

FORMAT = 1
FORMAT_KEY = "omegafarm_format"
THERMALIZATION, CHECKPOINTS = "thermalization", "checkpoints"
CHUNK = 8192  # samples


class Variable(NamedTuple):
    long_name: str
    units: str = "{energy_unit}"
    extra: tuple[tuple[str, int], ...] = ()  # dimensions after the rung and the sample


VARIABLES = {
    "kinetic_energy": Variable("kinetic energy K"),
    "potential_energy": Variable("potential energy U"),
    "virial": Variable("virial W = -V dU/dV"),
    "hypervirial": Variable("hypervirial X = V^2 d2U/dV2"),
    "cutoff_energy": Variable("part of U that exerts no force"),
    "reservoir_energy": Variable("energy of the thermostat"),
    "strain_gradient": Variable("first strain derivatives of U", extra=(("voigt", 6),)),
    "born": Variable("second strain derivatives of U", extra=(("voigt_pair", 21),)),
    "order": Variable("translational order of the starting structure", "1"),
    "h_function": Variable("Boltzmann's H", "1"),
    "h_maxwell": Variable("the same estimate of H for Maxwell's distribution", "1"),
    "volume": Variable("volume", "{length_unit}^3"),
    "target_temperature": Variable("temperature asked for", "{temperature_unit}"),
    "target_energy": Variable("energy per particle asked for"),
}


def checkpoint_key(rung: int) -> str:
    return f"{CHECKPOINTS}/{rung}.npz"


def encode_checkpoint(progress: Progress, state: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    text = np.frombuffer(json.dumps(asdict(progress)).encode(), np.uint8)
    np.savez(buffer, allow_pickle=False, progress=text, **state)
    return buffer.getvalue()


def decode_checkpoint(data: bytes | None, name: str, with_state: bool) -> tuple[Progress, dict[str, np.ndarray]]:
    """No data means a rung that has not started."""
    if data is None:
        return Progress(), {}
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            progress = Progress(**json.loads(archive["progress"].tobytes()))
            return progress, {key: archive[key] for key in archive if with_state and key != "progress"}
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is damaged ({error}). Remove that file, and the same `run` makes its rung again."
        ) from None
