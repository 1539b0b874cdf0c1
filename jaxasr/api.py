"""`Recogniser`, the Python interface to decoding."""

import copy
import dataclasses
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

import jaxasr
from jaxasr.data import audio_stages, frames, pipeline
from jaxasr.decoding import pure_function, rehearsal
from jaxasr.decoding.alignment import Aligner
from jaxasr.decoding.decoder import Decoder
from jaxasr.decoding.language import Language, check_wake_phrase, hint_at_locale, read_language, threshold
from jaxasr.decoding.stream import Stream
from jaxasr.decoding.utterance_stream import END_PAUSE, get_ready
from jaxasr.errors import InputError, stop
from jaxasr.io.audio import as_audio, is_bytes
from jaxasr.io.grammars import Phrases, entries, grammar_file, with_choices
from jaxasr.io.running_text import spoken_words
from jaxasr.io.text import SourceLike, as_source
from jaxasr.io.utterance import Utterance, file_utterance
from jaxasr.lexicon import languages
from jaxasr.lexicon.grammars.grammar import Grammar
from jaxasr.methods import registry
from jaxasr.models.model import Model
from jaxasr.models.storage import ENGLISH, load_model
from jaxasr.runtime.isolation import isolated, without_collections
from jaxasr.transcript import Transcript

PathLike = str | os.PathLike[str]
AudioLike = PathLike | IO[bytes] | bytes | ArrayLike | Utterance


def _utterance(position: int, audio: AudioLike, sample_rate: int | None) -> Utterance:
    if isinstance(audio, Utterance):  # of a corpus
        return audio
    if isinstance(audio, str | os.PathLike):
        return file_utterance(Path(audio))
    return Utterance(str(position), as_audio(audio, sample_rate, f"array {position}"))


