"""Whisper's encoder with a phone head, as in the model `english`."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.acoustic import phone_head, whisper
from jaxasr.acoustic.phone_head import BLANK, FIRST_PHONE, PAUSE, Block, Head, Posteriors, Tuning
from jaxasr.acoustic.whisper import Adapter, Affine, Encoder, Prefix
from jaxasr.data import pipeline
from jaxasr.errors import InputError
from jaxasr.features import whisper as spectra
from jaxasr.features.frontend import FrontEnd
from jaxasr.features.recording import Recording
from jaxasr.graphs.ctc import CtcTopology
from jaxasr.graphs.topology import Lexicon, Topology
from jaxasr.io.store import digest
from jaxasr.io.utterance import Utterance
from jaxasr.lexicon import languages
from jaxasr.lexicon.dictionary import Dictionary, cmudict
from jaxasr.lexicon.rough_phones import RoughSpeller
from jaxasr.methods import storage
from jaxasr.methods.method import Context, Method, Part, TrainingSet
from jaxasr.models import encoders, precision
from jaxasr.models.calibration import Calibration, default_calibration
from jaxasr.models.ctc import CtcModel
from jaxasr.models.model import Model
from jaxasr.models.whisper_rescorer import WhisperRescorer
from jaxasr.runtime import batching
from jaxasr.search.graph import Graph

_LONGEST, _WINDOW = 2112, 2000  # frames; a longer recording is encoded in windows
_PUBLIC_SILENCES, _CLOSED = 3, -1e4

_MANY_WORDS_DEFAULTS = {"lm_weight": 0.7, "word_penalty": 5.0}
"""Among so many words, a long one is easily split into short ones."""


class _Adapters(NamedTuple):
    projections: Adapter
    mixer: Adapter
    widen: Adapter
    narrow: Adapter


class Stored(NamedTuple):
    """A `Tuning` in half precision, with like arrays stacked. The adapters are those of the last layers."""

    prefixes: Prefix
    adapters: _Adapters
    centre: Array
    spread: Array
    reader: Affine
    blocks: Block
    output: Affine


def _untrainable(data: TrainingSet) -> Stored:
    raise InputError("an encoder's head is trained by scripts/recipes/train_english.py")


TUNING = Part("tuning", Stored, _untrainable)


def _stacked(entries: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *x: np.stack(x), *entries)


def _tabulate(context: Context) -> tuple[Encoder, Tuning]:
    """The published encoder with the adapters added in, and the rest of the tuning."""
    stored = jax.tree.map(lambda x: np.asarray(x, np.float32), context.parts[TUNING.name])

    def unstacked(stack: Any) -> list[Any]:
        return [jax.tree.map(lambda x, i=i: x[i], stack) for i in range(len(jax.tree.leaves(stack)[0]))]

    def adapted() -> Encoder:
        encoder = encoders.load_encoder(name)
        layers = list(encoder.layers)
        for index, adapters in enumerate(reversed(unstacked(stored.adapters)), start=1):
            layers[-index] = whisper.merged(layers[-index], adapters._asdict())
        return precision.narrowed(encoder._replace(layers=layers))

    name, changes = context.front_end.encoder or "", {"adapters": storage.to_arrays(stored.adapters)}
    encoder = encoders.prepared(name, ("first pass", digest(changes)), adapted)
    head = Head(stored.centre, stored.spread, stored.reader, unstacked(stored.blocks), stored.output)
    return batching.replicate((encoder, Tuning(unstacked(stored.prefixes), (), head)))


class _Analysis(NamedTuple):
    heard: Posteriors
    trunk: Array | None = None  # the output of the last layer without adapters, where a second pass starts


def _analyse(context: Context, recording: Recording) -> _Analysis:
    features = spectra.whisper_log_mel(recording.samples, recording.length, phone_head.PEAK)
    (encoder, tuning), length = context.tables, recording.length
    if (frames := len(features)) <= _LONGEST:
        states = whisper.hidden_states(encoder, features, length, tuning.prefixes)
        adapted_layers = len(context.parts[TUNING.name].adapters.mixer.bias)
        return _Analysis(phone_head.read_states(tuning.head, states, length), states[-1 - adapted_layers])
    windows = jnp.pad(features, ((0, -frames % _WINDOW), (0, 0))).reshape(-1, _WINDOW, spectra.BANDS)
    lengths = jnp.clip(length - _WINDOW * jnp.arange(len(windows)), 0, _WINDOW)
    heard = jax.lax.map(lambda window: phone_head.posteriors(encoder, tuning, *window), (windows, lengths))
    return _Analysis(Posteriors(*(x.reshape(-1, x.shape[2])[: frames // whisper.STRIDE] for x in heard)))


def _score(context: Context, analysis: _Analysis, length: Array) -> Array:
    weights = context.settings["blank_penalty"], context.settings["pause_weight"]
    return phone_head.ctc_scores(analysis.heard, *weights)


def phone_topology(units: Sequence[str], lexicon: Lexicon) -> CtcTopology:
    """For a head whose outputs are the blank, and then these units."""
    columns = {unit: [column] for column, unit in enumerate(units, FIRST_PHONE)}
    return CtcTopology(columns, lexicon, blank=BLANK, pause=PAUSE)


def _parts(stored: Stored) -> dict[str, Any]:
    return {TUNING.name: storage.to_arrays(jax.tree.map(lambda x: np.asarray(x, np.float16), stored))}


@dataclasses.dataclass(frozen=True)
class WhisperModel(CtcModel):
    network = Method(
        "encoder",
        "A pretrained encoder with a phone head, as in the model `english`",
        parts=lambda settings: (TUNING,),
        analyse=_analyse,
        score=_score,
        tabulate=_tabulate,
        for_rescorer=lambda analysis: analysis.trunk,
        defaults={"blank_penalty": 2.8, "pause_weight": 0.1, "word_penalty": 2.5, "lm_weight": 0.5},
    )
    many_words_defaults = _MANY_WORDS_DEFAULTS
    stride = whisper.STRIDE
    frame_cost = 4
    trims = True
    sure_blank = 5.0

    @classmethod
    def of(
        cls, name: str, tuning: Tuning, phones: Sequence[str], lexicon: Lexicon, words: Sequence[str]
    ) -> "WhisperModel":
        """A model of the encoder `name`. The head's outputs are the `phones` in sorted order."""
        none = _Adapters(*[Adapter(*[np.zeros(0)] * 3)] * len(_Adapters._fields))  # type: ignore[arg-type]
        adapters, head = [_Adapters(**own) for own in tuning.adapters if own], tuning.head
        layers = _stacked(tuning.prefixes), _stacked(adapters) if adapters else none
        stored = Stored(*layers, head.centre, head.spread, head.reader, _stacked(head.blocks), head.output)
        front_end = FrontEnd(
            spectra.RATE, spectra.WINDOW, spectra.HOP, spectra.BANDS, 0, 0.0, 0, encoder=name
        )
        return cls(front_end, phone_topology(sorted(phones), lexicon), words, _parts(stored), rejects=True)

    @property
    def head_units(self) -> list[str]:
        """In the order of the head's outputs, which the blank comes before."""
        return sorted(self.topology.units, key=lambda unit: self.topology.units[unit][0])

    def with_head(self, head: Head, units: Sequence[str], lexicon: Lexicon) -> "WhisperModel":
        """The same encoder and adapters under another head."""
        stored = storage.from_arrays(Stored, self.parts[TUNING.name])
        stored = stored._replace(reader=head.reader, blocks=_stacked(head.blocks), output=head.output)
        topology = phone_topology(units, lexicon)
        calibration: Any = self.calibration if isinstance(lexicon, Dictionary) else None  # or the default
        return dataclasses.replace(self, topology=topology, parts=_parts(stored), calibration=calibration)

    def _default_calibration(self) -> Calibration:
        is_english = isinstance(self.topology.lexicon, Dictionary)
        return default_calibration("ctc" if is_english else "learned words")

    def load(
        self, utterances: Iterable[Utterance], with_clean: bool, in_pieces: bool
    ) -> Iterator[pipeline.Entry]:
        """It has heard narrow-band speech as it is."""
        return pipeline.load_all(self.front_end, utterances, with_clean, in_pieces, fills_bands=False)

    def rescorer(self, context: Context) -> WhisperRescorer:
        (encoder, tuning), adapters = context.tables, self.parts[TUNING.name]["adapters.mixer.bias"]
        name, language = self.front_end.encoder or "", self.topology.language
        return WhisperRescorer(name, encoder, tuning.prefixes, len(adapters), language)

    def in_language(self, code: str) -> "WhisperModel":
        """Words that were learned from examples stay, and the English dictionary goes."""
        if code == self.topology.language:
            return self
        is_english, lexicon = code == languages.ENGLISH, self.topology.lexicon
        is_learned = bool(lexicon) and not isinstance(lexicon, Dictionary)
        topology = dataclasses.replace(
            self.topology,
            lexicon=lexicon if is_learned else cmudict() if is_english else {},
            speller=None if is_english else RoughSpeller(code),
            language=code,
        )
        return dataclasses.replace(self, topology=topology, vocabulary=self.vocabulary if is_learned else ())

    def transcript_graph(self, text: str) -> Graph:
        """Over the columns of `to_public`."""
        first = {unit: _PUBLIC_SILENCES + 2 * index for index, unit in enumerate(self.head_units)}
        topology = Topology({unit: [x, x + 1] for unit, x in first.items()}, self.topology.lexicon, False)
        parts = {"mfcc": {"stay": np.full(topology.pdf_count, 0.5, np.float32)}}
        return Model(self.front_end, topology, (), parts).transcript_graph(text)

    def to_public(self, scores: np.ndarray) -> np.ndarray:
        """[2 T, 3 + 2 phones]: silence, then each phone's onset and its rest, which takes blanks too.

        The scores fall on the even rows. The odd ones are free, but closed to onsets.
        """
        public = np.zeros((len(scores), 2, _PUBLIC_SILENCES + 2 * len(self.topology.units)), np.float32)
        (onsets, rests), phones = (
            (public[:, :, _PUBLIC_SILENCES + i :: 2] for i in (0, 1)),
            scores[:, FIRST_PHONE:],
        )
        public[:, 0, :_PUBLIC_SILENCES] = scores[:, [PAUSE]]
        onsets[:, 0], onsets[:, 1], rests[:, 0] = phones, _CLOSED, np.logaddexp(phones, scores[:, [BLANK]])
        return public.reshape(2 * len(scores), -1)

    def from_public(self, scores: np.ndarray) -> np.ndarray:
        """A caller's own scores may use the odd rows too, so a phone may start in either row of a pair."""
        pairs = scores.reshape(-1, 2, scores.shape[1]).swapaxes(0, 1).astype(float)
        onsets, rests = (pairs[..., _PUBLIC_SILENCES + i :: 2] for i in (0, 1))
        onsets[1, ~pairs[1].any(axis=1)] = _CLOSED  # padding, after an odd number of frames
        pause = pairs[..., :_PUBLIC_SILENCES].max(axis=2, keepdims=True)
        # What a rest has beyond its onset is the blank. Only rounding is left where the two nearly agree.
        shares = -np.expm1(np.minimum(onsets - rests, 0))
        blank = (rests + np.where(shares > 1e-3, np.log(shares + 1e-30), _CLOSED)).max(axis=2, keepdims=True)
        phones = (onsets + np.maximum(onsets, np.maximum(pause, blank))[::-1]).max(axis=0)
        return np.concatenate([pause.sum(axis=0), blank.sum(axis=0), phones], axis=1, dtype=np.float32)


def as_base(model: Model) -> WhisperModel:
    """For fine-tuning."""
    if not isinstance(model, WhisperModel):
        raise InputError("the base must be `english`, or a model made from it; --extend adds to other models")
    return model
