"""The network of the beam search: a tree of all pronunciations, with cross-word phones at both ends.

Words share their states for as long as they sound alike. A word is *named* at the first state that only it
has. From there on a path's history tells the word, so all words can share their endings as well.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxasr.numerics import LOG_ZERO
from jaxasr.search.bigram_table import BigramTable, bigram_table
from jaxasr.search.graph import NO_WORD, UNNAMED
from jaxasr.search.language_model import LanguageModel, word_bonus
from jaxasr.search.pronunciation import (
    EDGE,
    SHORT_PAUSE_PDFS,
    SILENCE_PDFS,
    Branch,
    Phone,
    Pronunciations,
    Variant,
)


class LexicalTree(NamedTuple):
    """N states. State 0 emits nothing, and is where every path starts. Weights are logarithms."""

    pdf: Array  # [N]
    stay: Array  # [N]
    leave: Array  # [N]
    enter: Array  # [N] scaled as the language model is
    ahead: Array  # [N] the best unigram among the words that can still be named
    word: Array  # [N] the word that is named on entering, UNNAMED, or NO_WORD in a pause
    starts_word: Array  # [N] booleans
    is_final: Array  # [N] booleans
    first_arc: Array  # [N]
    arc_count: Array  # [N] at least 1
    arcs: Array  # [A] target states, each state's most promising first
    bigram: BigramTable
    bonus: Array  # see `word_bonus`


class _Boundary(NamedTuple):
    """Stands for the states that follow a word's last phone before a given first phone, or a pause."""

    last: str
    first: str


_Next = frozenset[int | _Boundary]


class _Chain(NamedTuple):
    pdfs: tuple[int, ...]
    weight: float
    word: int
    after: _Next


class _State(NamedTuple):
    pdf: int
    weight: float
    word: int
    starts_word: bool
    after: _Next


_Word = tuple[int, Variant]


def _grouped(items: Iterable, key: Callable) -> dict:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


class _Builder:
    """Builds from the ends backwards. States with the same future are one state."""

    def __init__(self, model: LanguageModel, pronunciations: Pronunciations) -> None:
        self.branches, self.neighbour = pronunciations.branches, pronunciations.neighbour
        self.words = [
            (i, v) for i, word in enumerate(model.vocabulary) for v in pronunciations.variants[word]
        ]
        self.rights = sorted({EDGE, *(self.neighbour(variant[0]) for _, variant in self.words)})
        self.lefts = sorted({EDGE, *(self.neighbour(variant[-1]) for _, variant in self.words)})
        self.numbers: dict[_State, int] = {}
        self.last_phone = functools.cache(self._last_phone)
        self.rest = functools.cache(self._rest)
        self.ending = functools.cache(self._ending)
        self.merged = functools.cache(self._merged)

    def add(self, state: _State) -> int:
        return self.numbers.setdefault(state, len(self.numbers) + 1)

    def heads(self, chains: Iterable[_Chain], starts_word: bool = False) -> list[_State]:
        """The first states of `chains`, which are merged for as long as they agree."""
        heads = []
        for (pdf, weight, word), group in _grouped(chains, lambda c: (c.pdfs[0], c.weight, c.word)).items():
            longer = [_Chain(chain.pdfs[1:], 0.0, UNNAMED, chain.after) for chain in group if chain.pdfs[1:]]
            after = self.merged(tuple(longer)).union(*(chain.after for chain in group if not chain.pdfs[1:]))
            heads.append(_State(pdf, weight, word, starts_word, after))
        return heads

    def _merged(self, chains: tuple[_Chain, ...], starts_word: bool = False) -> _Next:
        return frozenset(map(self.add, self.heads(chains, starts_word))) if chains else frozenset()

    def _last_phone(self, phone: Phone) -> list[_Chain]:
        """Its form for each way in which the next word may start."""
        forms: dict[Branch, list[_Boundary]] = defaultdict(list)
        for right in self.rights:
            for branch in self.branches(Phone(phone.unit, phone.left, right, phone.place)):
                forms[branch].append(_Boundary(self.neighbour(phone), right))
        return [
            _Chain(branch.pdfs, branch.weight, UNNAMED, frozenset(after)) for branch, after in forms.items()
        ]

    def _ending(self, phones: Variant) -> list[_State]:
        """The first states of the end of a word that has no rival left."""
        if len(phones) == 1:
            return self.heads(self.last_phone(phones[0]))
        return self.heads(
            _Chain(branch.pdfs, branch.weight, UNNAMED, self.rest(phones[1:]))
            for branch in self.branches(phones[0])
        )

    def _rest(self, phones: Variant) -> _Next:
        return frozenset(map(self.add, self.ending(phones)))

    def subtree(self, words: Sequence[_Word], depth: int) -> _Next:
        """The states that follow the first `depth` phones, which `words` share."""
        chains, named = [], []
        groups = _grouped(words, lambda w: self.branches(w[1][depth]) if w[1][depth + 1 :] else w)
        for branches, group in groups.items():
            if len(group) == 1 or not group[0][1][depth + 1 :]:
                word, variant = group[0]
                named += [self.add(state._replace(word=word)) for state in self.ending(variant[depth:])]
            else:
                after = self.subtree(group, depth + 1)
                chains += [_Chain(branch.pdfs, branch.weight, UNNAMED, after) for branch in branches]
        return self.merged(tuple(chains)).union(named)

    def roots(self) -> dict[_Boundary, _Next]:
        """The first states of words, for each pair of phones that can meet between words."""
        single = [(word, variant[0]) for word, variant in self.words if len(variant) == 1]
        longer = _grouped((w for w in self.words if len(w[1]) > 1), lambda w: w[1][0])
        subtrees = {phone: self.subtree(group, 1) for phone, group in longer.items()}
        roots = {}
        for left in self.lefts:
            chains: dict[str, list[_Chain]] = defaultdict(list)
            for phone, after in subtrees.items():
                branches = self.branches(Phone(phone.unit, left, phone.right, phone.place))
                chains[self.neighbour(phone)] += [
                    _Chain(branch.pdfs, branch.weight, UNNAMED, after) for branch in branches
                ]
            for word, phone in single:
                forms = self.last_phone(phone._replace(left=left))
                chains[self.neighbour(phone)] += [chain._replace(word=word) for chain in forms]
            roots.update(
                {_Boundary(left, first): self.merged(tuple(own), True) for first, own in chains.items()}
            )
        return roots


