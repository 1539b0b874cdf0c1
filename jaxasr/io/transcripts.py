"""Transcripts as Kaldi (`id words`) or Sphinx and sclite (`words (id)`) write them."""

import re
from pathlib import Path

from jaxasr.errors import InputError, OnError, stop
from jaxasr.io.text import numbered_lines

_TRAILING_ID = re.compile(r"(?:(.*)\s)?\(([^\s()]+)\)")
_MARKERS = frozenset({"<s>", "</s>", "<sil>"})
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def without_variant(word: str) -> str:
    """`A(2)` is the second pronunciation of `A`."""
    return _VARIANT.sub("", word)


def read_transcripts(
    path: Path, *, sphinx: bool | None = None, places: dict[str, str] | None = None, on_error: OnError = stop
) -> dict[str, tuple[str, ...]]:
    """Words by utterance id, without sentence markers.

    Args:
      path: the file.
      sphinx: whether ids trail in parentheses. By default, whether they do on every line.
      places: is given each id's file and line.
      on_error: told of each line that cannot be used.
    """
    lines = list(numbered_lines(path))
    if sphinx is None:
        sphinx = all(_TRAILING_ID.fullmatch(line) for _, line in lines)
    transcripts: dict[str, tuple[str, ...]] = {}
    for place, line in lines:
        if not sphinx:
            name, *words = line.split()
        elif match := _TRAILING_ID.fullmatch(line):
            name, words = match[2], [without_variant(word) for word in (match[1] or "").split()]
        else:
            on_error(InputError(f"{place}: a Sphinx transcription ends with its id in parentheses"))
            continue
        if name in transcripts:
            on_error(InputError(f"{place}: the id {name} is used twice"))
            continue
        if places is not None:
            places[name] = place
        transcripts[name] = tuple(word for word in words if word.lower() not in _MARKERS)
    return transcripts
