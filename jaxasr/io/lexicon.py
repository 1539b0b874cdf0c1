"""Pronunciation lexicons in the CMUdict, Sphinx, Kaldi and HTK forms."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxasr.errors import InputError
from jaxasr.io.atomic import write_file
from jaxasr.io.text import numbered_lines
from jaxasr.io.transcripts import without_variant

_PROBABILITY = re.compile(r"[01]?\.\d+|1")
_COMMENT = re.compile(r"\s#\s.*")
_SILENCE_WORDS = frozenset({"<s>", "</s>", "<sil>", "!sil", "<eps>"})


class Entry(NamedTuple):
    place: str
    word: str
    phones: list[str]


def lexicon_entries(path: Path, bare_words: bool = False) -> Iterator[Entry]:
    """A variant is `WORD(2)` or a repeated word. Probabilities and HTK's output symbols are ignored."""
    for place, line in numbered_lines(path):
        if line.startswith((";;", "##", "# ")):
            continue
        word, *phones = _COMMENT.sub("", line).split()
        if len(phones) > 1 and phones[0][0] + phones[0][-1] == "[]":
            phones = phones[1:]
        if len(phones) > 1 and _PROBABILITY.fullmatch(phones[0]):
            phones = phones[1:]
        if not phones and not bare_words:
            raise InputError(f"{place}: the word {word} has no pronunciation")
        if word.lower() not in _SILENCE_WORDS:
            yield Entry(place, without_variant(word), phones)


def gather(entries: Iterable[Entry]) -> dict[str, list[list[str]]]:
    """Each word's distinct pronunciations."""
    lexicon: dict[str, list[list[str]]] = {}
    for _, word, phones in entries:
        if phones not in (variants := lexicon.setdefault(word, [])):
            variants.append(phones)
    return lexicon


def read_lexicon(path: Path) -> dict[str, list[list[str]]]:
    if not (lexicon := gather(lexicon_entries(path))):
        raise InputError(f"{path}: lists no words")
    return lexicon


def write_lexicon(path: Path, lexicon: Mapping[str, Sequence[Sequence[str]]]) -> None:
    """In the Sphinx form."""
    lines = (
        f"{word}{f'({number})' * (number > 1)} {' '.join(phones)}\n"
        for word, variants in lexicon.items()
        for number, phones in enumerate(variants, start=1)
    )
    write_file(path, "".join(lines))
