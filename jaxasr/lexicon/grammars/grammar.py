"""A grammar with its lists and its active rule: what it allows, and what a sentence of it means."""

import dataclasses
import functools
import logging
import operator
import re
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxasr.errors import InputError, listed
from jaxasr.lexicon import automaton as automata
from jaxasr.lexicon.automaton import Arc, Automaton, TooLarge
from jaxasr.lexicon.grammars import built_in, expansion, fsg, jsgf, quantities
from jaxasr.lexicon.grammars.linking import Importer, Library
from jaxasr.lexicon.grammars.lists import Entry, PhraseList
from jaxasr.lexicon.grammars.syntax import Choice, Module, Repeat, Rule, Tagged, Token, optional
from jaxasr.lexicon.grammars.vocabulary import AnyWords, Vocabulary
from jaxasr.lexicon.words import fold

_LOG = logging.getLogger(__name__)
MOST_WORD_ARCS = 100_000
_MOST_WORK = 1_500_000
_ASSIGNMENT = re.compile(r"""\s*(?:out\.|\$\.?)?([^=]*?)\s*=\s*(["']?)(.*)\2\s*""", re.DOTALL)
PHRASE, _PHRASES = "phrase", "the phrases"  # no file can give a grammar this name
WAKE = "the wake phrase"  # nor a rule this one


class Span(NamedTuple):
    """A slot, over the words `first` up to `end`."""

    name: str
    value: Any
    first: int
    end: int


class Meaning(NamedTuple):
    intent: str
    slots: list[Span]


def _slots(tag: str, value: Any, first: int, end: int) -> list[Span]:
    """`{size}` names its words, and `{power=on}` gives a value. Semicolons part several."""
    found = []
    for part in filter(str.strip, re.findall(r"""(?:"[^"]*"|[^;])+""", tag)):
        if given := _ASSIGNMENT.fullmatch(part):
            found.append(Span(given[1], given[3] if given[2] else given[3].strip(), first, end))
        elif end > first:
            found.append(Span(part.strip(), value, first, end))
    return found


