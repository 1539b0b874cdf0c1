"""A model, a method and a search network: from recordings to transcripts."""

import copy
import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxasr.data import frames, pipeline
from jaxasr.data.pipeline import Entry, Loaded
from jaxasr.decoding import listening, open_words, rejection, scoring
from jaxasr.decoding.decode import decode
from jaxasr.decoding.emissions import Clip, Deferred, Emissions
from jaxasr.decoding.language import Language, read_language
from jaxasr.decoding.network import SearchNetwork
from jaxasr.errors import InputError, OnError, stop
from jaxasr.features.recording import Recording
from jaxasr.graphs import networks
from jaxasr.io.utterance import Utterance
from jaxasr.lexicon.languages import ENGLISH
from jaxasr.methods import mft_masks, storage
from jaxasr.methods.method import Context, Method, Settings
from jaxasr.methods.parts import with_pools
from jaxasr.methods.registry import Selection
from jaxasr.models.detector import speech_detector_weights
from jaxasr.models.model import Model
from jaxasr.runtime import batching
from jaxasr.transcript import Timeline, Transcript


class _Scored(NamedTuple):
    scores: Array | Deferred  # [B, T, S]
    lengths: Array  # in frames of the front end
    encoded: Array | None = None  # see `Clip`
    speech_odds: Array | None = None


def _speaker(utterance: Utterance) -> Hashable:
    """An utterance without a speaker stands alone."""
    return utterance.group, utterance.speaker or (utterance.id, utterance.audio.name)


def _parts(model: Model, method: Method, settings: Settings, name: str) -> dict[str, Any]:
    parts = {}
    for part in with_pools(method.parts(settings)):
        if part.name in model.parts:
            parts[part.name] = storage.from_arrays(part.kind, model.parts[part.name])
        elif not part.optional:
            remedy = f"train it, or --extend it, with --methods={name}"
            raise InputError(f"the model was not trained for {name}; {remedy}")
    return parts


