"""Which HMM states make up each word."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jaxasr.search.grammar import SILENCE_PDFS, Pronunciations

Lexicon = Mapping[str, Sequence[Sequence[str]]]
"""For each word, the units of each of its variants."""

Tree = Any
"""A pdf, or a question about a neighbouring unit: ["left" or "right", units, tree if so, tree if not]."""

PHONE_STATES = 3
WORD_EDGE = ""


class ContextState(NamedTuple):
    """One state of a unit between given neighbours."""

    unit: str
    position: int
    left: str
    right: str


def _leaves(tree: Tree) -> list[int]:
    return [tree] if isinstance(tree, int) else _leaves(tree[2]) + _leaves(tree[3])


@dataclasses.dataclass(frozen=True)
class Topology:
    """Left-to-right units (phones, or whole words), and the words spelled with them."""

    units: Mapping[str, Sequence[Tree]]  # for each state of the unit, the tree that chooses its pdf
    lexicon: Lexicon
    whole_words: bool

    @classmethod
    def _without_context(
        cls, unit_states: Mapping[str, int], lexicon: Lexicon, whole_words: bool
    ) -> "Topology":
        pdfs = itertools.count(len(SILENCE_PDFS))
        units = {unit: list(itertools.islice(pdfs, states)) for unit, states in sorted(unit_states.items())}
        return cls(units, lexicon, whole_words)

    @classmethod
    def of_words(cls, word_states: Mapping[str, int]) -> "Topology":
        return cls._without_context(word_states, {word: [[word]] for word in sorted(word_states)}, True)

    @classmethod
    def of_phones(cls, lexicon: Lexicon, heard_words: set[str]) -> "Topology":
        """Models the phones of `heard_words`, and keeps every pronunciation that needs no others."""
        phones = {phone for word in heard_words for variant in lexicon[word] for phone in variant}
        usable = {word: [v for v in variants if phones.issuperset(v)] for word, variants in lexicon.items()}
        known = {word: variants for word, variants in usable.items() if variants}
        return cls._without_context(dict.fromkeys(phones, PHONE_STATES), known, False)

    @functools.cached_property
    def pdf_units(self) -> list[str]:
        """The unit that each pdf belongs to. Silence has no name."""
        units = {pdf: unit for unit, trees in self.units.items() for tree in trees for pdf in _leaves(tree)}
        return [units.get(pdf, "") for pdf in range(max(units) + 1)]

    @property
    def pdf_count(self) -> int:
        return len(self.pdf_units)

    def context_states(self, variant: Sequence[str]) -> Iterator[ContextState]:
        """The states of one pronunciation, in order. Context ends at the edges of the word."""
        for left, unit, right in zip([WORD_EDGE, *variant], variant, [*variant[1:], WORD_EDGE], strict=False):
            yield from (
                ContextState(unit, position, left, right) for position in range(len(self.units[unit]))
            )

    def pdf(self, state: ContextState) -> int:
        tree = self.units[state.unit][state.position]
        while not isinstance(tree, int):
            side, members, if_so, if_not = tree
            tree = if_so if getattr(state, side) in members else if_not
        return tree

    def pronunciations(self, words: Sequence[str]) -> Pronunciations:
        return {
            word: [
                [self.pdf(state) for state in self.context_states(variant)] for variant in self.lexicon[word]
            ]
            for word in words
        }

    def fewest_frames(self, words: Sequence[str]) -> int:
        """The length of the shortest path through `words`."""
        return sum(
            min(sum(len(self.units[unit]) for unit in variant) for variant in self.lexicon[word])
            for word in words
        )