@dataclasses.dataclass(frozen=True)
class Grammar:
    library: Library
    lists: Mapping[str, Sequence[Entry]] = dataclasses.field(default_factory=dict)
    rules: Sequence[str] = ()  # the public rules that are active; by default all
    vocabulary: Vocabulary = dataclasses.field(default_factory=AnyWords)
    wake: str | None = None  # one more sentence, whose intent is `WAKE`
    reported: set[str] = dataclasses.field(default_factory=set)  # shared by copies, so each is told once
    list_rules: dict[str, tuple[Any, Rule]] = dataclasses.field(
        default_factory=dict, compare=False, repr=False
    )

    @classmethod
    def parse(cls, text: str, source: str, importer: Importer | None = None) -> "Grammar":
        """From JSGF or a Sphinx FSG. The `source` names the text in messages."""
        return cls(Library((fsg.parse if fsg.is_fsg(text) else jsgf.parse)(text, source), importer))

    @classmethod
    def of_phrases(cls, phrases: Sequence[Token]) -> "Grammar":
        """Any number of the phrases, each in a slot named `PHRASE`."""
        place, one = phrases[0].place, Tagged(Choice([(phrase, 0.0) for phrase in phrases]), PHRASE)
        rule = Rule(_PHRASES, optional(Repeat(one)), True, place)
        return cls(Library(Module(rule.name, (), {rule.name: rule}, place), None))

    def _list_rule(self, name: str) -> Rule:
        """Reading a long list takes a while, so it is done again only if that list has changed."""
        key, known = (self.lists[name], self.vocabulary, self.library), self.list_rules.get(name)
        if known and all(map(operator.is_, key, known[0])):
            return known[1]
        phrases = PhraseList(self.lists[name], self.vocabulary)
        if news := [problem for problem in phrases.problems if problem not in self.reported]:
            _LOG.warning("%s", listed(news))
            self.reported.update(news)
        self.list_rules[name] = key, (rule := phrases.rule(name, self.library.main.place))
        return rule

    @property
    def is_phrase_list(self) -> bool:
        return self.library.main.name == _PHRASES

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)} | {
            "list_rules": {}
        }

    @property
    def public_rules(self) -> list[Rule]:
        return [rule for rule in self.library.main.rules.values() if rule.is_public]

    @functools.cached_property
    def _expanded(self) -> expansion.Expanded:
        main, replaced = self.library.main, {name: self._list_rule(name) for name in self.lists}
        links = self.library.in_language(self.vocabulary.language).links(replaced)
        if unused := replaced.keys() - {reference.name for reference in links} - main.rules.keys():
            raise InputError(
                f"{main.place}: the grammar has no rule <{min(unused)}> for the list of that name"
            )
        public, asked = {rule.name: rule for rule in self.public_rules}, [x.strip("<>") for x in self.rules]
        if (unknown := [name for name in asked if name not in public]) or not public:
            cause = (
                f"no public rule <{unknown[0]}>; choose from {', '.join(public)}"
                if public
                else "no public rule"
            )
            raise InputError(f"{main.place}: the grammar has {cause}")
        active = [rule for name, rule in public.items() if name in asked or not asked]
        active += [Rule(WAKE, Token(self.wake, WAKE), True, WAKE)] if self.wake else []
        try:
            expanded = expansion.expand([replaced.get(x.name, x) for x in active], links, self.vocabulary)
        except TooLarge:
            raise self.too_large(expansion.MOST_ARCS, "arcs") from None
        if not expanded.automaton.arcs[0]:
            raise InputError(
                f"{active[0].place}: the language is empty: no sentence matches <{active[0].name}>"
            )
        return expanded

    def too_large(self, limit: int, what: str) -> InputError:
        longest = sorted(self.lists, key=lambda name: -len(self.lists[name]))[:1]
        lists = "".join(f", with the {len(self.lists[x]):,} entries of the list <{x}>," for x in longest)
        return InputError(
            f"{self.library.main.place}: the grammar{lists} expands past the limit of {limit:,} {what}"
        )

    @functools.cached_property
    def compiled(self) -> tuple[Automaton, list[Token]]:
        """A small automaton of the sentences, and the word that each of its labels stands for."""
        try:
            arcs, finals = automata.compact(self._expanded.automaton, _MOST_WORK)
        except TooLarge:
            raise self.too_large(_MOST_WORK, "steps") from None
        if sum(map(len, arcs)) > MOST_WORD_ARCS:
            raise self.too_large(MOST_WORD_ARCS, "word arcs")
        if not arcs[0]:
            raise InputError(
                f"{self.library.main.place}: the language is empty: no sentence has a word in it"
            )
        used = {label: number for number, label in enumerate(sorted({x.label for own in arcs for x in own}))}
        renumbered = [[Arc(used[label], target, weight) for label, target, weight in own] for own in arcs]
        return Automaton(renumbered, finals), [self._expanded.words[label] for label in used]

    @functools.cached_property
    def _labels(self) -> dict[str, int]:
        return {fold(token.text): label for label, token in enumerate(self._expanded.words)}

    def _path(self, words: Sequence[str]) -> tuple[list[int] | None, int, set[int]]:
        labels = [self._labels.get(fold(word), len(self._labels)) for word in words]
        return automata.best_labels(self._expanded.automaton, labels, self._labels.get(built_in.ANY_WORD))

    def meaning(self, words: Sequence[str]) -> Meaning | None:
        """The rule and the slots of the best parse, or None if the words are no sentence."""
        if (labels := self._path(words)[0]) is None:
            return None
        taken, intent, slots = 0, "", list[Span]()
        opened, valued = dict[expansion.Mark, list[int]](), dict[tuple[int, int], Any]()
        for label in labels:
            if label >= automata.NO_LABEL:
                taken += label >= 0
                continue
            mark = self._expanded.mark(label)
            if mark.opens:
                opened.setdefault(mark._replace(opens=False), []).append(taken)
                continue
            for first in opened.pop(mark, ()):  # recursion opens a mark several times
                if isinstance(mark.part, Tagged):
                    value = valued.get((first, taken), " ".join(words[first:taken]))
                    own = _slots(mark.part.tag, value, first, taken)
                    parts = [x for x in slots if x.name in quantities.TAGS and x.first >= first]
                    if parts and any(x.name not in quantities.TAGS and x.value is value for x in own):
                        try:
                            value = quantities.total([x[:2] for x in parts], self.vocabulary.language)
                        except (ValueError, OverflowError):
                            return None
                        valued[first, taken], slots = value, [x for x in slots if x not in parts]
                        own = _slots(mark.part.tag, value, first, taken)
                    slots += own
                elif mark.is_intent:
                    intent = mark.part.name
                elif mark.part.value:
                    try:
                        valued[first, taken] = mark.part.value([*map(fold, words[first:taken])])
                    except ValueError:  # such as the thirtieth of February
                        return None
        return Meaning(
            intent, sorted((x for x in slots if x.name not in quantities.TAGS), key=lambda slot: slot.first)
        )

    def may_go_on(self, words: Sequence[str]) -> bool:
        """Whether a longer sentence starts with these words."""
        _, taken, following = self._path([*words, ""])
        return taken > len(words) or (taken == len(words) and bool(following))

    def failure(self, words: Sequence[str]) -> tuple[int, list[str]]:
        """For words that are no sentence: how many of them fit, and the words that could come next."""
        _, taken, following = self._path(words)
        return taken, sorted(self._expanded.words[label].text for label in following)

    def samples(self, count: int) -> Iterable[list[str]]:
        """Random sentences, the same ones every time. Past 30 words, a sentence takes its shortest end."""
        (arcs, finals), words = self.compiled
        sources: list[list[int]] = [[] for _ in arcs]
        for node, own in enumerate(arcs):
            for arc in own:
                sources[arc.target].append(node)
        distance, waiting = dict.fromkeys(finals, 0), deque(finals)
        while waiting:
            for source in sources[node := waiting.popleft()]:
                if distance.setdefault(source, -1) < 0:
                    distance[source] = distance[node] + 1
                    waiting.append(source)
        generator = np.random.default_rng(0)
        for _ in range(count):
            node, sentence = 0, list[str]()
            while not (
                node in finals
                and sentence
                and (not arcs[node] or len(sentence) > 30 or generator.random() < 0.4)
            ):
                choices = [
                    x for x in arcs[node] if len(sentence) <= 30 or distance[x.target] < distance[node]
                ]
                label, node, _ = max(choices, key=lambda arc: arc.weight + generator.gumbel())
                sentence.append(words[label].text)
            yield sentence
