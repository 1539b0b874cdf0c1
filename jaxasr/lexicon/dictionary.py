"""CMUdict, the Carnegie Mellon pronouncing dictionary, as it is packaged: lower case, without stress."""

import bisect
import functools
import lzma
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

FOLDER = Path(__file__).with_name("english")
_FILE = "cmudict.txt.xz"
_PAGE = 512  # characters for each entry of the index


class Dictionary(Mapping[str, list[list[str]]]):
    """A line holds a word, a tab, and its variants between commas. The words are sorted.

    It is searched as the text that it is, since a `dict` would take eight times the memory.
    """

    def __init__(self, text: str) -> None:
        self._text, self._count = f"\n{text}\n", text.count("\n") + 1
        last = len(text)
        self._pages = [self._text.rindex("\n", 0, at + 1) for at in range(0, last, _PAGE)]
        self._headings = [self._text[at + 1 : self._text.index("\t", at)] for at in self._pages]
        self._pages.append(last + 1)

    def _place(self, word: object) -> int:
        """Of the newline before the word, or -1."""
        if not isinstance(word, str) or not (page := bisect.bisect(self._headings, word)) or "\t" in word:
            return -1
        return self._text.find(f"\n{word}\t", self._pages[page - 1], self._pages[page])

    def __getitem__(self, word: str) -> list[list[str]]:
        if (at := self._place(word)) < 0:
            raise KeyError(word)
        variants = self._text[at + len(word) + 2 : self._text.index("\n", at + 1)]
        return [variant.split() for variant in variants.split(",")]

    def __contains__(self, word: object) -> bool:
        return self._place(word) >= 0

    def __iter__(self) -> Iterator[str]:
        return (found[1] for found in re.finditer("\n([^\t]+)", self._text))

    def __len__(self) -> int:
        return self._count


@functools.cache
def cmudict() -> Dictionary:
    return Dictionary(lzma.decompress((FOLDER / _FILE).read_bytes()).decode())


def store(lexicon: Mapping[str, list[list[str]]]) -> None:
    lines = (f"{word}\t{','.join(map(' '.join, variants))}" for word, variants in sorted(lexicon.items()))
    (FOLDER / _FILE).write_bytes(lzma.compress("\n".join(lines).encode()))
