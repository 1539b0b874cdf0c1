"""Whisper's decoder as a second pass over one utterance: it scores given sentences, or writes its own."""

import functools
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import safetensors.numpy
from jax import Array

from jaxasr.acoustic import whisper, whisper_decoder
from jaxasr.acoustic.whisper import MASKED, Affine, Layer
from jaxasr.acoustic.whisper_decoder import Attended, Decoder
from jaxasr.errors import InputError
from jaxasr.lexicon.written_forms import written_forms
from jaxasr.models import encoders, precision
from jaxasr.models.rescorer import Tokens
from jaxasr.models.whisper_tokens import Vocabulary
from jaxasr.numerics import frame_mask
from jaxasr.runtime import batching

PADDING = {
    "whisper-base": Path(__file__).with_name("english") / "padding.safetensors",
    "whisper-tiny": Path(__file__).with_name("english-tiny") / "padding.safetensors",
}
"""Each file holds the encoder's `hidden_states` at `KEPT_PADDING`, under its name."""

_MEMORY_ROWS = (160, 480, 1056)  # the decoder's programs are compiled for each
# Tokens in one call. Reading the weights takes longer than multiplying so few rows with them.
_SENTENCE_CHUNK, _SEARCH_CHUNK = 32, 16
_SLOTS = 256  # in the smallest cache
_SEARCH_SLOTS = (256, 512, 1024)  # to which it grows in a search
_SPARE_TOKENS, _ROWS_PER_TOKEN = 12, 5  # nobody says more than ten tokens a second
_LEAST_PROMISE = -5.0  # the log probability of a first token, below which a spelling is not read on
_LOADING = threading.Lock()


class Memory(NamedTuple):
    attended: whisper_decoder.Memory
    length: int


class Scored(NamedTuple):
    """Log probabilities."""

    words: np.ndarray  # [W], each given the words before it, and summed over the ways to write it
    end: float  # that nothing more was said
    best: np.ndarray  # [W + 1] of the likeliest token where each word is weakest, and at the end
    onsets: np.ndarray  # [W] of all tokens with the first letter of one of the word's spellings


class Transcribed(NamedTuple):
    text: str
    log_probability: float  # the mean of its tokens and the end
    no_speech: float  # a probability


class _Weights(NamedTuple):
    layers: Sequence[Layer]  # the encoder's last ones, as published
    norm: Affine
    decoder: Decoder


def _published(name: str, adapted_layers: int) -> _Weights:
    with encoders.published_arrays(name, "decoder") as arrays:
        decoder = whisper_decoder.from_published(arrays, precision.narrowed)
    with encoders.published_arrays(name, "encoder") as arrays:
        names = whisper.layer_names(arrays)
        last = names[len(names) - adapted_layers :]
        layers = [precision.narrowed(whisper.published_layer(arrays, x)) for x in last]
        return _Weights(layers, whisper.published_affine(arrays, "layer_norm"), decoder)


def _padding_keys(weights: _Weights, states: Array) -> tuple[list[Array], list[Attended]]:
    """The keys and values of the kept padding, in the encoder's layers and in the decoder's."""
    own = [
        whisper.split_heads(whisper.apply(layer.projections, whisper.normalised(layer.attention_norm, x)), 3)[
            1:
        ]
        for layer, x in zip(weights.layers, states[:-1], strict=True)
    ]
    return own, whisper_decoder.keys_and_values(weights.decoder, whisper.normalised(weights.norm, states[-1]))


def _listen(
    weights: _Weights, padding: tuple[list[Array], list[Attended]], trunk: Array, length: Array
) -> whisper_decoder.Memory:
    encoded = whisper.normalised(
        weights.norm, whisper.as_if_padded(weights.layers, padding[0], trunk, length)
    )
    rows = next(size for size in _MEMORY_ROWS if size >= len(trunk))
    layers = jax.tree.map(
        lambda own, kept: jnp.concatenate([jnp.pad(own, ((0, 0), (0, rows - len(trunk)), (0, 0))), kept], 1),
        whisper_decoder.keys_and_values(weights.decoder, encoded),
        padding[1],
    )
    log_weights = jnp.where(frame_mask(rows, length), 0.0, MASKED), whisper.padding_log_weights(length)
    return whisper_decoder.Memory(layers, jnp.concatenate(log_weights))


