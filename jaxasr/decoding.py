"""From recordings to words."""

import dataclasses
import functools
import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxasr import batching, pipeline
from jaxasr.errors import InputError, OnError, stop
from jaxasr.features.frontend import FrontEnd
from jaxasr.features.recording import Recording
from jaxasr.io.corpus import Utterance
from jaxasr.io.text import fold
from jaxasr.methods import registry, storage
from jaxasr.methods.method import SEARCH_SETTINGS, Context, Method, Settings
from jaxasr.methods.parts import BASELINE
from jaxasr.model import Model
from jaxasr.search.grammar import SENTENCE_END, SENTENCE_START, Bigram, loop_graph
from jaxasr.search.graph import Graph, with_transitions
from jaxasr.search.viterbi import Path

_LOG = logging.getLogger(__name__)
_NOT_WORDS = (SENTENCE_START, SENTENCE_END, "<unk>")


class Word(NamedTuple):
    """A recognised word, with its times in seconds."""

    text: str
    start: float
    end: float


@dataclasses.dataclass(frozen=True)
class Transcript:
    """What was recognised in one recording."""

    id: str
    words: tuple[Word, ...]

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


def _in_model_spelling(model: Model, language_model: Bigram) -> tuple[list[str], Bigram]:
    """The words that both know, and the language model respelled to match the lexicon."""
    lexicon = model.topology.lexicon
    by_fold = {fold(word): word for word in lexicon}

    def spell(word: str) -> str:
        return word if word in lexicon else by_fold.get(fold(word), word)

    listed = [spell(word) for word in language_model.unigrams if word.lower() not in _NOT_WORDS]
    words = sorted({word for word in listed if word in lexicon})
    if not words:
        raise InputError("the language model and the acoustic model have no word in common")
    if unknown := [word for word in listed if word not in lexicon]:
        _LOG.warning(
            "%d word(s) of the language model have no pronunciation: %s", len(unknown), " ".join(unknown[:10])
        )
    return words, Bigram(
        {spell(word): value for word, value in language_model.unigrams.items()},
        {spell(word): value for word, value in language_model.backoffs.items()},
        {(spell(first), spell(second)): value for (first, second), value in language_model.bigrams.items()},
    )


def read_words(
    front_end: FrontEnd, graph: Graph, vocabulary: Sequence[str], path: Path, source_frames: np.ndarray
) -> tuple[Word, ...]:
    """The words along one utterance's path."""
    states, entered = np.asarray(path.states)[: len(source_frames)], np.asarray(path.entered)
    labels = np.asarray(graph.word)[states]
    begins = entered[: len(states)] & np.asarray(graph.starts_word)[states]
    breaks = np.append(np.flatnonzero(begins | (labels < 0)), len(states))
    starts = np.flatnonzero(begins)
    lasts = breaks[np.searchsorted(breaks, starts, side="right")] - 1
    frames_per_second = front_end.sample_rate / front_end.hop
    return tuple(
        Word(vocabulary[label], first / frames_per_second, (last + 1) / frames_per_second)
        for label, first, last in zip(
            labels[starts].tolist(),
            source_frames[starts].tolist(),
            source_frames[lasts].tolist(),
            strict=True,
        )
    )


def score_states(shared: tuple[Method, Context], recording: Recording) -> Array:
    method, context = shared
    return method.state_scores(context, recording)


def _search(context: Context, utterance: tuple[Array, Array]) -> Path:
    return context.best_path(*utterance)


class Decoder:
    """A model, a method and a search graph, ready to run."""

    def __init__(self, model: Model, method: str = "auto", language_model: Bigram | None = None) -> None:
        self.model = model
        self.method, settings = registry.resolve(method, model.topology.whole_words)
        parts = {}
        for part in self.method.parts(settings):
            if part.name not in model.parts:
                raise InputError(f"the model was not trained for {method}; train it with --methods={method}")
            parts[part.name] = storage.from_arrays(part.kind, model.parts[part.name])

        self.vocabulary: Sequence[str] = model.vocabulary
        if language_model is None:
            language_model = Bigram.uniform(self.vocabulary)
        else:
            self.vocabulary, language_model = _in_model_spelling(model, language_model)
        self._graph = loop_graph(
            self.vocabulary, model.topology.pronunciations(self.vocabulary), language_model
        )
        graph = with_transitions(self._graph, model.parts[BASELINE.name]["stay"])
        self.settings = settings
        self.context: Context = batching.replicate(Context(model.front_end, graph, parts, settings))
        # Stripped of what differs between methods, the search compiles once for all of them.
        search_settings = Settings({name: self.context.settings[name] for name in SEARCH_SETTINGS})
        self._search_context = self.context._replace(parts={}, settings=search_settings)

    def scores(self, batch: Recording) -> Array:
        """[B, T, S]."""
        return batching.batched(score_states)((self.method, self.context), batch)

    def paths(self, batch: Recording) -> Path:
        return batching.batched(_search)(self._search_context, (self.scores(batch), batch.length))

    def words(self, path: Path, source_frames: np.ndarray) -> tuple[Word, ...]:
        return read_words(self.model.front_end, self._graph, self.vocabulary, path, source_frames)

    def load(self, utterances: Iterable[Utterance]) -> Iterator[pipeline.Entry]:
        """The utterances' recordings, with all that the method needs attached."""
        front_end, pooling = self.model.front_end, self.method.pooling(self.settings)
        if pooling and pooling.over == "set":
            utterances = list(utterances)
        read = functools.partial(pipeline.load_all, front_end, utterances, self.method.needs_clean)
        if pooling is None:
            return read()
        program = functools.partial(batching.batched(pooling.evidence), self.context)
        if pooling.over == "set":
            return pipeline.with_set_totals(front_end, read, program)
        return pipeline.with_speaker_history(front_end, read(), program)

    def transcribe(self, utterances: Iterable[Utterance], on_error: OnError = stop) -> Iterator[Transcript]:
        """Transcripts in input order, without those of the utterances that `on_error` was told of."""
        for loaded, path in pipeline.run(self.model.front_end, self.load(utterances), self.paths, on_error):
            yield Transcript(loaded.utterance.id, self.words(path, loaded.source_frames))