def _look_ahead(states: Sequence[_State], unigrams: Sequence[float]) -> tuple[list[float], list[float]]:
    """For each state, the best unigram that is named at or after it, and that which is still to come."""
    best, ahead = [0.0], [0.0]
    for state in states:
        inside = [best[x] for x in state.after if isinstance(x, int)]
        ahead.append(max(inside, default=0.0) if state.word == UNNAMED else 0.0)
        best.append(unigrams[state.word] if state.word >= 0 else ahead[-1])
    return best, ahead


def lexical_tree(
    model: LanguageModel, pronunciations: Pronunciations, remember_all: bool = False
) -> LexicalTree:
    """The same language as `loop_graph` has, but with context across words. See `bigram_table`."""
    builder = _Builder(model, pronunciations)
    roots = builder.roots()
    after_pause = frozenset().union(*(own for boundary, own in roots.items() if boundary.last == EDGE))
    pause_end, silence_end = _Boundary("<pause>", EDGE), _Boundary("<silence>", EDGE)

    def pause(pdfs: Sequence[int], end: _Boundary) -> _Next:
        after: _Next = frozenset([end])
        for pdf in reversed(pdfs):
            after = frozenset([builder.add(_State(pdf, 0.0, NO_WORD, False, after))])
        return after

    silence, short_pause = pause(SILENCE_PDFS, silence_end), pause(SHORT_PAUSE_PDFS, pause_end)
    following = {**roots, pause_end: after_pause, silence_end: after_pause | silence}
    following |= {_Boundary(last, EDGE): silence | short_pause for last in builder.lefts}
    following[_Boundary(EDGE, EDGE)] |= after_pause

    best, ahead = _look_ahead(list(builder.numbers), model.orders[0].log_probabilities.tolist())
    states = [_State(0, 0.0, NO_WORD, False, frozenset([_Boundary(EDGE, EDGE)])), *builder.numbers]
    arcs: list[int] = []

    @functools.cache
    def arcs_of(after: _Next) -> tuple[bool, int, int]:
        targets: set[Any] = {x for own in after for x in ([own] if isinstance(own, int) else following[own])}
        arcs.extend(sorted(sorted(targets), key=best.__getitem__, reverse=True))
        is_final = any(isinstance(x, _Boundary) and x.first == EDGE for x in after)
        return is_final, len(arcs) - len(targets), len(targets)

    is_final, first_arc, arc_count = np.array([arcs_of(state.after) for state in states], np.int32).T
    pdf, enter, word, starts_word = (np.array(column) for column in list(zip(*states, strict=True))[:4])
    unweighted = np.zeros(len(states), np.float32)
    arrays = (
        *(pdf.astype(np.int32), np.r_[LOG_ZERO, unweighted[1:]].astype(np.float32), unweighted),
        *(enter.astype(np.float32), np.array(ahead, np.float32), word.astype(np.int32), starts_word),
        *(is_final.astype(bool), first_arc, arc_count, np.array(arcs, np.int32)),
        *(bigram_table(model, remember_all), np.float32(word_bonus(len(model.vocabulary)))),
    )
    return LexicalTree(*arrays)  # type: ignore[arg-type]


def with_tree_transitions(tree: LexicalTree, stay_probability: np.ndarray) -> LexicalTree:
    """Gives each state the self-loop probability of its pdf, from `stay_probability` [S]."""
    stay, leave = np.log(stay_probability)[tree.pdf], np.log1p(-stay_probability)[tree.pdf]
    stay[0], leave[0] = LOG_ZERO, 0.0
    return tree._replace(stay=stay, leave=leave)
