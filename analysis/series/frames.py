"""Reading a rung's recorded positions, and the geometry of a frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import AnalysisError
from .rungs import attribute, not_recorded
from .statistics import Array


class Frames(NamedTuple):
    positions: Array  # (frame, particle, axis)
    samples: NDArray[np.int64]  # at which each was taken
    every: int
    masses: Array
    box: Array | None  # if periodic

    def distances(self) -> Iterator[Array]:
        """From each particle to the later ones, on (frame, other); to the nearest image if periodic."""
        for i in range(self.positions.shape[1] - 1):
            offsets = self.positions[:, i + 1 :] - self.positions[:, i : i + 1]
            if self.box is not None:
                offsets -= self.box * np.round(offsets / self.box)
            yield np.sqrt(np.einsum("fpa,fpa->fp", offsets, offsets))


def require_positions(dataset: xr.Dataset) -> None:
    if "positions" not in dataset:
        periodic = dataset.attrs.get("boundary", "periodic") == "periodic"
        raise not_recorded(dataset, "positions", "positions" if periodic else "shape")


def read_frames(dataset: xr.Dataset, rung: int, samples: int) -> Frames:
    """The frames among the first `samples` samples of the rung at this position."""
    every = int(attribute(dataset, "frame_every"))
    stored = dataset["positions"].isel(rung=rung, frame=slice(samples // every)).load()
    positions = np.asarray(stored.transpose("frame", "particle", "axis").values, dtype=np.float64)
    finite = np.isfinite(positions).all(axis=(1, 2))
    if not finite.all():
        if "committed" in dataset:
            raise AnalysisError(
                f"the store is damaged: positions of rung {rung} are missing or not finite at frame "
                f"{finite.argmin()} of {len(positions)} committed. Restore it from a copy, or run into a new store"
            )
        positions = positions[: finite.argmin()]
    masses = np.asarray(dataset["mass"].values, float) if "mass" in dataset else np.ones(positions.shape[1])
    periodic = dataset.attrs.get("boundary", "periodic") == "periodic"
    box = None
    if periodic:
        box = dataset["box"].values[rung] if "box" in dataset else np.full(3, np.cbrt(dataset["volume"].values[rung]))
    return Frames(positions, np.arange(1, len(positions) + 1) * every - 1, every, masses, box)


def about_centre(positions: Array, masses: Array) -> Array:
    """Positions from each frame's centre of mass."""
    return positions - (masses @ positions)[:, None] / masses.sum()


def principal_moments(positions: Array, masses: Array) -> Array:
    """I_1 >= I_2 >= I_3 of each frame, over the total mass."""
    offsets = about_centre(positions, masses)
    squares = np.linalg.eigvalsh((offsets.swapaxes(1, 2) * masses) @ offsets / masses.sum())
    return squares.sum(axis=1, keepdims=True) - squares


def shape_parameters(moments: Array) -> tuple[Array, Array, Array]:
    """r, beta and gamma from I_k = 2 r^2 [1 + beta sin(gamma + (4k - 3) pi / 6)] / 3 (Ju and Bulgac 1993, 16)."""
    mean = moments.mean(axis=1)
    cosine, sine = 1 - moments[:, 2] / mean, (moments[:, 0] - moments[:, 1]) / (np.sqrt(3) * mean)
    return np.sqrt(1.5 * mean), np.hypot(sine, cosine), np.clip(np.arctan2(sine, cosine), 0, np.pi / 3)
