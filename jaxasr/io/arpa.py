"""ARPA back-off language models."""

import logging
import math
import re
from pathlib import Path

from jaxasr.errors import InputError
from jaxasr.io.text import numbered_lines
from jaxasr.search.grammar import SENTENCE_END, SENTENCE_START, Bigram

_LOG = logging.getLogger(__name__)
_SECTION = re.compile(r"\\(\d+)-grams:")
_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)")


def _entry(place: str, line: str, order: int) -> tuple[tuple[str, ...], float, float]:
    """The words of a line, with their log probability and back-off weight as natural logarithms."""
    fields = line.split()
    try:
        if len(fields) not in (order + 1, order + 2):
            raise ValueError
        probability, backoff = float(fields[0]), float([*fields, "0"][order + 1])
        if not (probability < math.inf and backoff < math.inf):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{place}: expected a log probability, {order} word(s), and perhaps a back-off"
        ) from None
    markers = (SENTENCE_START, SENTENCE_END)
    words = tuple(word.lower() if word.lower() in markers else word for word in fields[1 : order + 1])
    return words, max(probability, -99.0) * math.log(10), max(backoff, -99.0) * math.log(10)


def read_arpa(path: Path) -> Bigram:
    """Reads the unigrams and bigrams. Anything before the `\\data\\` line is a preamble."""
    lines = numbered_lines(path)
    if not any(line == "\\data\\" for _, line in lines):
        raise InputError(f"{path}: has no \\data\\ line, so it is not an ARPA language model")
    unigrams, backoffs, bigrams = {}, {}, {}
    order = 0
    for place, line in lines:
        if line == "\\end\\":
            break
        if section := _SECTION.fullmatch(line):
            order = int(section[1])
        elif order == 0:
            if not _COUNT.match(line):
                raise InputError(f"{place}: expected `ngram N=count` or `\\1-grams:`")
        elif order == 1:
            (word,), unigrams[word], backoffs[word] = _entry(place, line, 1)
        elif order == 2:
            (history, word), bigrams[history, word], _ = _entry(place, line, 2)
    else:
        raise InputError(f"{path}: has no \\end\\ line, so it is cut short")
    if not unigrams:
        raise InputError(f"{path}: lists no unigrams")
    if order > 2:
        _LOG.warning("%s: only the unigrams and bigrams of this %d-gram model are used", path, order)
    return Bigram(unigrams, backoffs, bigrams)
