"""The two acoustic models that most methods are built on."""

from collections.abc import Iterable

from jaxasr.acoustic import baum_welch, speech_model
from jaxasr.acoustic.baum_welch import Example, Hmm
from jaxasr.acoustic.speech_model import SpeechModel
from jaxasr.features.frontend import FrontEnd, log_mel
from jaxasr.features.level import normalise_level
from jaxasr.features.transforms import cepstra, mfcc, with_deltas
from jaxasr.methods.method import Part, TrainingSet, Transcribed

_CHANNEL_ROUNDS = 2
_ITERATIONS_PER_ROUND = 2


def _level_free_spectra(front_end: FrontEnd, utterance: Transcribed) -> Example:
    samples, length, _ = utterance.recording
    return Example(normalise_level(log_mel(front_end, samples), length), length, utterance.graph)


def _as_mfcc(front_end: FrontEnd, spectra: Example) -> Example:
    return spectra._replace(features=mfcc(front_end, spectra.features, spectra.length))


def _as_cepstra(front_end: FrontEnd, spectra: Example) -> Example:
    return spectra._replace(features=with_deltas(front_end, cepstra(front_end, spectra.features), spectra.length))


def _mfcc_to_cepstra(front_end: FrontEnd, spectra: Example) -> Example:
    return _as_mfcc(front_end, spectra)._replace(target=_as_cepstra(front_end, spectra).features)


def _cepstra_to_all_domains(front_end: FrontEnd, spectra: Example) -> Example:
    target = speech_model.all_domains(front_end, spectra.features, spectra.length)
    return _as_cepstra(front_end, spectra)._replace(target=target)


def _without_channel(shared: tuple[FrontEnd, Hmm], spectra: Example) -> Example:
    front_end, hmm = shared
    channel = speech_model.training_channel(front_end, hmm, _as_cepstra(front_end, spectra))
    return spectra._replace(features=spectra.features - channel)


def level_free_spectra(data: TrainingSet) -> Iterable[Example]:
    """The training set as log-mel spectra, with loud speech near zero."""
    return data.derive(_level_free_spectra, data.front_end, data.batches)


def mfcc_examples(data: TrainingSet) -> Iterable[Example]:
    """The training set in the baseline's features."""
    return data.derive(_as_mfcc, data.front_end, level_free_spectra(data))


def _train_baseline(data: TrainingSet) -> Hmm:
    examples = mfcc_examples(data)
    seed = data.seed or baum_welch.first_hmm(examples, data.topology.pdf_count, data.schedule)
    return baum_welch.grow_mixtures(seed, examples, data.schedule)


BASELINE = Part("mfcc", Hmm, _train_baseline)
"""Gaussians over mean-subtracted MFCCs, and the transitions that every method searches with."""


def _train_speech_model(data: TrainingSet) -> SpeechModel:
    """Moves the baseline off mean subtraction, then alternates between the channels and the Gaussians."""
    front_end, schedule = data.front_end, data.schedule
    original = level_free_spectra(data)
    examples = data.derive(_mfcc_to_cepstra, front_end, original)
    hmm, _ = baum_welch.reestimate(data.trained(BASELINE), examples, schedule, 1)
    for _ in range(_CHANNEL_ROUNDS):
        spectra = data.derive(_without_channel, (front_end, hmm), original)
        examples = data.derive(_as_cepstra, front_end, spectra)
        hmm, _ = baum_welch.reestimate(hmm, examples, schedule, _ITERATIONS_PER_ROUND)
    statistics = baum_welch.collect_statistics(hmm, data.derive(_cepstra_to_all_domains, front_end, spectra))
    return speech_model.from_moments(front_end, statistics.moments, schedule)


SPEECH = Part("speech", SpeechModel, _train_speech_model)
