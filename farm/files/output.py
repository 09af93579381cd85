"""Writing a file for the user: whole or not at all, and never into a store."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...core.errors import InputError
from ..store.storage import UNFINISHED, StorePath


@contextmanager
def replacing(out: StorePath, flag: str = "--out") -> Iterator[Path]:
    """A draft to fill, which then takes the place of `out`. Messages name the option `flag`."""
    draft = None
    try:
        path = Path(out).expanduser().resolve()
        if path.exists() and not path.is_file():
            raise InputError(f"{flag}: {out} exists and is not a plain file. Choose another name.")
        if any((folder / "zarr.json").exists() for folder in path.parents):
            raise InputError(f"{flag}: {out} lies inside a store. Choose a place outside it.")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{secrets.token_hex(4)}{UNFINISHED}")
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{flag}: cannot write {out}: {error.strerror or error}.") from None
    finally:
        if draft:
            with suppress(OSError):
                draft.unlink()
