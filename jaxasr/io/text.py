"""The one reader of text files."""

import codecs
import gzip
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from jaxasr.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """UTF-8, or whatever a byte-order mark declares; gzipped or not."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: is not valid {encoding.upper()}; save the file as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{path}: holds NUL bytes, so it is binary or unmarked UTF-16; save it as UTF-8")
    # Files that were joined with cat have marks in the middle.
    return text.replace("\ufeff", "")


def text_lines(path: Path) -> list[str]:
    """Every line, stripped."""
    return [line.strip() for line in read_text(path).replace("\r\n", "\n").replace("\r", "\n").split("\n")]


def numbered_lines(path: Path) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, stripped, after its place as `file:line`."""
    return ((f"{path}:{number}", line) for number, line in enumerate(text_lines(path), start=1) if line)


def fold(word: str) -> str:
    """The form in which words are compared: letter case and Unicode composition do not count."""
    return unicodedata.normalize("NFC", word.casefold())
