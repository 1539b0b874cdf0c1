"""From recordings to words."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxasr import batching, pipeline
from jaxasr.errors import InputError, OnError, stop
from jaxasr.features.frontend import FrontEnd
from jaxasr.features.recording import Recording
from jaxasr.io.corpus import Utterance
from jaxasr.language import Language, read_language
from jaxasr.methods import registry, storage
from jaxasr.methods.method import SEARCH_SETTINGS, Context, Method, Settings
from jaxasr.methods.parts import BASELINE, SHARED_SPEECH, with_pools
from jaxasr.model import Model
from jaxasr.search import choice
from jaxasr.search.alternatives import n_best
from jaxasr.search.beam import Trellis
from jaxasr.search.graph import NO_WORD, Graph
from jaxasr.search.lexical_tree import LexicalTree
from jaxasr.search.viterbi import Path

_RESCORED_SENTENCES = 50
_ACTIVE_STATES = range(16, 1_000_001)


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


def read_words(
    front_end: FrontEnd,
    graph: Graph | LexicalTree,
    vocabulary: Sequence[str],
    path: Path,
    source_frames: np.ndarray,
) -> tuple[Word, ...]:
    """The words along one utterance's path."""
    states, entered = np.asarray(path.states)[: len(source_frames)], np.asarray(path.entered)
    labels = np.asarray(graph.word)[states]
    begins = entered[: len(states)] & np.asarray(graph.starts_word)[states]
    breaks = np.append(np.flatnonzero(begins | (labels == NO_WORD)), len(states))
    starts = np.flatnonzero(begins)
    lasts = breaks[np.searchsorted(breaks, starts, side="right")] - 1
    # In a lexical tree one state of a word names it. A path that the beam has lost may end before that.
    named = np.maximum.reduceat(labels, starts) if len(starts) else starts
    frames_per_second = front_end.sample_rate / front_end.hop
    return tuple(
        Word(vocabulary[label], first / frames_per_second, (last + 1) / frames_per_second)
        for label, first, last in zip(
            named.tolist(),
            source_frames[starts].tolist(),
            source_frames[lasts].tolist(),
            strict=True,
        )
        if label >= 0
    )


def score_states(shared: tuple[Method, Context], recording: Recording) -> Array:
    method, context = shared
    return method.state_scores(context, recording)


def _search(context: Context, utterance: tuple[Array, Array]) -> Path:
    return context.best_path(*utterance)


def _scored_search(shared: tuple[Method, Context], recording: Recording) -> Path:
    method, context = shared
    assert method.on_demand is not None
    return context.best_path(
        method.on_demand(context, method.analyse(context, recording), recording.length), recording.length
    )


def _trellis(context: Context, utterance: tuple[Array, Array]) -> tuple[Trellis, Array, Array]:
    return context.beam_search(*utterance)


def _speaker(utterance: Utterance) -> Hashable:
    """An utterance without a speaker stands alone."""
    return utterance.group, utterance.speaker or (utterance.id, utterance.audio.name)


class Decoder:
    """A model, a method and a search network, ready to run."""

    def __init__(self, model: Model, method: str = "auto", language: Language | None = None) -> None:
        self.model = model
        self.method, settings = registry.resolve_for(method, model)
        parts = {}
        for part in with_pools(self.method.parts(settings)):
            if part.name in model.parts:
                parts[part.name] = storage.from_arrays(part.kind, model.parts[part.name])
            elif not part.optional:
                raise InputError(
                    f"the model was not trained for {method}; train or --extend it with --methods={method}"
                )

        self.topology, self.language_model = language or read_language(model)
        self.vocabulary = self.language_model.vocabulary
        pronunciations, stay = (
            self.topology.pronunciations(self.vocabulary),
            model.parts[BASELINE.name]["stay"],
        )
        self._rescores = len(self.language_model.orders) > 2
        if not settings["active_states"] and choice.suits_exact_search(self.language_model, pronunciations):
            graph, tree, guide = choice.exact_networks(self.language_model, pronunciations, stay)
        else:
            size = settings["active_states"] or choice.usual_active_states(len(self.vocabulary))
            if size not in _ACTIVE_STATES:
                raise InputError(f"active_states must be from {_ACTIVE_STATES[0]} to {_ACTIVE_STATES[-1]}")
            settings = settings.updated({"active_states": size})
            graph, tree, guide = choice.beam_networks(
                self.language_model, pronunciations, self.topology.bare_units(), stay, self._rescores
            )
        self.settings, self._network = settings, jax.device_get(tree or graph)
        self.context: Context = batching.replicate(
            Context(model.front_end, graph, parts, settings, tree, guide)
        )  # type: ignore[arg-type]
        # Stripped of what differs between methods, the search compiles once for all of them.
        search_settings = Settings({name: self.context.settings[name] for name in SEARCH_SETTINGS})
        self._search_context = self.context._replace(parts={}, settings=search_settings)

    def scores(self, batch: Recording) -> Array:
        """[B, T, S]."""
        return batching.batched(score_states)((self.method, self.context._replace(tree=None)), batch)

    def _rescored_paths(self, batch: Recording) -> Path:
        searched = batching.batched(_trellis)(self._search_context, (self.scores(batch), batch.length))
        (trellises, endings, _), paths = jax.device_get(searched), []
        for *trellis, ending, length in zip(*trellises, endings, np.asarray(batch.length), strict=True):
            real = Trellis(*(x[: max(1, length)] for x in trellis))
            best, *_ = n_best(
                self._network,
                self.language_model,
                real,
                ending,
                self.settings["lm_weight"],
                _RESCORED_SENTENCES,
            )
            paths.append(Path(*(batching.pad_to(x, len(trellis[0])) for x in best[:2]), best.score))  # type: ignore[arg-type, call-arg]
        return batching.stack(paths, len(paths))

    def paths(self, batch: Recording) -> Path:
        if self._rescores:
            return self._rescored_paths(batch)
        if (
            self.context.tree is not None
            and self.method.on_demand
            and SHARED_SPEECH.name not in self.context.parts
        ):
            return batching.batched(_scored_search)((self.method, self.context), batch)
        return batching.batched(_search)(self._search_context, (self.scores(batch), batch.length))

    def words(self, path: Path, source_frames: np.ndarray) -> tuple[Word, ...]:
        return read_words(self.model.front_end, self._network, self.vocabulary, path, source_frames)

    def load(self, utterances: Iterable[Utterance]) -> Iterator[pipeline.Entry]:
        """The utterances' recordings, with all that the method needs attached."""
        front_end, pooling = self.model.front_end, self.method.pooling(self.settings)
        if pooling and pooling.over != "speaker":
            utterances = list(utterances)
        read = functools.partial(pipeline.load_all, front_end, utterances, self.method.needs_clean)
        if pooling is None:
            return read()
        program = functools.partial(batching.batched(pooling.evidence), self.context)
        if pooling.over == "speaker":
            return pipeline.with_speaker_history(front_end, read(), program)
        key = _speaker if pooling.over == "whole speaker" else lambda utterance: utterance.group
        solve = pooling.solver(self.context) if pooling.solver else lambda total: total
        return pipeline.with_totals(front_end, read, program, key, solve, pooling.rounds)

    def transcribe(self, utterances: Iterable[Utterance], on_error: OnError = stop) -> Iterator[Transcript]:
        """Transcripts in input order, without those of the utterances that `on_error` was told of."""
        for loaded, path in pipeline.run(self.model.front_end, self.load(utterances), self.paths, on_error):
            yield Transcript(loaded.utterance.id, self.words(path, loaded.source_frames))