class Recogniser:
    """A trained model with one method, ready to transcribe.

    It works in float32 on all local devices, whatever the caller's JAX settings, and leaves those as they
    are. Threads may share it. It can be pickled, and so sent to worker processes that were spawned. JAX does
    not survive a fork, so in a forked process it raises `RuntimeError`.

    Args:
      model: a `Model`, the folder that `train` wrote, `"english"`, `"english-tiny"`, or a Wav2Vec2 CTC
        checkpoint's folder or name on Hugging Face. By default it is `"english"` under a grammar, with
        `fallback` or in another `language`, and otherwise the built-in model for digits.
      method: a name from `jaxasr methods`, with any changed settings, as in `"vts:word_penalty=10"`.
      lm: an ARPA language model. By default all words are equally likely.
      lexicon: pronunciations to add to the model's.
      words: a file of the words or phrases to listen for, one per line.
      grammar: a JSGF or Sphinx FSG file. Results are then its sentences, with their slots, or nothing.
        This and `words` may also be text file objects, such as `io.StringIO`.
      rule: the one public rule of the grammar to listen for. By default, all of them.
      lists: for some of the grammar's rules, by name, what `set_list` takes.
      listen: find the grammar's sentences among other speech. Recordings of over 20 s always are listened to.
      reject_threshold: a word or a sentence is dropped if the probability that it was said is lower. It is
        0.5 under a grammar or a word list and for a packaged model's own words. Otherwise nothing is dropped.
      n_best: if 1 or more, transcripts get so many alternatives, and confidences and phones.
      beamform: join a recording's channels by delay-and-sum. By default they are averaged.
      details: transcripts get confidences and phones, without any alternatives.
      wake: a phrase. A command then counts only if it starts within 8 s after it.
      alone: in a stream or while listening, a command counts only if it is the whole utterance.
      fallback: `Transcript.said` gets an open transcription. Without a grammar, `words` or `lm` this is
        dictation. It needs the English model.
      language: the one that is spoken, such as `"de"` or `"pt-BR"`. By default it is English, or the one that
        the model was trained with. Any other needs the English model or one made from it.

    Raises:
      InputError: a file or the method cannot be used.
    """

    @isolated
    def __init__(
        self,
        model: Model | PathLike | None = None,
        *,
        method: str = "auto",
        lm: PathLike | None = None,
        lexicon: PathLike | None = None,
        words: SourceLike | None = None,
        n_best: int = 0,
        beamform: bool = False,
        grammar: SourceLike | None = None,
        rule: str | None = None,
        lists: Mapping[str, Phrases] | None = None,
        listen: bool = False,
        reject_threshold: float | None = None,
        details: bool = False,
        wake: str | None = None,
        alone: bool = False,
        fallback: bool = False,
        language: str | None = None,
    ) -> None:
        rules = None if grammar is None else grammar_file(as_source(grammar, "the grammar"))
        rules = with_choices(rules, rule, lists)
        code = None if language is None else languages.language_code(language)
        usual = ENGLISH if rules or fallback or code not in (None, languages.ENGLISH) else None
        self._model = model if isinstance(model, Model) else load_model(usual if model is None else model)
        if code:
            self._model = self._model.in_language(code)
        elif rules:
            hint_at_locale(rules, self._model)
        self._method, self._outputs, self._beamform = method, (max(n_best, 0), details), beamform
        self._asked_threshold = reject_threshold
        listened_for = read_language(
            self._model,
            None if lm is None else Path(lm),
            None if lexicon is None else Path(lexicon),
            None if words is None else as_source(words, "the words"),
            grammar=rules,
            reject_threshold=reject_threshold,
            listens=listen,
            wake=wake,
            alone=alone,
            fallback=fallback,
        )
        self._start(listened_for)
        _ = self._decoder  # so that a mistake is reported now

    def _start(self, language: Language, decoder: Decoder | None = None) -> None:
        self._language, self._lock = language, threading.RLock()
        self._decoders = {} if decoder is None else {False: decoder}  # by whether they take a caller's mask

    def _decoder_for(self, takes_mask: bool) -> Decoder:
        """It never changes, so whoever holds it sees one version of the grammar."""
        if (decoder := self._decoders.get(takes_mask)) is None:
            with self._lock:
                method = (
                    registry.with_given_mask(self._method, self._decoder.settings)
                    if takes_mask
                    else self._method
                )
                decoder = self._decoders.get(takes_mask) or Decoder(
                    self._model, method, self._language, *self._outputs
                )
                self._decoders[takes_mask] = decoder
        return decoder

    @property
    def _decoder(self) -> Decoder:
        return self._decoder_for(takes_mask=False)

    def __getstate__(self) -> dict[str, Any]:
        # Decoders hold arrays on devices, and are made again on first use.
        return {name: value for name, value in vars(self).items() if name not in ("_decoders", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start(self._language)

    @property
    def model(self) -> Model:
        """The model, whose `front_end` sets the frames and bands of scores and masks."""
        return self._model

    @property
    def language(self) -> str:
        """Whisper's code of the language that is listened for, such as `"de"`."""
        return self._model.topology.language

    @property
    def vocabulary(self) -> tuple[str, ...]:
        """The words that are searched among, as `as_function` numbers them."""
        return tuple(self._language.model.vocabulary)

    @property
    def guessed(self) -> dict[str, list[str]]:
        """The phones of the words that no lexicon had, as they were guessed from their letters."""
        return {word: list(phones) for word, phones in self._language.guessed.items()}

    def _with_grammar(
        self,
        source: SourceLike | None,
        rules: Sequence[str] | None,
        lists: Mapping[str, Phrases] | None,
        wake: str | None = None,
    ) -> Language:
        language, grammar = self._language, self._language.grammar
        if source is not None:
            grammar = grammar_file(as_source(source, "the grammar"))
            grammar = dataclasses.replace(grammar, wake=language.grammar.wake if language.grammar else None)
            language = language._replace(
                reject_threshold=threshold(self._asked_threshold, True), dictates=False
            )
        if grammar is None or grammar.is_phrase_list:
            raise InputError("this recogniser has no grammar")
        if wake is not None:
            check_wake_phrase(wake)
            grammar = dataclasses.replace(grammar, wake=wake)
            language = language._replace(listens=True, alone=language.alone or not language.listens)
        return language.with_grammar(with_choices(grammar, rules, lists) or grammar)

    def _with_phrases(self, phrases: Phrases) -> Language:
        if not (listed := [entry.phrase for entry in entries("of phrases", phrases)]):
            raise InputError("the list of phrases is empty")
        least_fit = threshold(self._asked_threshold, True)
        language = self._language._replace(reject_threshold=least_fit, dictates=False)
        return language._replace(listens=False, alone=False).with_grammar(Grammar.of_phrases(listed))

    @without_collections()
    def _change(self, rules: Sequence[str] | None, lists: Mapping[str, Phrases] | None) -> None:
        with self._lock:
            decoder = self._decoder.listening_for(self._with_grammar(None, rules, lists))
            if rehearsal.is_ready(self._decoder):  # a stream is following the changes
                get_ready(decoder)
            self._language, self._decoders = decoder.language, {False: decoder}

    @isolated
    def replace(
        self,
        *,
        grammar: SourceLike | None = None,
        rules: Sequence[str] | None = None,
        lists: Mapping[str, Phrases] | None = None,
        phrases: Phrases | None = None,
        wake: str | None = None,
    ) -> "Recogniser":
        """Another recogniser, which shares this one's weights and compiled programs. This one is unchanged.

        Args:
          grammar: takes the place of this one's grammar, with its active rules and its lists.
          rules: the public rules to listen for. An empty list means all of them.
          lists: for some of the grammar's rules, by name, what `set_list` takes. Other lists stay.
          phrases: any sequence of these is listened for, in place of a grammar and its wake phrase.
          wake: a wake phrase for the grammar.
        """
        with self._lock:
            other, decoder = copy.copy(self), self._decoder
        has_grammar = not (grammar is None and rules is None and lists is None and wake is None)
        if phrases is not None:
            if has_grammar:
                raise InputError("phrases cannot be used with a grammar, its rules, lists or wake phrase")
            decoder = decoder.listening_for(other._with_phrases(phrases), may_widen=True)
        elif has_grammar:
            decoder = decoder.listening_for(other._with_grammar(grammar, rules, lists, wake), may_widen=True)
        other._start(decoder.language, decoder)
        return other

    @isolated
    def set_list(self, name: str, phrases: Phrases) -> None:
        """Replaces the grammar's rule of this name by a list, for the next utterance on. Nothing is compiled.

        A call of `transcribe_many` that has been made keeps the lists that it started with.

        Args:
          name: the rule's, without its brackets.
          phrases: a file with one on each line, some phrases, or a mapping of phrases to slot values.
        """
        self._change(None, {name: phrases})

    @isolated
    def set_rule(self, name: str | None) -> None:
        """Listens for one public rule of the grammar, for the next utterance on; or with None, for all."""
        self._change([] if name is None else [name], None)

    def _heard(self, position: int, audio: AudioLike, sample_rate: int | None) -> Utterance:
        utterance = _utterance(position, audio, sample_rate)
        return audio_stages.beamformed(utterance) if self._beamform else utterance

    def _pieces(
        self, audio: AudioLike, sample_rate: int | None, mask: ArrayLike | None
    ) -> tuple[Decoder, Iterator[pipeline.Entry]]:
        decoder = self._decoder_for(takes_mask=mask is not None)
        return decoder, decoder.load([self._heard(0, audio, sample_rate)], in_pieces=True, mask=mask)

    @isolated
    def transcribe(
        self, audio: AudioLike, sample_rate: int | None = None, *, mask: ArrayLike | None = None
    ) -> Transcript:
        """Recognises a file, or an array of samples at `sample_rate`.

        Args:
          audio: a path, a binary file object, a file's bytes, or samples [N] or [N, channels].
          sample_rate: in Hz, of an array, or of bytes without a header, which are 16-bit PCM.
          mask: [T, D], of the shape of `features.log_mel` of the audio at the model's rate. It is 1 where a
            cell is reliable, and 0 where the speech is to be imputed. It replaces the mask of a
            missing-feature method. The method `auto` then decodes as `mft-oracle` does.
        """
        decoder, pieces = self._pieces(audio, sample_rate, mask)
        (transcript,) = decoder.decode(pieces)
        return transcript

    @isolated
    def scores(
        self, audio: AudioLike, sample_rate: int | None = None, *, mask: ArrayLike | None = None
    ) -> np.ndarray:
        """The method's log score of every state in every frame, [T, S]. The arguments are `transcribe`'s.

        Frames of digital silence are not scored, and their rows are zeros. A recording of over 20 s is scored
        in pieces, between which stands a row of `search.LOG_ZERO`.
        """
        decoder, pieces = self._pieces(audio, sample_rate, mask)
        scored = [(piece, self._model.to_public(own.clip.scores)) for piece, own in decoder.emissions(pieces)]
        return frames.joined_scores(self._model.front_end, scored)

    @isolated
    def decode_scores(self, scores: ArrayLike) -> Transcript:
        """Searches log state scores [T, S], such as those of `scores` or of the caller's own network.

        The words, the language model and the search's settings are this recogniser's. A frame whose scores
        are all equal is skipped, and the search starts afresh after one in which no state is possible.
        There is no audio, so neither the speech detector nor a second pass has a say.
        """
        model = self._model
        columns = model.to_public(np.zeros((1, model.topology.pdf_count), np.float32)).shape[1]
        (transcript,) = self._decoder.decode(
            frames.scored_pieces(model.front_end, scores, columns, model.from_public)
        )
        return transcript

    @isolated
    def as_function(self, most: int | None = None) -> tuple[pure_function.Parameters, pure_function.Decode]:
        """The first pass as a pure function, for your own `jit`, `vmap`, sharding and `jax.export`.

        Nothing is rejected, and nothing is rescored by a second pass or by n-grams above bigrams. A later
        `set_list` changes neither result, though it may change `vocabulary`.

        Args:
          most: the room for words; any further ones are dropped. By default it has one for every frame.

        Returns:
          `params` and `decode`. `params["settings"]` holds the method's float settings by name, and
          `params["arrays"]` holds the weights and the search network, under names that may change.
          `decode(params, samples, sample_count)` takes samples [N] at the model's rate, at any level, of
          which the first `sample_count` are real. It gives indices into `vocabulary`, padded with -1.

        Raises:
          InputError: the method needs more than the one utterance, or the recogniser listens or dictates.
        """
        return pure_function.as_function(self._decoder, most)

    @isolated
    def transcribe_many(
        self,
        recordings: Iterable[AudioLike],
        sample_rate: int | None = None,
        *,
        on_error: Callable[[InputError], None] = stop,
    ) -> Iterator[Transcript]:
        """Recognises files or arrays in batches, and yields their transcripts in order.

        A file's id is its name without the extension, and an array's is its position. An unreadable
        recording raises `InputError`, unless `on_error` is given: then it is passed there and skipped.
        """
        if isinstance(recordings, str | os.PathLike) or is_bytes(recordings) or hasattr(recordings, "read"):
            recordings = [recordings]  # type: ignore[list-item]
        utterances = (self._heard(position, audio, sample_rate) for position, audio in enumerate(recordings))
        return self._decoder.transcribe(utterances, on_error)

    @isolated
    def align(self, audio: AudioLike, text: str, sample_rate: int | None = None) -> Transcript:
        """The times of the words and phones of `text`, with each word's fit, in a recording of any length."""
        words = spoken_words(text)
        utterance = dataclasses.replace(self._heard(0, audio, sample_rate), words=words)
        (aligned,) = Aligner(self._decoder).align([utterance], stop)
        return aligned

    @isolated
    def stream(
        self,
        sample_rate: int,
        *,
        end_pause: float = END_PAUSE,
        sample_format: str | None = None,
        channels: int = 1,
    ) -> Stream:
        """A recogniser of the same words, for audio that comes in chunks.

        Without a grammar, `auto`, `network` and `mft-snr` give words while they are being said. Otherwise
        each utterance is decoded once it has ended, which is after `end_pause` seconds without speech. The
        stream follows `set_list` and `set_rule`. Opening it loads or compiles the programs that it can need.

        A chunk is an array, a file's bytes, or bytes without a header. Those hold `channels` of the
        `sample_format`: int16, which is the default, int24, int32, uint8, float32, float64, mulaw or alaw.
        """
        own = self._model, self._language, sample_rate, self._method
        return Stream(
            *own,
            end_pause=end_pause,
            current=lambda: self._decoder,
            sample_format=sample_format,
            channels=channels,
        )


def __getattr__(name: str) -> Any:
    if name == "train":  # released here, before it moved up among the jobs
        return jaxasr.train
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
