"""The network of the beam search: a tree of all pronunciations, with cross-word phones at both ends.

Words share their states for as long as they sound alike. A word is *named* at the first state that only it
has. From there on a path's history tells the word, so all words can share their endings as well.

A grammar's automaton has such a tree at each of its nodes. A language model's has a single node. All the
trees are built together, one phone at a time, from the ends of the words backwards.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxasr.graphs.phone_table import ENDED, PhoneTable
from jaxasr.graphs.pronunciation import Pronunciations
from jaxasr.graphs.state_sets import SET, Arcs, Runs, StateSets, distinct, records
from jaxasr.lexicon.automaton import Arc, Automaton, TooLarge
from jaxasr.lexicon.language_model import LanguageModel, word_bonus
from jaxasr.numerics import LOG_ZERO
from jaxasr.search.bigram_table import bigram_table
from jaxasr.search.graph import NO_WORD, UNNAMED
from jaxasr.search.tree import LexicalTree

MOST_STATES = 1_500_000
"""Of a grammar's network."""

_ROWS_PER_STATE = 8  # a table on the way to that many states may be so much longer
_EDGE, _PAUSE, _SILENCE = 0, -1, -2  # what may come before a word, besides the `PhoneTable`'s neighbours

_WORD = np.dtype(
    [("node", "i4"), ("word", "i4"), ("target", "i4"), ("weight", "f4"), ("first", "i4"), ("last", "i4")]
)
"""One pronunciation on one arc, with the places of its first and last phone."""

_CHAIN = np.dtype([("owner", "i4"), ("chain", "i4"), ("weight", "f4"), ("word", "i4"), ("after", SET)])
"""A row of states that is still to be made, and the number of the set that its first one goes into."""


def _boundary(last: ArrayLike, first: ArrayLike, node: ArrayLike) -> np.ndarray:
    """The states that follow a word's last phone before a given first phone, at a given node."""
    return StateSets.undefined(last, first, node)


def _words(
    automaton: Automaton, names: Sequence[str], pronunciations: Pronunciations, table: PhoneTable
) -> tuple[np.ndarray, np.ndarray]:
    """A `_WORD` for each way to say each arc, and the phones that they point into."""
    arcs = np.fromiter(itertools.chain.from_iterable(itertools.chain(*automaton.arcs)), float).reshape(-1, 3)
    nodes = np.repeat(np.arange(len(automaton.arcs)), [*map(len, automaton.arcs)])
    labels, label_of = np.unique(arcs[:, 0].astype(int), return_inverse=True)
    variants = [pronunciations.variants[names[label]] for label in labels.tolist()]
    every = list(itertools.chain(*variants))
    own, variant = Runs.of_lengths([*map(len, variants)]).joined(label_of)
    firsts, lengths = (x[variant] for x in Runs.of_lengths([*map(len, every)]))
    phones = table.numbers(list(itertools.chain(*every)))
    return records(_WORD, nodes[own], *arcs[own].T, firsts, firsts + lengths - 1), phones


