"""Pronunciation lexicons in the CMUdict, Sphinx and Kaldi forms."""

import re
from pathlib import Path

from jaxasr.errors import InputError
from jaxasr.io.text import numbered_lines
from jaxasr.io.transcripts import without_variant

_PROBABILITY = re.compile(r"[01]?\.\d+|1")
_SILENCE_WORDS = frozenset({"<s>", "</s>", "<sil>", "!sil", "<eps>"})


def read_lexicon(path: Path) -> dict[str, list[list[str]]]:
    """Each word's pronunciations. A variant is `WORD(2)` or a repeated word; probabilities are ignored."""
    lexicon: dict[str, list[list[str]]] = {}
    for place, line in numbered_lines(path):
        if line.startswith((";;", "##", "# ")):
            continue
        word, *phones = re.sub(r"\s#\s.*", "", line).split()
        if len(phones) > 1 and _PROBABILITY.fullmatch(phones[0]):
            phones = phones[1:]
        if not phones:
            raise InputError(f"{place}: the word {word} has no pronunciation")
        if word.lower() not in _SILENCE_WORDS:
            variants = lexicon.setdefault(without_variant(word), [])
            if phones not in variants:
                variants.append(phones)
    if not lexicon:
        raise InputError(f"{path}: lists no words")
    return lexicon