class _Tree:
    """Token sequences that the decoder has read. Those that start alike share that work."""

    def __init__(self, decoder: Decoder, memory: Memory, chunk: int, slots: int = 0) -> None:
        self._decoder, self._memory, self._chunk = decoder, memory.attended, chunk
        self._slots: dict[Tokens, int] = {}
        self.cache = whisper_decoder.empty_cache(decoder, slots or _SLOTS)
        self.outputs: dict[Tokens, np.ndarray] = {}

    def _chunks(self, sequences: list[Tokens]) -> list[list[Tokens]]:
        return [sequences[i : i + self._chunk] for i in range(0, len(sequences), self._chunk)]

    def read(self, sequences: Iterable[Tokens]) -> None:
        starts = dict.fromkeys(x[:n] for x in sequences for n in range(1, len(x) + 1))
        new = [start for start in starts if start not in self._slots]
        if max(map(len, new), default=0) > (most := len(self._decoder.positions)):
            raise InputError(f"Whisper's decoder cannot read a sentence of more than {most} tokens")
        for chunk in self._chunks(new):
            first = len(self._slots)
            while first + self._chunk > (slots := whisper_decoder.slot_count(self.cache)):
                self.cache = jax.device_put(jax.tree.map(_doubled, self.cache))
            tokens, sees = np.zeros(self._chunk, np.int32), np.zeros((self._chunk, slots), bool)
            for row, start in enumerate(chunk):
                self._slots[start], tokens[row] = first + row, start[-1]
                sees[row, [self._slots[start[: n + 1]] for n in range(len(start))]] = True
            outputs, self.cache = batching.on_one_device(whisper_decoder.extend)(
                self._decoder, self._memory, self.cache, first, tokens, sees
            )
            self.outputs.update(zip(chunk, np.asarray(outputs), strict=False))

    def following(self, sequences: Iterable[Tokens], allowed: np.ndarray) -> dict[Tokens, np.ndarray]:
        """The log probabilities of the token after each."""
        self.read(wanted := list(dict.fromkeys(sequences)))
        found: dict[Tokens, np.ndarray] = {}
        for chunk in self._chunks(wanted):
            outputs = batching.pad_to(np.stack([self.outputs[x] for x in chunk]), self._chunk)
            logs = batching.on_one_device(whisper_decoder.log_probabilities)(
                self._decoder.embeddings, outputs, allowed
            )
            found.update(zip(chunk, np.asarray(logs), strict=False))
        return found


def _doubled(slots: Array) -> np.ndarray:
    return np.concatenate([slots, np.zeros(slots.shape, slots.dtype)], axis=1)


class _Word(NamedTuple):
    before: Tokens
    spellings: list[Tokens]  # the first is the one that the next word follows

    def contexts(self, spelling: Tokens) -> list[Tokens]:
        """What each token of a spelling is scored after."""
        # " I'd" goes on as " i'd" does, which has been read anyway.
        read = self.spellings[0] if spelling[1:] == self.spellings[0][1:] else spelling
        return [self.before + read[:n] for n in range(len(spelling))]


