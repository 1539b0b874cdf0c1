"""ARPA back-off language models."""

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxasr.errors import InputError
from jaxasr.io import sphinx_trie
from jaxasr.io.atomic import write_file
from jaxasr.io.text import text_lines
from jaxasr.search.language_model import SENTENCE_END, SENTENCE_START, LanguageModel, NGrams

_SECTION = re.compile(r"\\\s*(\d{1,2})\s*-\s*grams\s*:", re.IGNORECASE)
_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)")
_NATS = math.log(10)


def _read_section(
    path: Path, lines: Sequence[str], numbers: range, order: int
) -> tuple[list[str], np.ndarray, list[int]]:
    """The entries' words in one list, their two weights [2, N] as natural logarithms, and their lines."""
    words: list[str] = []
    values: list[float] = []
    listed = [number for number in numbers if lines[number]]
    for number in listed:
        fields = lines[number].split()
        try:
            probability, backoff = float(fields[0]), float(fields[-1]) if len(fields) > order + 1 else 0.0
            if not (order < len(fields) < order + 3 and probability < math.inf and backoff < math.inf):
                raise ValueError
        except ValueError:
            cause = f"expected a log probability, {order} word(s), and perhaps a back-off"
            raise InputError(f"{path}:{number + 1}: {cause}") from None
        words += fields[1 : order + 1]
        values += probability, backoff
    return words, np.maximum(np.reshape(values, (-1, 2)).T, -99.0) * _NATS, listed


def _sections(path: Path, lines: Sequence[str]) -> list[range]:
    """The lines of each order. Anything before the `\\data\\` line is a preamble."""
    marks = [number for number, line in enumerate(lines) if line.startswith("\\")]
    names = [lines[number].lower() for number in marks]
    if "\\data\\" not in names:
        raise InputError(f"{path}: has no \\data\\ line, so it is not an ARPA language model")
    first = names.index("\\data\\")
    if "\\end\\" not in names[first:]:
        raise InputError(f"{path}:{len(lines)}: has no \\end\\ line, so it is cut short")
    marks = marks[first : names.index("\\end\\", first) + 1]
    counts, *sections = (range(start + 1, end) for start, end in itertools.pairwise(marks))
    for number in counts:
        if lines[number] and not _COUNT.match(lines[number]):
            raise InputError(f"{path}:{number + 1}: expected `ngram N=count` or `\\1-grams:`")
    for order, section in enumerate(sections, start=1):
        title = _SECTION.fullmatch(lines[section.start - 1])
        if not title or int(title[1]) != order:
            raise InputError(f"{path}:{section.start}: expected `\\{order}-grams:` or `\\end\\`")
    if not sections or not any(lines[number] for number in sections[0]):
        raise InputError(f"{path}:{marks[-1] + 1}: lists no unigrams")
    return sections


def read_arpa(path: Path) -> LanguageModel:
    """Entries with a word that has no unigram are left out, since vocabularies are often cut by hand."""
    lines = text_lines(path)
    first, *higher = _sections(path, lines)
    names, weights, numbers = _read_section(path, lines, first, 1)
    markers = {SENTENCE_START: -99.0 * _NATS, SENTENCE_END: 0.0}
    words = [name.lower() if name.lower() in markers else name for name in names]
    places = [f"{path}:{number + 1}" for number in numbers]
    for marker in sorted(markers.keys() - set(words)):
        words, places, weights = [*words, marker], [*places, str(path)], np.c_[weights, [markers[marker], 0]]
    index = {name: number for spelled in (words, names) for number, name in enumerate(spelled)}
    orders = [NGrams(np.arange(len(words))[:, None], *weights)]
    for order, section in enumerate(higher, start=2):
        names, weights, _ = _read_section(path, lines, section, order)
        grams = np.array([index.get(name, -1) for name in names], np.int32).reshape(-1, order)
        known = (grams >= 0).all(axis=1)
        orders.append(NGrams(grams[known], *weights[:, known]))
    return LanguageModel(words, orders, places)


def read_language_model(path: Path) -> LanguageModel:
    """An ARPA file, or PocketSphinx's binary form."""
    return sphinx_trie.read_trie(path) if sphinx_trie.is_trie(path) else read_arpa(path)


def write_arpa(path: Path, model: LanguageModel) -> None:
    lines = ["\\data\\", *(f"ngram {n}={len(x.words)}" for n, x in enumerate(model.orders, start=1))]
    names = np.array(model.words, object)
    for size, (grams, logs, backoffs) in enumerate(model.orders, start=1):
        order = np.lexsort(grams.T[::-1])
        entries = zip(
            *(x[order].tolist() for x in (logs / _NATS, names[grams], backoffs / _NATS)), strict=True
        )
        form = "{:.4f} {} {:.4f}" if size < len(model.orders) else "{:.4f} {}"
        lines += ["", f"\\{size}-grams:", *(form.format(p, " ".join(words), b) for p, words, b in entries)]
    write_file(path, "\n".join([*lines, "", "\\end\\", ""]))
