"""From a TOML file or a mapping, and overrides, to a checked config."""

import copy
import hashlib
import os
import re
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
DEEPEST = 100  # levels of sections and lists
_TOO_DEEP = f"The config is nested too deeply: the limit is {DEEPEST} levels."
_OWN_NAMES = ("species", "pairs", "parameters")
# [1,2, 1,4] is sound TOML, for four numbers.
_COMMAS_IN_A_LIST = re.compile(r"(?m)^[^#\n]{0,200}?(\[\s*-?\d+,\d+(?:,\s+-?\d+,\d+)+,?\s*\])")
_SLIPS = {
    "[\u2018\u2019\u201c\u201d\u201e]": "Write straight quotes.",
    r'"[^"]*\\': "Write a path with /, or in single quotes.",
    r"\d[dD][-+]?\d": "Write the exponent with e, as in 5e-3.",
    r"=\s*-?\d+,\d": "Write decimals with a point, thousands without a mark, and a list in square brackets.",
    ";": "Part a list with commas, write decimals with a point, and start a comment with #.",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "Write a digit on each side of a decimal point.",
    r"=\s*(True|TRUE|False|FALSE)$": "Write true and false in lower case.",
    r"=[\s\[]*(?!true|false)[A-Za-z]": "Put words in quotes.",
    r"^[A-Za-z][^=]*$": "Write key = value, or start a title with #.",
}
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
    if re.search(rf"""(?:\.[\w"' -]+){{{DEEPEST}}}""", text):  # TOML's parser is quadratic in the parts of a key
        raise InputError(_TOO_DEEP)
    if found := _COMMAS_IN_A_LIST.search(text):
        raise InputError(
            f"{origin}: the commas in {found[1][:60]} seem to mark decimals. "
            "Write decimal points, and a blank after each comma that parts two numbers."
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1]
        code = "".join(line).partition("#")[0].strip()[:200]
        hint = next((hint for sign, hint in _SLIPS.items() if re.search(sign, code)), "")
        raise InputError(f"{origin} is not valid TOML: {error}: {code[:80]!r}. {hint}".strip()) from None


def parse_override(text: str) -> tuple[str, Any]:
    """`section.key=value`, the value as in TOML; a bare word needs no quotes, and no value removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set {text}: write it as section.key=value, for instance run.steps=20000.")
    try:
        [parsed] = _parse(f"value = {value}", f"--set {key}").values()
    except ValueError:
        if value.startswith(("[", "{")):
            raise
        parsed = value or None
    return key, parsed


def _override(document: dict[str, Any], key: str, value: Any) -> None:
    """Keys match in any letter case, but for the names that the user chooses."""
    name, place = "", document
    for count, part in enumerate(parts := key.split("."), 1):
        alike = [] if name.lower() in _OWN_NAMES else [each for each in place if str(each).lower() == part.lower()]
        name = part if part in place or not alike else alike[0]
        if count < len(parts) and not isinstance(place := place.setdefault(name, {}), dict):
            raise InputError(f"{key}: {part} is a value, not a section.")
    if value is None:
        place.pop(name, None)
    else:
        place[name] = value


def _plain(value: Any, depth: int = 0) -> Any:
    """Python's and NumPy's containers and numbers as those of TOML."""
    if depth > DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, Mapping):
        return {key: _plain(each, depth + 1) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each, depth + 1) for each in value]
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
    document = _plain(document)
    for key, value in (overrides or {}).items():
        _override(document, key, _plain(value))
    try:
        config = Config.model_validate(document)
    except ValidationError as error:
        raise InputError("\n".join(_message(each) for each in error.errors()[:10])) from None
    check_combinations(config)
    return config, Inputs(folder)
