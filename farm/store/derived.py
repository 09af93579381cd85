"""Saving series that no run of ours made: imported or resampled ones."""

import warnings

import numpy as np
import xarray as xr

from ...core.errors import InputError
from .format import FORMAT, FORMAT_KEY, THERMALIZATION
from .storage import Storage, StorePath, storage_at
from .zarr_view import CODECS


def require_new(out: StorePath) -> Storage:
    storage = storage_at(out)
    if storage.attributes() is not None or not storage.is_vacant():
        raise InputError(f"--out: {storage.name} exists already. Choose a new or empty folder.")
    return storage


def save(dataset: xr.Dataset, out: StorePath) -> None:
    """As a store that `open_store` reads, and that no run will write to. `committed` gives each rung's length."""
    storage = require_new(out)
    opened = [name for name in dataset.variables if str(name).startswith(THERMALIZATION)]
    dataset = dataset.drop_vars([*opened, "phase", "order", "records", "rung"], errors="ignore").drop_encoding()
    dataset = dataset.assign_attrs({FORMAT_KEY: FORMAT, "derived": 1})
    encoding = {}
    for name, values in dataset.variables.items():
        chunks = (1, 2**14, *values.shape[2:]) if values.ndim > 1 and values.dims[0] == "rung" else values.shape
        encoding[name] = {
            "compressors": CODECS,
            "chunks": tuple(np.maximum(1, np.minimum(chunks, values.shape)).tolist()),
        }

    def fill(place: Storage) -> None:
        with warnings.catch_warnings(action="ignore"):  # that consolidated metadata is not in Zarr's specification
            dataset.to_zarr(place.zarr(read_only=False), mode="a", encoding=encoding, consolidated=True)

    try:
        fill(storage) if storage.exists() else storage.create(fill)
    except OSError as error:
        raise InputError(f"--out: cannot write to {storage.name}: {error.strerror or error}.") from None
