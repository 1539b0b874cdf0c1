"""A list of phrases as a rule: which entries can be said and told apart, and what their words stand for."""

import functools
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jaxasr.errors import InputError, listed
from jaxasr.lexicon.conventions import Words
from jaxasr.lexicon.grammars.syntax import NULL, Choice, Expansion, Network, Rule, Spoken, Token
from jaxasr.lexicon.grammars.vocabulary import Readings, Vocabulary, may_be_said, readings
from jaxasr.lexicon.words import fold, is_initials, letters

MOST_ENTRIES, MOST_WORDS = 50_000, 100_000
_MOST_SENTENCES = 64  # an entry with more readings is left to the grammar, which shares their pieces
_MOST_SOUNDS = 24  # of one entry, that are compared with the others'


class Entry(NamedTuple):
    """A phrase of a list, and what it stands for in a slot."""

    phrase: Token
    value: Any = None

    @property
    def meant(self) -> Any:
        return self.phrase.text if self.value is None else self.value


def _letters(entry: Entry) -> str:
    return re.sub(r"[\W_]", "", fold(entry.phrase.text))


def _words_of(said: Readings) -> list[str]:
    return [word for ways in said for way in ways for word in way]


def _with_letters(ways: Sequence[Words]) -> Sequence[Words]:
    return [*ways, *(x for way in ways if len(way) == 1 and is_initials(way[0]) for x in letters(way[0]))]


def merged(sentences: Sequence[tuple[Words, str]]) -> Network:
    """The smallest network of sentences, each with its place: a tree whose equal branches are joined."""
    tree, ends, places = [dict[str, int]()], set[int](), dict[str, str]()
    for words, place in sentences:
        node = 0
        for word in words:
            if (child := tree[node].setdefault(word, len(tree))) == len(tree):
                tree.append({})
                places.setdefault(word, place)
            node = child
        ends.add(node)
    names, kept = [0] * len(tree), dict[tuple[bool, tuple[tuple[str, int], ...]], int]()
    for node in reversed(range(len(tree))):
        arcs = tuple(sorted((word, names[child]) for word, child in tree[node].items()))
        names[node] = kept.setdefault((node in ends, arcs), len(kept))
    transitions: list[tuple[int, int, Expansion, float]] = []
    for (is_end, arcs), name in kept.items():
        transitions += [(name, target, Spoken(word, places[word]), 0.0) for word, target in arcs]
        transitions += [(name, len(kept), NULL, 0.0)] * is_end
    return Network(transitions, names[0], len(kept))


class PhraseList:
    """Its `problems` name the entries that are skipped, and those that sound alike."""

    def __init__(self, entries: Sequence[Entry], vocabulary: Vocabulary) -> None:
        self.problems: list[str] = []
        said = [(x, readings(x.phrase.text, vocabulary, is_quoted=True)) for x in entries]
        words = {word for _, own in said for word in _words_of(own)}
        self._sounds = {
            word: ["".join(f"{x} " for x in own) for own in variants]
            for word, variants in vocabulary.sounds(sorted(words)).items()
        }
        self._kept = list(self._distinct(list(self._sayable(said))))
        if entries and not self._kept:
            raise InputError(listed([problem.rpartition(";")[0] for problem in self.problems]))

    def _sayable(self, said: Sequence[tuple[Entry, Readings]]) -> Iterator[tuple[Entry, Readings]]:
        for entry, own in said:
            lacking = [word for word in _words_of(own) if word not in self._sounds]
            if lacking or all(() in ways for ways in own):
                text = entry.phrase.text
                cause = (
                    f"the word {lacking[0]} has no pronunciation"
                    if lacking
                    else f"`{text or entry.value}` has no phrase to say"
                )
                self.problems.append(f"{entry.phrase.place}: {cause}; the entry is skipped")
            else:
                yield entry, own

    def _sounds_of(self, said: Readings) -> list[str]:
        def in_turn(parts: Iterator[Sequence[str]]) -> Iterator[str]:
            return map("".join, itertools.islice(itertools.product(*parts), _MOST_SOUNDS))

        def of_piece(ways: Sequence[Words]) -> list[str]:
            """The commonest pronunciation of every way comes before any second one."""
            if len(ways) == len(ways[0]) == 1:  # as nearly every piece is
                return self._sounds[ways[0][0]]
            each = [list(in_turn(map(self._sounds.__getitem__, way))) for way in ways]
            return [own[0] for own in each] + [x for own in each for x in own[1:]]

        return list(in_turn(map(of_piece, said)))

    def _distinct(self, said: Sequence[tuple[Entry, Readings]]) -> Iterator[tuple[Entry, Readings]]:
        """Without the entries that only chance could tell from an earlier one."""
        owners: dict[str, Entry] = {}
        for entry, own in said:
            sounds = [owners.setdefault(sound, entry) for sound in self._sounds_of(own)]
            rivals = [other for other in sounds if other is not entry and other.meant != entry.meant]
            is_lost = rivals and (len(rivals) == len(sounds) or _letters(rivals[0]) == _letters(entry))
            if rivals:
                (text, place), first = (entry.phrase.text, entry.phrase.place), rivals[0].phrase
                verb, end = ("sounds", ", which wins") if is_lost else ("may sound", "")
                self.problems.append(f"{place}: `{text}` {verb} like `{first.text}` at {first.place}{end}")
            if not is_lost:
                yield entry, own

    @functools.cached_property
    def _by_word(self) -> Mapping[str, list[tuple[Entry, Readings]]]:
        """The entries that each word may be a part of. A grammar may spell out an entry's initials."""
        entries = defaultdict(list)
        for entry, own in self._kept:
            if any(map(is_initials, words := _words_of(own))):
                words = _words_of(own := [*map(_with_letters, own)])
            for word in set(map(fold, words)):
                entries[word].append((entry, own))
        return dict(entries)

    def _value(self, words: Sequence[str]) -> Any:
        fewest = min((self._by_word[word] for word in words), key=len)
        return next(entry.meant for entry, own in fewest if may_be_said(own, words))

    def rule(self, name: str, place: str) -> Rule:
        sentences, others = list[tuple[Words, str]](), list[Expansion]()
        for entry, own in self._kept:
            if math.prod(map(len, own)) <= _MOST_SENTENCES:
                sentences += [(sum(ways, ()), entry.phrase.place) for ways in itertools.product(*own)]
            else:
                others.append(entry.phrase)
        network = merged(sentences)
        if (words := sum(body is not NULL for _, _, body, _ in network.transitions)) > MOST_WORDS:
            raise InputError(
                f"{self._kept[-1][0].phrase.place}: the list has {words:,} words besides the beginnings "
                f"and endings that its entries share, and the limit is {MOST_WORDS:,}"
            )
        return Rule(name, Choice([(body, 0.0) for body in (network, *others)]), False, place, self._value)
