"""Fits the calibration of one kind of model on development data, and writes it among the package's defaults.

    python -m scripts.recipes.calibrate --kind=ctc --model=english --work=calibration-work

docs/rejection.md has the command for each kind, and the recordings that JAXASR_DATA must hold. The set
`synthetic` needs the `training` extra. A run goes on from what it finds in --work.
"""

import contextlib
import dataclasses
import difflib
import functools
import io
import json
import math
import pickle
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from absl import app, flags

from jaxasr.cli.common import start_jax
from jaxasr.corpora import near_misses, orders, published
from jaxasr.corpora.digits import DIGITS
from jaxasr.corpora.mixing import seeded
from jaxasr.corpora.sources import DataRoot
from jaxasr.decoding import forced_alignment, hypotheses, rejection, second_pass
from jaxasr.decoding.decoder import Decoder
from jaxasr.decoding.emissions import Emissions
from jaxasr.decoding.judge import Judge, Span
from jaxasr.decoding.language import read_language
from jaxasr.decoding.network import SearchNetwork
from jaxasr.errors import InputError
from jaxasr.evaluation.report import markdown_table
from jaxasr.io.atomic import write_file
from jaxasr.io.grammars import grammar_file
from jaxasr.io.text import as_source
from jaxasr.lexicon.dictionary import cmudict
from jaxasr.lexicon.grammars.grammar import Grammar
from jaxasr.lexicon.grammars.syntax import Token
from jaxasr.lexicon.words import fold
from jaxasr.models import calibration as calibrations
from jaxasr.models.calibration import Weights
from jaxasr.models.model import Model
from jaxasr.models.pronouncer import Pronouncer
from jaxasr.models.storage import load_model, save_model
from jaxasr.training import calibration
from jaxasr.training.calibration import Example, Labelled
from scripts.recipes.calibration_speech import speech_sets

_KIND = flags.DEFINE_string("kind", None, "The entry of models/calibrations.json to fit.", required=True)
_MODEL = flags.DEFINE_string("model", None, "A model of that kind. By default, the built-in one.")
_WORK = flags.DEFINE_string("work", None, "A folder that keeps emissions and evidence.", required=True)
_SETS = flags.DEFINE_list("sets", [], "The sets of speech to use. By default, all.")
_SHARE = flags.DEFINE_float("share", 1.0, "Scales the sizes of the sets.")
_OUT = flags.DEFINE_string("out", str(calibrations.DEFAULTS), "The file of calibrations to write.")
_INTO_MODEL = flags.DEFINE_bool("into_model", False, "Store it in the folder --model, and not in --out.")
_SECOND_PASS = flags.DEFINE_float("second_pass", 1.0, "The share of utterances to fit a second pass on.")
_OTHER_WORDS = flags.DEFINE_float("other_words", 0.3, "The weight of a loop's wrong words, against 1.")
_NEAR_MISSES = flags.DEFINE_float("near_misses", 1.0, "The weight of wrong sentences, against 1.")

flags.register_multi_flags_validator(
    ["into_model", "model"], lambda x: x["model"] or not x["into_model"], "--into_model needs --model"
)

_DETECTED_SPEECH: Weights = {"speech": {"bias": -3.0, "detector": 1.0, "best word": 1.0}}
"""Set by hand. docs/rejection.md says what it keeps out on development data, and what that costs."""

_TRUST = 2e-5
_STRESS = {"lengths": 3.0}  # these are few, and the hardest
_MAY_BE_A_DIGIT = {"won", "to", "two", "too", "for", "ate", "o"}
_TALK = """grammar talk;
public <a> = yes | no | stop | start | go | back | open | close | louder | pause | repeat | cancel | wake up
    | thank you | go away | lights (on | off) | what is that | (open | shut) the (door | gate);"""


class Scored(NamedTuple):
    id: str
    words: tuple[str, ...]
    emissions: Emissions


class Item(NamedTuple):
    group: str  # within a set
    id: str
    example: Example