class Decoder:
    """It never changes, so threads may share it, and an utterance sees one grammar from start to end."""

    def __init__(
        self,
        model: Model,
        method: str | Selection = "auto",
        language: Language | None = None,
        n_best: int = 0,
        details: bool = False,
    ) -> None:
        """With `details` or `n_best`, transcripts get phones and confidences."""
        self.model, self._wanted = model, method
        loop_size = len(language.model.vocabulary) if language and not language.grammar else 0
        self.method, settings = model.method(method, loop_size)
        parts = _parts(
            model, self.method, settings, method if isinstance(method, str) else mft_masks.SNR.name
        )
        if self.method.name != model.method("auto", loop_size)[0].name:
            model = dataclasses.replace(model, calibration=model.calibration.for_another_method())
        language, details = language or read_language(model), details or n_best > 0
        self.network = SearchNetwork(
            model, language, settings, n_best, details, not settings["active_states"]
        )
        self.settings = settings.updated({"active_states": self.network.active_states})
        self.context = self.method.with_tables(self._context(parts))
        self.rescorer = model.rescorer(self.context)
        self._detector = batching.replicate(speech_detector_weights()) if model.needs_detector else None
        self._columns = batching.replicate(model.columns)
        self.rehearsed: dict[Hashable, Emissions] = {}  # see `rehearsal`; `listening_for` shares them
        self._check_language()

    def _context(self, parts: Mapping[str, Any]) -> Context:
        """Under a grammar, only its tree depends on which grammar it is."""
        model, search = self.model, self.network.context
        graph, guide = search.graph if model.has_first_pass else None, None
        if model.has_first_pass and search.tree is not None:
            language = self.language
            own = (
                (model.topology, model.vocabulary)
                if language.grammar
                else (language.topology, self.network.vocabulary)
            )
            graph, guide = networks.first_pass_loop(*own, model.stay)
        return batching.replicate(Context(model.front_end, graph, parts, self.settings, search.tree, guide))  # type: ignore[arg-type]

    def _check_language(self) -> None:
        for what, is_asked in (
            ("the rule <text>", self.network.has_open_words),
            ("fallback", self.language.fallback),
            ("a language other than English", self.language.topology.language != ENGLISH),
        ):
            if is_asked:
                if self.rescorer is None:
                    raise InputError(f"{what} needs a model that can transcribe freely; use `english`")
                self.rescorer.prepare()

    @property
    def language(self) -> Language:
        return self.network.language

    def listening_for(self, language: Language, may_widen: bool = False) -> "Decoder":
        """For a grammar, over the same weights. Nothing is compiled again, unless the beam has to widen."""
        other, size = copy.copy(self), self.network.active_states
        settings = self.model.method(self._wanted)[1]
        if may_widen or not size:
            size = settings["active_states"] or max(size, networks.usual_active_states(language.model))
        other.settings = settings.updated({"active_states": size})
        other.network = dataclasses.replace(self.network, language=language, settings=other.settings)
        if self.language.grammar or not self.model.has_first_pass:
            search = other.network.context
            other.context = self.context._replace(
                tree=search.tree, settings=batching.replicate(other.settings)
            )
        else:
            other.context = self.method.with_tables(other._context(self.context.parts))
        other._check_language()
        return other

    @property
    def pooling_key(self) -> Callable[[Utterance], Hashable] | None:
        """If the method gathers anything from other utterances, what those have in common."""
        if pooling := self.method.pooling(self.settings):
            return (lambda utterance: utterance.group) if pooling.over == "set" else _speaker
        return None

    def load(
        self, utterances: Iterable[Utterance], in_pieces: bool = False, mask: ArrayLike | None = None
    ) -> Iterator[Entry]:
        """The recordings, with all that the method needs attached. Long ones may come `in_pieces`.

        A `mask` [T, D] goes with a single utterance.
        """
        front_end, pooling = self.model.front_end, self.method.pooling(self.settings)
        if pooling and pooling.over != "speaker":
            utterances = list(utterances)

        def read() -> Iterator[Entry]:
            entries = self.model.trimmed(self.model.load(utterances, self.method.needs_clean, in_pieces))
            return entries if mask is None else frames.with_mask(front_end, entries, mask)

        if pooling is None:
            return read()
        program = functools.partial(batching.batched(pooling.statistics), self.context)
        if pooling.over == "speaker":
            return pipeline.with_speaker_history(front_end, read(), program)
        assert self.pooling_key is not None
        solve = pooling.solver(self.context) if pooling.solver else lambda total: total
        return pipeline.with_totals(front_end, read, program, self.pooling_key, solve, pooling.rounds)

    @property
    def detector(self) -> Any:
        """For `scoring.detect_speech`. A threshold of 0 drops nothing, and an oracle needs no help."""
        if self._detector is None or self.language.reject_threshold == 0 or self.method.needs_clean:
            return None
        return self.model.front_end, self._detector

    def _scored(self, may_defer: bool, batch: Recording) -> _Scored:
        if batch.scores is not None:
            return _Scored(batch.scores, batch.length)
        scores: Array | Deferred
        encoded = None
        if may_defer and self.method.on_demand(self.context):
            scores = Deferred(self.method, self.context, batch)
        else:  # without what only the search needs, so that one program serves every grammar
            own = self.context._replace(
                tree=None, settings=self.context.settings.updated({"active_states": 0})
            )
            scores, encoded = batching.in_turn(scoring.score_states)((self.method, own), batch)
        if self.detector is None:
            return _Scored(scores, batch.length, encoded)
        is_far, speech_odds = batching.in_turn(scoring.detect_speech)(self.detector, Recording(*batch[:2]))
        if self.network.is_judged:
            gated = scoring.Gated(scores, is_far, batch.length)  # type: ignore[arg-type]
            scores = batching.in_turn(scoring.silenced)(self._columns.is_pause, gated)
        return _Scored(scores, batch.length, encoded, speech_odds)

    def scores(self, batch: Recording) -> Array:
        """[B, T, S]."""
        return self._scored(False, batch).scores  # type: ignore[return-value]

    def clip(self, piece: Loaded, encoded: np.ndarray | None = None) -> Clip:
        front_end, stride = self.model.front_end, self.model.stride
        timeline, samples = Timeline.of(front_end, piece.source_frames, stride), None
        if self.rescorer and piece.recording.scores is None:
            size = stride * front_end.hop
            samples = batching.pad_to(
                np.asarray(piece.recording.samples), size * len(timeline.starts)
            ).reshape(-1, size)
        return Clip(timeline, samples, encoded=None if encoded is None else encoded[: len(timeline.starts)])

    def emissions(
        self,
        pieces: Iterable[Entry],
        on_error: OnError = stop,
        use: Callable[[Emissions], Sequence[Any]] = Emissions.split,
        may_defer: bool = False,
    ) -> Iterator[tuple[Loaded, Any]]:
        """Scores the pieces in batches, and yields each with what `use` makes of its row."""

        def finish(scored: _Scored, own: Mapping[int, Loaded]) -> Sequence[Any]:
            (scores, lengths, encoded, speech_odds), stride = scored, self.model.stride
            rows = jax.device_get(encoded)
            clips = {row: self.clip(x, None if rows is None else rows[row]) for row, x in own.items()}
            rescorer = self.rescorer if all(x.samples is not None for x in clips.values()) else None
            return use(
                Emissions(
                    scores, -(-lengths // stride), self.model.columns, clips, stride, speech_odds, rescorer
                )
            )

        # Where frames are dear, smaller batches lose no time, and they save memory.
        cost, program = self.model.frame_cost, functools.partial(self._scored, may_defer)
        turns, ahead = (-(-x // min(cost, 2)) for x in (batching.turns(), pipeline.WINDOW_FRAMES))
        if self.network.active_states > networks.NARROW_BEAM:  # its trellis takes 60 kB a frame
            turns = 1
        return pipeline.run(self.model.front_end, pieces, program, on_error, turns, finish, cost, ahead=ahead)

    def _decode_batch(self, emissions: Emissions) -> list[Transcript]:
        transcripts = decode(self.network, emissions)
        if not self.language.fallback:
            return transcripts
        pairs = zip(transcripts, emissions.split(), strict=True)
        return [
            open_words.with_said(self.network.language, heard, own, (), self.network.details)
            for heard, own in pairs
        ]

    def _pieces(self, pieces: Iterable[Entry], on_error: OnError) -> Iterator[tuple[Loaded, Transcript]]:
        """Under a grammar, a recording that comes in pieces is listened to for commands."""
        network, is_long = self.network, False

        def is_listened_to(piece: Entry) -> bool:
            nonlocal is_long
            is_long = is_long if isinstance(piece, InputError) else not (piece.is_first and piece.is_last)
            return self.language.listens or (is_long and self.language.has_sentences)

        needs_every_score = (
            network.is_written or network.is_judged or network.details or network.sentences > 1
        )
        for listens, own in itertools.groupby(pieces, is_listened_to):
            if listens:
                yield from listening.in_windows(network.listener, self.emissions(own, on_error))
            else:
                yield from self.emissions(own, on_error, self._decode_batch, not needs_every_score)

    def decode(self, pieces: Iterable[Entry], on_error: OnError = stop) -> Iterator[Transcript]:
        """One transcript for each recording, from what `load` gives or from pieces with scores."""
        so_far, grammar = None, self.language.grammar
        for piece, heard in self._pieces(pieces, on_error):
            heard = dataclasses.replace(heard, id=piece.utterance.id, duration=piece.end_seconds)
            so_far = (
                so_far.followed_by(heard, self.network.n_best) if so_far and not piece.is_first else heard
            )
            if piece.is_last:
                yield rejection.awake(so_far) if grammar and grammar.wake else so_far

    def transcribe(self, utterances: Iterable[Utterance], on_error: OnError = stop) -> Iterator[Transcript]:
        """Transcripts in input order, without those of the utterances that `on_error` was told of."""
        return self.decode(self.load(utterances, in_pieces=True), on_error)
