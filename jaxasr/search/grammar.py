"""Graphs of words: one transcript for training, or a loop under a bigram for decoding."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

from jaxasr.search.graph import START, Arcs, Graph, GraphBuilder

SENTENCE_START = "<s>"
SENTENCE_END = "</s>"

SILENCE_PDFS = (0, 1, 2)
SHORT_PAUSE_PDFS = (1,)
"""The short pause is tied to the middle state of silence."""

Pronunciations = Mapping[str, Sequence[Sequence[int]]]
"""For each word, the pdfs of each of its variants."""


@dataclasses.dataclass(frozen=True)
class Bigram:
    """A back-off bigram in natural logarithms. With no `bigrams` it is a unigram."""

    unigrams: Mapping[str, float]
    backoffs: Mapping[str, float] = dataclasses.field(default_factory=dict)
    bigrams: Mapping[tuple[str, str], float] = dataclasses.field(default_factory=dict)

    @classmethod
    def uniform(cls, words: Sequence[str]) -> "Bigram":
        return cls(dict.fromkeys([*words, SENTENCE_END], -math.log(len(words) + 1)))


def _shifted(arcs: Arcs, weight: float) -> Arcs:
    return tuple((state, own + weight) for state, own in arcs)


def _optional_pause(builder: GraphBuilder, before: Arcs) -> Arcs:
    """Adds a short pause and a repeatable silence after `before`; returns the arcs that go on from there."""
    silence_first, silence_last = builder.add_chain(SILENCE_PDFS)
    pause, _ = builder.add_chain(SHORT_PAUSE_PDFS)
    builder.connect(silence_first, (*before, (silence_last, 0.0)))
    builder.connect(pause, before)
    return (*before, (silence_last, 0.0), (pause, 0.0))


def _slots(
    slots: Sequence[Sequence[tuple[int, str]]], pronunciations: Pronunciations
) -> tuple[GraphBuilder, Arcs]:
    """One of each slot's labelled words in turn, with optional pauses."""
    builder = GraphBuilder()
    frontier = _optional_pause(builder, ((START, 0.0),))
    for slot in slots:
        chains = [builder.add_chain(pdfs, label) for label, word in slot for pdfs in pronunciations[word]]
        for first, _ in chains:
            builder.connect(first, frontier)
        frontier = _optional_pause(builder, tuple((last, 0.0) for _, last in chains))
    return builder, frontier


def transcript_graph(words: Sequence[str], pronunciations: Pronunciations) -> tuple[GraphBuilder, Arcs]:
    """The words in order, in any variant, with optional pauses. Returns the builder and the final arcs.

    States are labelled with their word's position in `words`.
    """
    return _slots([[labelled] for labelled in enumerate(words)], pronunciations)


def counted_graph(
    words: Sequence[str], pronunciations: Pronunciations, count: int
) -> tuple[GraphBuilder, Arcs]:
    """Any sequence of exactly `count` of the `words`. States are labelled with their word's index."""
    return _slots([list(enumerate(words))] * count, pronunciations)


def loop_graph(words: Sequence[str], pronunciations: Pronunciations, model: Bigram) -> Graph:
    """Any sequence of `words`, with optional pauses, weighted exactly by `model`.

    States are labelled with their word's index in `words`. Weights are relative to a uniform model, so
    that a word penalty tuned with one language model or vocabulary suits another.
    """
    builder = GraphBuilder()
    chains = {
        word: [builder.add_chain(pdfs, index) for pdfs in pronunciations[word]]
        for index, word in enumerate(words)
    }
    ends = {word: tuple((last, 0.0) for _, last in chains[word]) for word in words}
    ends[SENTENCE_START] = ((START, 0.0),)

    # A history with bigrams of its own must be remembered through a pause; the rest share one.
    listed = {history for history, word in model.bigrams if word in chains or word == SENTENCE_END}
    remembered = {word: _optional_pause(builder, arcs) for word, arcs in ends.items() if word in listed}
    forgotten = [_shifted(ends[word], model.backoffs.get(word, 0.0)) for word in ends if word not in listed]
    backed_off = _optional_pause(builder, sum(forgotten, ())) if forgotten else ()

    def arcs_into(word: str) -> tuple[Arcs, float]:
        unigram = model.unigrams.get(word, 0.0)
        arcs = list(backed_off)
        for history, exits in remembered.items():
            bigram = model.bigrams.get((history, word))
            arcs += _shifted(exits, model.backoffs.get(history, 0.0) if bigram is None else bigram - unigram)
        return tuple(arcs), unigram + math.log(len(words) + 1)

    for word in words:
        arcs, weight = arcs_into(word)
        for first, _ in chains[word]:
            builder.connect(first, arcs, weight)
    return builder.build(_shifted(*arcs_into(SENTENCE_END)))