def _kept(name: str, make: Callable[[], Any]) -> Any:
    if not (path := Path(_WORK.value, _KIND.value, f"{name}.pickle")).exists():
        write_file(path, pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


class Examples:
    def __init__(self, model: Model, root: DataRoot) -> None:
        self.model, self._root, self._sets = model, root, speech_sets(root, _SHARE.value)
        self._pronouncer, self._generator = Pronouncer(model.topology), np.random.default_rng(0)
        self.decoder = Decoder(
            model, "auto", read_language(model, word_list=self._list(DIGITS[1:2]), reject_threshold=0.5)
        )
        self.names = _SETS.value or list(self._sets)

    @staticmethod
    def _list(words: Sequence[str]) -> Any:
        return as_source(io.StringIO("\n".join(words)), "words")

    @functools.cache  # noqa: B019
    def scored(self, name: str) -> dict[str, Scored]:
        def score() -> Iterator[Scored]:
            for piece, own in self.decoder.emissions(self.decoder.load(self._sets[name]())):
                yield Scored(
                    piece.utterance.id, piece.utterance.words or (), dataclasses.replace(own, rescorer=None)
                )

        return _kept(f"{name} emissions", lambda: {x.id: x for x in score()})

    def _network(self, **options: Any) -> SearchNetwork:
        language = read_language(self.model, reject_threshold=0.5, **options)
        first_pass = dataclasses.replace(self.model.calibration, second_pass={})
        return SearchNetwork(
            dataclasses.replace(self.model, calibration=first_pass), language, self.model.method("auto")[1]
        )

    def _searched(self, network: SearchNetwork, x: Scored) -> tuple[Judge, list[rejection.Candidate]]:
        best = hypotheses.search(network, x.emissions, True)[0][0]
        assert best.evidence is not None
        judge = Judge(self.model.calibration, best.words, best.evidence, x.emissions.clip.timeline)
        return judge, rejection.candidates(judge, network.language)

    def _decoded(
        self, group: str, network: SearchNetwork, x: Scored, said: Sequence[str], is_wrong: bool = False
    ) -> Iterator[Item]:
        """A sentence was said if it has the words `said`, or else the same meaning."""
        (judge, found), grammar = self._searched(network, x), network.language.grammar
        texts = [fold(word.text) for word in judge.words]
        blocks = difflib.SequenceMatcher(None, texts, said, False).get_matching_blocks()
        right = {first + offset for first, _, size in blocks for offset in range(size)}
        for span, meaning, *_ in found:
            own: list[bool | None] = [i in right for i in range(span.first, span.end)]
            if not meaning and not all(own) and _MAY_BE_A_DIGIT & set(said) - set(DIGITS):
                continue
            if meaning and network.language.listens and all(own) and len(own) < 3 < len(said):
                continue  # they were said, but not as a command
            meant = grammar and grammar.meaning(said)
            is_same = (
                meant and meaning and [y[:2] for y in meant.slots] == [y[:2] for y in meaning.slots] != []
            )
            was_said = not is_wrong and bool(
                is_same or (all(own) and (not meaning or network.language.listens or len(own) == len(said)))
            )
            yield Item(
                group,
                x.id,
                Example(judge, span, was_said, [None] * len(own) if was_said and not all(own) else own),
            )

    def _orders(self, scored: Sequence[Scored]) -> Iterator[Item]:
        """The labels have only the slots, so the other words are those that are decoded in clean speech."""
        network, labels = self._network(grammar=grammar_file(orders.GRAMMAR)), orders.labels(self._root)
        said = {}
        for x in (x for x in scored if x.id.endswith(" clean")):
            judge, found = self._searched(network, x)
            if (
                found
                and found[0].meaning
                and {y.name: y.value for y in found[0].meaning.slots} == labels[x.id.split()[0]]
            ):
                said[x.id.split()[0]] = [fold(word.text) for word in judge.words]
        usable = [x for x in scored if x.id.split()[0] in said]
        for index, x in enumerate(usable):
            yield from self._decoded("own grammar", network, x, said[x.id.split()[0]])
            yield from (
                self._decoded("listening", network.listener, x, said[x.id.split()[0]])
                if index % 4 == 0
                else ()
            )
        for kind in near_misses.ORDER_KINDS:
            for text, names in near_misses.draw_orders(
                kind, {name: labels[name] for name in said}, "dev", count=6
            ):
                changed = self._network(grammar=Grammar.parse(text, kind))
                for x in (x for x in usable if x.id.split()[0] in names[:: 1 + 2 * (kind == "no wake word")]):
                    yield from self._decoded(kind, changed, x, said[x.id.split()[0]], is_wrong=True)

    def _edited(self, scored: Sequence[Scored]) -> Iterator[Item]:
        words = sorted({word for x in scored for word in x.words if self._pronouncer.can_say(word)})
        sayable = {}
        for word in words:
            with contextlib.suppress(InputError):  # the model lacks one of its phones
                sayable[word] = self._pronouncer.extended([Token(word, "")])[0].lexicon[word]
        topology = dataclasses.replace(self.model.topology, lexicon=sayable)
        for x in (x for x in scored if x.words and sayable.keys() >= set(x.words)):
            for example in calibration.near_misses(
                self.model, x.emissions, topology, x.words, list(sayable), self._generator
            ):
                is_part = example.span.edges is not None and not example.span.edges.is_strict
                if example.span.edges is not None:
                    yield Item("edited parts" if is_part else "edited", x.id, example)

    def _lengths(self, scored: Sequence[Scored], digits: Sequence[str]) -> Iterator[Item]:
        """Strings of digits under grammars of their own length, and of one digit fewer or more."""
        topology = self._pronouncer.extended([Token(word, "") for word in digits])[0]
        for x in (x for x in scored if x.words[1:] and set(x.words) <= set(digits)):
            wrong = calibration.wrong_lengths(self.model, x.emissions, topology, x.words, digits)
            yield from (Item("lengths", x.id, example) for example in wrong)
            if timed := forced_alignment.align(self.model, x.emissions, topology, [[y] for y in x.words]):
                right = Example(timed.judge, Span(0, len(x.words)), True, [True] * len(x.words))
                yield Item("lengths", x.id, right)

    def items(self, name: str) -> list[Item]:
        return list(self._items(name))

    def _items(self, name: str) -> Iterator[Item]:
        scored, is_open = list(self.scored(name).values()), self._pronouncer.is_open
        if name == "orders":
            yield from self._orders(scored)
            return
        loops: dict[str, Sequence[str]] = {
            "digit loop": [x for x in (*DIGITS, "oh") if self._pronouncer.can_say(x)]
        }
        loops |= {"other loop": published.OTHER_COMMANDS} if name == "words" and is_open else {}
        loops |= {"three digits": DIGITS[1:4]} if name in ("digits", "accented digits") else {}
        loops |= (
            {"own loop": self.model.vocabulary} if name == "an4" and len(self.model.vocabulary) > 20 else {}
        )
        for group, words in loops.items():
            network = self._network(word_list=self._list(words))
            for x in scored[:: 1 + 2 * (name in ("books", "accents", "synthetic"))]:
                yield from self._decoded(group, network, x, x.words)
        yield from self._lengths(scored, loops["digit loop"])
        if name != "noise":
            yield from self._edited(scored[:: 1 + 2 * (name == "words")])
        if is_open and name in ("books", "accents", "an4", "noise"):
            with contextlib.suppress(InputError):
                network = self._network(grammar=Grammar.parse(_TALK, "talk"), listens=True)
                for x in scored:
                    yield from self._decoded("talk", network, x, x.words)

    def speech(self) -> list[Labelled]:
        """Whether anyone spoke."""
        network, found = self._network(word_list=self._list(DIGITS[1:2])), []
        for name in self.names:
            for x in list(self.scored(name).values())[:: 1 if name == "noise" else 7]:
                found.append(Labelled([self._searched(network, x)[0].speech()], name != "noise", (), 1.0))
        counts = Counter(x.was_said for x in found)
        return [x._replace(weight=(3 if x.was_said else 1) / counts[x.was_said]) for x in found]

    def rescored(self, name: str, items: Sequence[tuple[Item, Labelled]]) -> list[Labelled]:
        """With the second pass's features. The scores are kept, since they take longest."""
        path, wanted = Path(_WORK.value, _KIND.value, f"{name} scores.pickle"), defaultdict[Any, list](list)
        known, keys = pickle.loads(path.read_bytes()) if path.exists() else {}, []
        for (_, utterance, (judge, span, *_)), _ in items:
            clip = second_pass.heard_part(self.scored(name)[utterance].emissions.clip, judge.words, span)
            words = judge.words if span.edges is None else judge.words[span.first : span.end]
            keys.append(key := (utterance, clip.timeline.starts[0], len(clip), tuple(x.text for x in words)))
            wanted[key[:3]] += [(key, clip)] * (key not in known)
        assert self.decoder.rescorer is not None
        for count, own in enumerate(filter(None, wanted.values())):
            hearing, new = self.decoder.rescorer.listen(own[0][1].samples.ravel()), list(dict(own))
            assert hearing is not None
            known.update(zip(new, hearing.score([key[3] for key in new]), strict=True))
            if count % 50 == 0:
                write_file(path, pickle.dumps(known))
        write_file(path, pickle.dumps(known))
        found = []
        for (item, labelled), key in zip(items, keys, strict=True):
            judge, span, *_ = item.example
            guessed = {word for word in key[3] if fold(word) not in cmudict()}
            places = [*[None] * (0 if span.edges is None else span.first), *range(len(key[3]) + 1)]
            places = second_pass.with_a_say(places, judge.words, span, guessed)
            found.append(labelled._replace(parts=second_pass.with_scores(labelled.parts, known[key], places)))
        return found


def _labelled(items: Sequence[tuple[str, Item]], calibration: calibrations.Calibration) -> list[Labelled]:
    """Within each class, a group's weight grows with the root of its size."""
    keys = [(x.example.span.edges is None, x.example.was_said, name, x.group) for name, x in items]
    sizes, totals = Counter(keys), defaultdict[Any, float](float)
    for key, size in sizes.items():
        totals[key[:2]] += size**0.5
    shares = {(True, False): _OTHER_WORDS.value, (False, False): _NEAR_MISSES.value}
    return [
        Labelled(
            dataclasses.replace(judge, calibration=calibration).parts(span),
            *labels,  # type: ignore[call-arg, arg-type]
            _STRESS.get(key[3], 1.0) * shares.get(key[:2], 1.0) / totals[key[:2]] / sizes[key] ** 0.5,
        )
        for (_, (*_, (judge, span, *labels))), key in zip(items, keys, strict=True)
    ]


def _fit(example: Labelled, weights: Weights) -> float:
    return math.prod(part.probability(weights) for part in example.parts)


def _report(items: Sequence[tuple[str, Item]], fits: Sequence[float]) -> None:
    counts: dict[tuple[str, str], Counter] = defaultdict(Counter)
    for (name, x), fit in zip(items, fits, strict=True):
        own, key = counts[name, x.group], (x.id.endswith(" clean"), x.example.was_said)
        own[key] += 1
        own[(*key, "wrong")] += (fit >= 0.5) != x.example.was_said
    cells = [(clean, said) for clean in (True, False) for said in (True, False)]
    rows = [[*key, *(f"{own[(*x, 'wrong')]} of {own[x]}" for x in cells)] for key, own in counts.items()]
    print(markdown_table(["set", "group", "missed, clean", "accepted", "missed, in noise", "accepted"], rows))


def _is_drawn(item: Item) -> bool:
    return seeded("second pass", item.id.rpartition(" ")[0]).random() < _SECOND_PASS.value


def main(_: list[str]) -> None:
    start_jax()
    source = out if (out := Path(_OUT.value)).exists() else calibrations.DEFAULTS
    before = calibrations.Calibration.from_json(json.loads(source.read_bytes())[_KIND.value])
    examples = Examples(
        dataclasses.replace(load_model(_MODEL.value), calibration=before), DataRoot.from_environment()
    )
    items = [
        (name, x) for name in examples.names for x in _kept(name, functools.partial(examples.items, name))
    ]
    labelled = _labelled(items, before)
    first = calibration.fit_weights(labelled, {}, _TRUST)
    _report(items, fits := [_fit(x, first) for x in labelled])
    second: Weights = {}
    if examples.decoder.rescorer and _SECOND_PASS.value:
        doubted = [i for i, fit in enumerate(fits) if second_pass.DOUBT[0] <= fit < second_pass.DOUBT[1]]
        doubted = [i for i in doubted if len(items[i][1].example.judge.words) <= second_pass.MOST_LOOP_WORDS]
        doubted = [i for i in doubted if _is_drawn(items[i][1])]
        rescored = [
            x
            for name in examples.names
            for x in examples.rescored(
                name, [(items[i][1], labelled[i]) for i in doubted if items[i][0] == name]
            )
        ]
        second = calibration.fit_weights(rescored, first, 3 * _TRUST)
        for index, x in zip(doubted, rescored, strict=True):
            fits[index] = _fit(x, second)
        drawn = [i for i, (_, x) in enumerate(items) if _is_drawn(x)]
        print(f"With a second pass for {len(doubted)} of {len(drawn)}:")
        _report([items[i] for i in drawn], [fits[i] for i in drawn])
    speech = _DETECTED_SPEECH
    if not examples.model.needs_detector:
        speech = calibration.fit_weights(_kept("speech", examples.speech), {}, _TRUST)
    fitted = dataclasses.replace(before, first_pass={**first, **speech}, second_pass=second)
    if _INTO_MODEL.value and _MODEL.value:
        save_model(dataclasses.replace(examples.model, calibration=fitted), _MODEL.value)
        return
    defaults = json.loads(source.read_bytes()) | {_KIND.value: dataclasses.asdict(fitted)}
    write_file(Path(_OUT.value), json.dumps(defaults, indent=1) + "\n")


if __name__ == "__main__":
    app.run(main)
