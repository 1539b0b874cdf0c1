"""Which HMM states make up each word."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

from jaxasr.search.grammar import SILENCE_PDFS, Pronunciations

Lexicon = Mapping[str, Sequence[Sequence[str]]]
"""For each word, the units of each of its variants."""

PHONE_STATES = 3


@dataclasses.dataclass(frozen=True)
class Topology:
    """Left-to-right units (phones, or whole words), and the words spelled with them."""

    unit_states: Mapping[str, int]
    lexicon: Lexicon
    whole_words: bool

    @classmethod
    def of_words(cls, word_states: Mapping[str, int]) -> "Topology":
        return cls(dict(sorted(word_states.items())), {word: [[word]] for word in sorted(word_states)}, True)

    @classmethod
    def of_phones(cls, lexicon: Lexicon, heard_words: set[str]) -> "Topology":
        """Models the phones of `heard_words`, and keeps every pronunciation that needs no others."""
        phones = {phone for word in heard_words for variant in lexicon[word] for phone in variant}
        usable = {word: [v for v in variants if phones.issuperset(v)] for word, variants in lexicon.items()}
        known = {word: variants for word, variants in usable.items() if variants}
        return cls(dict.fromkeys(sorted(phones), PHONE_STATES), known, False)

    @functools.cached_property
    def unit_pdfs(self) -> dict[str, range]:
        """The pdfs of each unit. They follow those of silence."""
        pdfs, first = {}, len(SILENCE_PDFS)
        for unit, states in self.unit_states.items():
            pdfs[unit] = range(first, first + states)
            first += states
        return pdfs

    @property
    def pdf_count(self) -> int:
        return len(SILENCE_PDFS) + sum(self.unit_states.values())

    @functools.cached_property
    def pronunciations(self) -> Pronunciations:
        return {
            word: [[pdf for unit in variant for pdf in self.unit_pdfs[unit]] for variant in variants]
            for word, variants in self.lexicon.items()
        }

    def fewest_frames(self, words: Sequence[str]) -> int:
        """The length of the shortest path through `words`."""
        return sum(min(map(len, self.pronunciations[word])) for word in words)
