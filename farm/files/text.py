"""The one place where a user's text file is read and decoded."""

import codecs
import re
from pathlib import Path

from ...core.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf"): "save the workbook or document as CSV or text",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "decompress it",
}


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    start = data[:64]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return "utf-8-sig"


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    """`what` names the file in messages; `limit` is in megabytes."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{what}: {path} is not a file.")
        if path.stat().st_size > limit * 2**20:
            raise InputError(f"{what}: {path} is larger than the limit of {limit} MB.")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{what}: cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def decode(data: bytes) -> str:
    """Text with plain newlines and spaces. Only names and comments can suffer from a wrong code page."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def decode_text(data: bytes, what: str) -> str:
    """The same, for what cannot be anything but text."""
    for signature, remedy in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{what} is not plain text: {remedy}.")
    text = decode(data)
    if not text.strip():
        raise InputError(f"{what} is empty: save it again, or give another file.")
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text  # as copied from a page of Markdown


def read_text(path: Path, what: str, limit: int) -> str:
    return decode_text(read_bytes(path, what, limit), f"{what} {path}")
