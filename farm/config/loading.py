"""From a TOML file or a mapping, and overrides, to a checked config."""

import copy
import hashlib
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...core.errors import InputError
from ..files.text import read_bytes, read_text
from .keys import Config, suggestion
from .rules import check_combinations

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
LARGEST_CONFIG, LARGEST_INPUT = 4, 2048  # MB
_EXPECTED = {
    "int_type": "expected a whole number",
    "float_type": "expected a number",
    "finite_number": "expected a finite number",
    "string_type": "expected text in quotes",
    "bool_type": "expected true or false",
    "list_type": "expected a list in square brackets",
    "model_type": "expected a table of keys",
    "dict_type": "expected a table of keys",
}


@dataclass
class Inputs:
    """The files that a config names. Their digests tell a resumed run whether they have changed."""

    folder: Path
    digests: dict[str, str] = field(default_factory=dict)

    def read(self, key: str, name: str) -> bytes:
        data = read_bytes(self.folder / os.path.expanduser(name), key, LARGEST_INPUT)  # noqa: PTH111
        self.digests[key] = hashlib.sha256(data).hexdigest()
        return data


def _parse(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: brackets are nested too deeply for a config.") from None
    except ValueError as error:
        raise InputError(f"{origin} is not valid TOML: {error}.") from None


def parse_override(text: str) -> tuple[str, Any]:
    """`section.key=value`, the value as in TOML; a bare word needs no quotes."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as section.key=value, for instance run.steps=20000.")
    try:
        [parsed] = _parse(f"value = {value}", "").values()
    except ValueError:
        parsed = value.strip()
    return key.strip(), parsed


def _override(document: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    for section in sections:
        document = document.setdefault(section, {})
        if not isinstance(document, dict):
            raise InputError(f"{key}: {section} is a value, not a section.")
    document[last] = value


def _plain(value: Any) -> Any:
    """Python's and NumPy's containers and numbers as those of TOML."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)


def _message(error: Any) -> str:
    context = error.get("ctx", {})
    path = [
        part for part in (*error["loc"], context.get("key")) if part not in (None, "", "(list)", "(range)", "[key]")
    ]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
    if error["type"] == "key":
        return f"{key}: {context['text']}"
    if error["type"] == "missing":
        return f"{key}: missing. Add it to the config."
    got = repr(error["input"])
    text = _EXPECTED.get(error["type"]) or error["msg"].replace("Input should", "it should")
    if isinstance(error["input"], float) and error["input"] - error["input"] != 0:
        text = _EXPECTED["finite_number"]
    hint = ""
    if error["type"] == "literal_error" and isinstance(error["input"], str):
        hint = suggestion(error["input"], context["expected"].split("'")[1::2])
    return f"{key}: {text}, got {got[:60]}. {hint if hint.startswith('Did') else ''}".strip()


def load_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> tuple[Config, Inputs]:
    if isinstance(source, Mapping):
        document, folder = source, Path.cwd()
    else:
        path = Path(source)
        document, folder = _parse(read_text(path, "the config", LARGEST_CONFIG), str(path)), path.parent
    try:
        document = _plain(document)
        for key, value in (overrides or {}).items():
            _override(document, key, _plain(value))
        config = Config.model_validate(document)
    except RecursionError:
        raise InputError("The config is nested too deeply.") from None
    except ValidationError as error:
        raise InputError("\n".join(_message(each) for each in error.errors()[:10])) from None
    check_combinations(config)
    return config, Inputs(folder)
