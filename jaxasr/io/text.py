"""The one reader of text files."""

import codecs
import gzip
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from jaxasr.errors import InputError, OnError, stop

MOST_BYTES = 2 << 30
_PUNCTUATION = '.,;:!?"“”„«»‘…–—¿¡。，、！？；：「」،؟।'

LEGACY_ENCODING: ContextVar[str | None] = ContextVar("encoding", default=None)
"""For text that is not Unicode. Code pages cannot be told apart, so the user names one."""

UNREADABLE_LINES: ContextVar[OnError] = ContextVar("unreadable", default=stop)
"""Told of text that cannot be decoded. Only a check of a corpus goes on after that."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            data = bytearray()
            while path.stat().st_size <= MOST_BYTES >= len(data) and (piece := source.read(1 << 24)):
                data += piece
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error
    if max(len(data), path.stat().st_size) > MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MOST_BYTES >> 30} GB for text")
    return bytes(data)


def _encoding(data: bytes) -> str:
    """Unmarked UTF-16 shows by its NUL bytes, which lie in every space and line end."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = (data[first:4096:2].count(0) for first in (0, 1))
    is_lopsided = max(even, odd) > max(4 * min(even, odd), data[:4096].count(b"\n"))
    if marked or len(data) % 2 or not is_lopsided or b"\0\0\0" in data[:4096]:
        return marked or "utf-8"
    return "utf-16-be" if even > odd else "utf-16-le"


def read_text(path: Path) -> str:
    """UTF-8, UTF-16, whatever a byte-order mark declares, or else the `LEGACY_ENCODING`; gzipped or not."""
    data = _content(path)
    for encoding in filter(None, (_encoding(data), LEGACY_ENCODING.get())):
        try:
            text = data.decode(encoding)
            break
        except UnicodeDecodeError as error:
            line, byte = data.count(b"\n", 0, error.start) + 1, data[error.start]
            problem = f"{path}:{line}: is not valid {encoding.upper()} at the byte {byte:#04x}"
    else:
        UNREADABLE_LINES.get()(
            InputError(f"{problem}; name its code page, as in --encoding=cp1252, or save it as UTF-8")
        )
        text = data.decode(_encoding(data), "replace")
    if "\0" in text:
        raise InputError(f"{path}: holds NUL bytes, so it is not text")
    # Files that were joined with cat have marks in the middle, and web pages leave spaces without width.
    return text.replace("\ufeff", "").replace("\u200b", "").removesuffix("\x1a")


def text_lines(path: Path) -> list[str]:
    """Every line, stripped."""
    return [line.strip() for line in read_text(path).replace("\r\n", "\n").replace("\r", "\n").split("\n")]


def numbered_lines(path: Path) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, stripped, after its place as `file:line`."""
    return ((f"{path}:{number}", line) for number, line in enumerate(text_lines(path), start=1) if line)


def fold(word: str) -> str:
    """The form in which words are compared: letter case and Unicode composition do not count."""
    return word.lower() if word.isascii() else unicodedata.normalize("NFC", word.casefold())


def without_punctuation(words: Iterable[str]) -> tuple[str, ...]:
    """Takes the marks of running text off both ends of each word. Tags such as `[noise]` stay."""
    stripped = (word.replace("’", "'").strip(_PUNCTUATION) for word in words)
    return tuple(word for word in stripped if word.strip("-"))