class SecondPass:
    """It changes no state of its own, so threads can share it. Its weights are on the default device."""

    def __init__(self, encoder_name: str, adapted_layers: int) -> None:
        if encoder_name not in PADDING:
            known = " or ".join(PADDING)
            raise InputError(f"there is no second pass for the encoder `{encoder_name}`; use {known}")
        states = safetensors.numpy.load_file(PADDING[encoder_name])[encoder_name]
        self.vocabulary = Vocabulary(encoders.weights_file(encoder_name, encoders.TOKENS))
        read = functools.partial(_published, encoder_name, adapted_layers)
        self._weights = jax.device_put(encoders.prepared(encoder_name, ("second pass", adapted_layers), read))
        kept = states[-1 - adapted_layers :].astype(np.float32)
        self._padding = batching.on_one_device(_padding_keys)(self._weights, kept)
        self._allowed = np.tile(self.vocabulary.is_text, (2, 1))
        self._allowed[:, self.vocabulary.suppressed()] = False
        self._allowed[0, [*self.vocabulary.encode(" "), self.vocabulary.end]] = False
        self._is_word = self.vocabulary.is_text.copy()
        self._is_word[self.vocabulary.punctuation] = False
        self._with_initial = functools.cache(lambda byte: np.flatnonzero(self.vocabulary.initials == byte))

    def listen(self, trunk: Array | np.ndarray, length: int) -> Memory:
        """From the input of the first adapted layer, [rows, width], of which `length` rows are real."""
        if not 0 <= length <= len(trunk) <= _MEMORY_ROWS[-1]:
            raise ValueError(f"{length} of {len(trunk)} rows; a second pass takes up to {_MEMORY_ROWS[-1]}")
        # By way of the host, since the first pass may have left it on any device.
        arguments = self._weights, self._padding, np.asarray(trunk, np.float32), np.int32(length)
        return Memory(batching.on_one_device(_listen)(*arguments), int(length))

    def rehearse(self, memories: Iterable[Memory], writes: bool, searches: bool) -> None:
        """Runs the programs of `score`, and if asked those of `transcribe` and of `stepper`."""
        for memory in {len(x.attended.log_weights): x for x in memories}.values():
            self.score(memory, [[]])
            if writes:
                self.transcribe(memory)
            for slots in _SEARCH_SLOTS if searches else ():
                tree = _Tree(self._weights.decoder, memory, _SEARCH_CHUNK, slots)
                tree.following([(0,)], self._allowed[1])

    def _words(self, opening: Tokens, sentence: Sequence[str]) -> list[_Word]:
        words, before = [], opening
        for index in range(len(sentence)):
            forms = written_forms(sentence[index:])
            joined = [joint + x for joint in ("", "-") for x in forms if index and x == x.lower()]
            every = dict.fromkeys(map(self.vocabulary.encode, [*(f" {x}" for x in forms), *joined]))
            own, *others = every
            # A spelling that starts with another is counted in that one.
            others = [x for x in others if not any(x[:n] in every for n in range(1, len(x)))]
            words.append(_Word(before, [own, *others]))
            before += own
        end, stop = self.vocabulary.end, self.vocabulary.encode(".")
        return [*words, _Word(before, [(*stop, end)])]

    def score(
        self, memory: Memory, sentences: Sequence[Sequence[str]], prompt: str = "", language: str = "en"
    ) -> list[Scored]:
        """Of sentences in lower case, without punctuation, and with numbers as words."""
        opening = self.vocabulary.opening(prompt, language)
        tree = _Tree(self._weights.decoder, memory, _SENTENCE_CHUNK)
        spelt = [self._words(opening, sentence) for sentence in sentences]
        words = [word for sentence in spelt for word in sentence]
        logs = tree.following(
            (x for word in words for x in word.contexts(word.spellings[0])), self.vocabulary.is_text
        )
        # Other spellings of several tokens are read only where they could more than double a word's score.
        wanted = [x for word in words for x in _promising(word, logs) if x not in logs]
        logs |= tree.following(wanted, self.vocabulary.is_text)
        distinct = {(x.before, *x.spellings): x for sentence in spelt for x in sentence[:-1]}
        scores = {key: self._word_scores(word, logs) for key, word in distinct.items()}
        return [self._scored([scores[x.before, *x.spellings] for x in own], end, logs) for *own, end in spelt]

    def _word_scores(self, word: _Word, logs: dict[Tokens, np.ndarray]) -> tuple[float, float, float]:
        """Its entries in the `words`, `best` and `onsets` of a `Scored`."""
        vocabulary, is_word, paths = self.vocabulary, self._is_word, _paths(word, logs)
        likeliest = max(paths, key=lambda x: paths[x].sum())
        unpunctuated = np.where(is_word, logs[word.before], MASKED)
        total = _log_sum(unpunctuated)
        # A hyphen is punctuation, so a spelling that has one is not scaled up.
        score = min(
            _log_sum(np.array([path.sum() - total * is_word[x[0]] for x, path in paths.items()])), 0.0
        )
        starts = [x[0] for x in word.spellings if is_word[x[0]]] or [word.spellings[0][0]]
        alike = np.concatenate([self._with_initial(x) for x in set(vocabulary.initials[starts].tolist())])
        onset = min(max(_log_sum(logs[word.before][alike]) - total, score), 0.0)
        weakest = int(np.argmin([paths[likeliest][0] - total, *paths[likeliest][1:]]))
        best = logs[word.contexts(likeliest)[weakest]].max() if weakest else unpunctuated.max() - total
        return score, best, onset

    def _scored(
        self, words: list[tuple[float, float, float]], end: _Word, logs: dict[Tokens, np.ndarray]
    ) -> Scored:
        # A full stop ends the sentence only if nothing comes after it.
        last, stopped = (logs[x] for x in end.contexts(end.spellings[0]))
        stop, token = _log_sum(last[self.vocabulary.punctuation]), self.vocabulary.end
        ending = np.logaddexp(last[token], stop + stopped[token])
        likeliest = max(ending, np.where(self._is_word, last, MASKED).max(), stop + stopped.max())
        scores, best, onsets = np.array(words, np.float32).reshape(-1, 3).T
        return Scored(scores, min(float(ending), 0.0), np.append(best, np.float32(likeliest)), onsets)

    def stepper(self, memory: Memory, language: str) -> Callable[[Sequence[Tokens]], list[np.ndarray]]:
        """Gives the log probabilities of the token after each start of a transcript, and of the end."""
        opening = self.vocabulary.opening("", language)
        tree = _Tree(self._weights.decoder, memory, _SEARCH_CHUNK)

        def following(contexts: Sequence[Tokens]) -> list[np.ndarray]:
            logs = tree.following((opening + x for x in contexts), self._allowed[1])
            return [logs[opening + x][: self.vocabulary.end + 1] for x in contexts]

        return following

    def transcribe(
        self, memory: Memory, prompt: str = "", prefix: Sequence[str] = (), language: str = "en"
    ) -> Transcribed:
        """The likeliest token at each step. The text is what follows the words of the `prefix`."""
        vocabulary, decoder = self.vocabulary, self._weights.decoder
        opening, tree = vocabulary.opening(prompt, language), _Tree(decoder, memory, _SENTENCE_CHUNK)
        given = opening + vocabulary.encode("".join(f" {word}" for word in prefix))
        tree.read([given[:-1]])
        start = opening[: opening.index(vocabulary.start) + 1]
        no_speech = tree.following([start], np.ones(vocabulary.size, bool))[start][vocabulary.no_speech]
        limit = min(_SPARE_TOKENS + memory.length // _ROWS_PER_TOKEN, len(decoder.positions) - len(given) + 1)
        allowed = self._allowed[[1, 1]] if prefix else self._allowed
        tokens, logs, count, looped = jax.device_get(
            batching.on_one_device(whisper_decoder.greedy)(
                decoder,
                memory.attended,
                tree.cache,
                len(given) - 1,
                given[-1],
                allowed,
                vocabulary.end,
                limit,
            )
        )
        kept = slice(count - looped)
        return Transcribed(
            vocabulary.decode(tokens[kept]).strip(), float(logs[kept].mean()), float(np.exp(no_speech))
        )


def _log_sum(logs: np.ndarray) -> float:
    return float((top := logs.max()) + np.log(np.exp(logs - top).sum()))


def _paths(word: _Word, logs: dict[Tokens, np.ndarray]) -> dict[Tokens, np.ndarray]:
    """The log probability of each token, for those of the word's spellings that have been read."""
    return {
        spelling: np.array([logs[x][token] for x, token in zip(contexts, spelling, strict=True)])
        for spelling, contexts in zip(word.spellings, map(word.contexts, word.spellings), strict=True)
        if all(x in logs for x in contexts)
    }


def _promising(word: _Word, logs: dict[Tokens, np.ndarray]) -> list[Tokens]:
    so_far = max(_log_sum(np.array([path.sum() for path in _paths(word, logs).values()])), _LEAST_PROMISE)
    return [x for own in word.spellings if logs[word.before][own[0]] > so_far for x in word.contexts(own)]


_loaded = functools.cache(SecondPass)


def second_pass(encoder_name: str, adapted_layers: int) -> SecondPass:
    """One for the process. It raises an `InputError` if its files cannot be had."""
    with _LOADING:
        return _loaded(encoder_name, adapted_layers)
