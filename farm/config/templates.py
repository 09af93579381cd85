"""The example configs, which are installed with the package, as starting points."""

from pathlib import Path

from ...core.errors import InputError
from ..files.output import replacing
from ..store.storage import StorePath
from .keys import suggestion

FOLDER = Path(__file__).parents[2] / "configs"  # in a checkout and in an installed package alike


def templates() -> dict[str, str]:
    """The text of each, by name. Its first line says what it is."""
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.toml"))}


def template(name: str) -> str:
    known = templates()
    if (key := name.lower().removesuffix(".toml")) not in known:
        raise InputError(f"There is no template {name!r}. {suggestion(key, known)}")
    return known[key]


def init(name: str, out: StorePath | None = None) -> Path:
    """Write the commented config `name` to the new file `out`, by default `name`.toml, and return its path."""
    text = template(name)
    path = Path(f"{name.lower().removesuffix('.toml')}.toml" if out is None else out)
    with replacing(path) as draft:
        if path.expanduser().exists():
            raise InputError(f"--out: {path} exists already. Choose another name, or remove it.")
        draft.write_text(text, encoding="utf-8")
    return path