class _Neighbours:
    """Those that can stand on one side of each node. `EDGE` always can."""

    def __init__(self, nodes: np.ndarray, neighbours: np.ndarray, node_count: int, most: float) -> None:
        width, self._most = neighbours.max(initial=0) + 1, most
        pairs = np.unique(np.r_[width * np.arange(node_count), width * nodes + neighbours])
        self.nodes, self.neighbours = np.divmod(pairs, width)
        self._runs = Runs.of(self.nodes, node_count)

    def at(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair of a place in `nodes` and one of that node's neighbours."""
        places, rows = _joined(self._runs, nodes, self._most)
        return places, self.neighbours[rows]


def _joined(runs: Runs, keys: np.ndarray, most: float) -> tuple[np.ndarray, np.ndarray]:
    if runs.counts[keys].sum() > _ROWS_PER_STATE * most:
        raise TooLarge
    return runs.joined(keys)


class _Builder:
    def __init__(
        self, automaton: Automaton, model: LanguageModel, pronunciations: Pronunciations, most: float
    ) -> None:
        self.table, self.sets = PhoneTable(pronunciations), StateSets(model.orders[0].log_probabilities)
        self.words, self.phones = _words(automaton, model.words, pronunciations, self.table)
        self.most, heard = most, self.table.neighbour[self.phones]
        self.rights, self.lefts = (
            _Neighbours(self.words[node], heard[self.words[phone]], len(automaton.arcs), most)
            for node, phone in (("node", "first"), ("target", "last"))
        )

    def merged(self, chains: np.ndarray, count: int, starts_word: bool = False) -> np.ndarray:
        """For each of so many owners, the first states of its chains, which are one while they agree."""
        levels = []
        while len(chains):
            pdfs, rests = self.table.pdf[chains["chain"]], self.table.rest[chains["chain"]]
            some, heads = distinct(chains["owner"], pdfs, chains["weight"], chains["word"])
            following = records(_CHAIN, heads, rests, 0.0, UNNAMED, chains["after"])
            levels.append((chains.take(some), pdfs[some], following[rests == ENDED]))
            chains = following[rests != ENDED]
        owners, states = np.zeros(0, np.int32), np.zeros(0, SET)
        while levels:
            own, pdfs, ended = levels.pop()
            parts = np.concatenate([states, ended["after"]])
            after = self.sets.unions(np.concatenate([owners, ended["owner"]]), parts, len(own))
            states = self.sets.states(pdfs, own["weight"], own["word"], starts_word and not levels, after)
            owners = own["owner"]
        return self.sets.unions(owners, states, count)

    def inner(self, phones: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The chains of phones that the sets `after` follow. Their owners are the places in `phones`."""
        places, chains, weights = self.table.branches(phones)
        return records(_CHAIN, places, chains, weights, UNNAMED, after.take(places))

    def last(self, phones: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """As `inner` for words' last phones, in their form for each way in which the next word may start."""
        some, kinds = distinct(phones, targets)
        kind, rights = self.rights.at(targets[some])
        phones, targets = phones[some][kind], targets[some][kind]
        after = _boundary(self.table.neighbour[phones], rights, targets)
        every = self.inner(self.table.beside(phones, "right", rights), after)
        every["owner"] = kind[every["owner"]]
        alike, forms = distinct(every["owner"], every["chain"], every["weight"])
        chains = every.take(alike)
        chains["after"] = self.sets.unions(forms, every["after"], len(alike))
        chains = chains.take(np.argsort(chains["owner"], kind="stable"))
        places, rows = _joined(Runs.of(chains["owner"], len(some)), kinds, self.most)
        chains = chains.take(rows)
        chains["owner"] = places
        return chains

    def endings(self, words: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """For each word, the set that follows its phone at that depth. It is empty after a last phone."""
        left, after = words["last"] - words["first"] - depths, np.zeros(len(words), SET)
        for back in range(left.max(initial=0)):
            own = np.flatnonzero(left > back)
            phones, then = (
                self.phones[words["last"][own] - back],
                after[own] if back else words["target"][own],
            )
            some, kinds = distinct(self.table.form[phones], then["name"]) if back else distinct(phones, then)
            after[own] = self.merged(
                (self.inner if back else self.last)(phones[some], then[some]), len(some)
            )[kinds]
        return after

    def subtrees(self, words: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
        """For each of so many groups of words, the states that follow the first phone, which they share."""
        depths, own, levels = np.zeros(len(words), int), np.arange(len(words)), list[Any]()
        while len(own):
            places = words["first"][own] + len(levels) + 1
            phones, is_last = self.phones[places], places == words["last"][own]
            _, rivals = distinct(groups, np.where(is_last, -1 - own, self.table.form[phones]))
            is_named = np.bincount(rivals)[rivals] == 1
            levels.append((own, groups, count, phones, is_last, is_named))
            depths[own], own, (some, groups) = len(levels), own[~is_named], distinct(rivals[~is_named])
            count = len(some)
        endings, deeper, children = self.endings(words, depths), np.zeros(0, SET), groups
        for own, groups, count, phones, is_last, is_named in reversed(levels):
            some, is_inner = distinct(children)[0], is_named & ~is_last
            shared = self.inner(phones[~is_named][some], deeper)
            shared["owner"] = groups[~is_named][some][shared["owner"]]
            chains = [shared]
            for which, ways in (
                (is_inner, self.inner(phones[is_inner], endings[own[is_inner]])),
                (is_last, self.last(phones[is_last], words["target"][own[is_last]])),
            ):
                chains.append(_named(ways, words[own[which]], groups[which]))
            deeper, children = self.merged(np.concatenate(chains), count), groups
        return deeper

    def roots(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The first states of words, for each `_boundary` that has any, and that boundary's three numbers."""
        is_single, table = self.words["first"] == self.words["last"], self.table
        single, longer = self.words[is_single], self.words[~is_single]
        some, groups = distinct(longer["node"], self.phones[longer["first"]])
        subtrees, starts = self.subtrees(longer, groups, len(some)), np.concatenate([longer[some], single])
        own, lefts = self.lefts.at(starts["node"])
        starts, is_single = starts.take(own), own >= len(subtrees)
        phones = self.phones[starts["first"]]
        keys, phones = (lefts, table.neighbour[phones], starts["node"]), table.beside(phones, "left", lefts)
        some, owners = distinct(*keys)
        shared = self.inner(phones[~is_single], subtrees.take(own[~is_single]))
        shared["owner"] = owners[~is_single][shared["owner"]]
        whole = self.last(phones[is_single], starts["target"][is_single])
        chains = np.concatenate([shared, _named(whole, starts[is_single], owners[is_single])])
        return self.merged(chains, len(some), True), keys[0][some], keys[1][some], keys[2][some]

    def pause(self, pdfs: Sequence[int], after: np.ndarray) -> np.ndarray:
        for pdf in reversed(pdfs):
            after = self.sets.states(pdf, 0.0, NO_WORD, False, after)
        return after


def _named(chains: np.ndarray, words: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """From chains whose owners are places in `words` and in their real `owners`."""
    own, owner = words.take(chains["owner"]), owners[chains["owner"]]
    return records(
        _CHAIN, owner, chains["chain"], chains["weight"] + own["weight"], own["word"], chains["after"]
    )


def _network(
    automaton: Automaton,
    model: LanguageModel,
    pronunciations: Pronunciations,
    filler: int | None,
    most: float,
) -> tuple[np.ndarray, Arcs]:
    (arcs, finals), first = automaton, 0
    if filler is not None:
        arcs, finals, first = [*arcs, arcs[0]], finals | {len(arcs)}, len(arcs)
    builder, nodes = _Builder(Automaton(arcs, finals), model, pronunciations, most), np.arange(len(arcs))
    (roots, lasts, firsts, at), sets, lefts = builder.roots(), builder.sets, builder.lefts
    sets.include(_boundary(lasts, firsts, at)[firsts != _EDGE], roots[firsts != _EDGE])
    after_pause, after_silence = (_boundary(x, _EDGE, nodes) for x in (_PAUSE, _SILENCE))
    after_word = _boundary(lefts.neighbours, _EDGE, lefts.nodes)  # if a pause or no context comes next
    sets.include(after_pause[at[lasts == _EDGE]], roots[lasts == _EDGE])
    for wholes in (after_silence, _boundary(_EDGE, _EDGE, nodes)):
        sets.include(wholes, after_pause)
    if pronunciations.silence:
        sets.include(after_silence, silence := builder.pause(pronunciations.silence, after_silence))
        sets.include(after_word, silence[lefts.nodes])
    if pronunciations.short_pause:
        sets.include(after_word, builder.pause(pronunciations.short_pause, after_pause)[lefts.nodes])
    start = sets.states(-1, 0.0, NO_WORD, False, entry := _boundary(_EDGE, _EDGE, first))
    is_final = np.isin(nodes, [*finals])
    ends = np.concatenate([after_pause[is_final], after_word[is_final[lefts.nodes]]])
    sets.include(ends, start)
    if filler is not None:
        sets.include(ends, builder.pause([filler], entry))
    del builder
    states, found = sets.finished(start)
    if len(states) > most:
        raise TooLarge
    states["pdf"][0] = 0
    return states, found


def lexical_tree(
    model: LanguageModel,
    pronunciations: Pronunciations,
    remember_all: bool = False,
    automaton: Automaton | None = None,
    filler: int | None = None,
) -> LexicalTree:
    """The same language as `loop_graph` has, but with context across words. See `bigram_table`.

    Args:
      automaton: allows only its sentences. Its labels number the model's words.
      filler: a pdf that stands for other speech. Any number of sentences may then come, with it between them.

    Raises:
      TooLarge: the automaton needs more than `MOST_STATES`.
    """
    most = math.inf if automaton is None else MOST_STATES
    loop = automaton or Automaton([[Arc(x, 0) for x in range(len(model.vocabulary))]], frozenset([0]))
    states, arcs = _network(loop, model, pronunciations, filler, most)
    pdf, enter, word, starts_word = (states[x].copy() for x in ("pdf", "weight", "word", "starts_word"))
    unweighted = np.zeros(len(states), np.float32)
    arrays = (
        *(pdf, np.r_[LOG_ZERO, unweighted[1:]].astype(np.float32), unweighted, enter),
        *(np.where(word == UNNAMED, states["best"], np.float32(0)), word, starts_word, *arcs),
        *(bigram_table(model, remember_all), np.float32(word_bonus(len(model.vocabulary)))),
    )
    return LexicalTree(*arrays)  # type: ignore[arg-type]
