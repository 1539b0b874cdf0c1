"""The settings that select other code than the defaults do."""

import dataclasses

import numpy as np
import pytest

from jaxasr import batching, pipeline
from jaxasr.corpora.mixing import through_channel
from jaxasr.decoding import Decoder
from jaxasr.errors import stop
from jaxasr.evaluation.scoring import count_errors, pool
from jaxasr.features.frontend import log_mel
from jaxasr.io.audio import AudioArray
from jaxasr.io.utterance import Utterance
from jaxasr.numerics import NATS_PER_DB
from tests import toy
from tests.methods.test_contract import changed, recordings, scores


def errors(decoder, utterances):
    heard = decoder.transcribe(utterances)
    return pool(count_errors(u.words, t.text.split()) for u, t in zip(utterances, heard, strict=True))


@pytest.mark.parametrize(
    "method",
    [
        "mft-oracle:domain=log-mel:mask=binary:dynamic=oracle:channel=peaks",
        "mft-oracle:domain=cepstral:gaussians=all:dynamic=derived:channel=mean",
        "mft-oracle:scoring=marginal:channel=level",
        "mft-hd:floor=minimum:dynamic=derived:channel=level",
        "mft-nmf2:noise=recording:mask=binary:patches=30:slices=2:channel=level",
        "vts:noise=recording:passes=1",
        "mbfe:speech=ergodic:dct=square:noise=edges",
        "mbfe:speech=gmm:noise=pooled",
        "algonquin:features=log-mel",
        "algonquin-soft:features=log-mel:noise_states=2",
        "algonquin-soft:form=feature",
        "csm+peq",
        "em-modified+plp+hybrid",
        "se:normalise=energy",
        "amfm:measure=modulations:weights=variance",
    ],
)
def test_recognises_speech_in_mild_noise(toy_model_for, method):
    assert errors(Decoder(toy_model_for(method), method), toy.corpus(10, seed=8, snr_db=25)).rate <= 25


@pytest.mark.parametrize("method", ["vts", "mbfe", "algonquin", "algonquin-soft"])
def test_a_recording_may_be_short_and_open_with_speech_or_digital_silence(toy_model_for, method):
    generator, utterances = np.random.default_rng(0), []
    for word in list(toy.LEXICON) * 2:
        speech = np.r_[toy.speech([word], generator, margin=0), np.zeros(600)]
        noisy = speech + generator.normal(0, 0.005, len(speech))
        utterances += [
            Utterance(word, AudioArray(x, toy.RATE), (word,)) for x in (noisy, np.r_[np.zeros(4000), noisy])
        ]
    assert errors(Decoder(toy_model_for(method), method), utterances).total == 0


@pytest.mark.parametrize("method", ["mft-hd", "mft-vq", "mft-nmf1", "mft-nmf2"])
def test_whispers_and_an_empty_mask_give_finite_scores(toy_model_for, method):
    (utterance,) = toy.corpus(1, seed=9)
    whisper = changed(utterance, lambda x: np.abs(x) * np.random.default_rng(0).normal(size=len(x)))
    for setting in ("", ":threshold=1000"):
        decoder = Decoder(toy_model_for(method), method + setting)
        assert all(np.isfinite(x).all() for x in scores(decoder, recordings(decoder, [utterance, whisper])))


RESPONSE = ((0, -9), (1000, 0), (2500, 6), (4000, -3))


def filtered_corpus(count):
    return [
        changed(u, lambda x: through_channel(x, toy.RATE, RESPONSE))
        for u in toy.corpus(count, seed=10, snr_db=30)
    ]


def channel_errors_db(decoder, utterances):
    """How far each estimate's shape is from the filter's, as an RMS over the bands."""
    white = np.random.default_rng(0).normal(size=40000).astype(np.float32)
    spectra = [
        log_mel(decoder.model.front_end, x) for x in (through_channel(white, toy.RATE, RESPONSE), white)
    ]
    truth = (spectra[0] - spectra[1]).mean(axis=0)

    def program(batch):
        return batching.batched(decoder.method.explain)(decoder.context, batch).channel

    found = pipeline.run(decoder.model.front_end, decoder.load(utterances), program, stop)
    return np.array([np.std((channel - truth)[2:19]) / NATS_PER_DB for _, channel in found])


def test_the_channel_estimate_recovers_a_filter_and_improves_over_a_speakers_utterances(toy_model):
    utterances = [dataclasses.replace(u, speaker="one") for u in filtered_corpus(12)]
    alone, carried = (
        channel_errors_db(Decoder(toy_model, f"mft-oracle:channel={c}"), utterances)
        for c in ("ml", "speaker")
    )
    assert carried[0] == pytest.approx(alone[0], abs=0.01)
    assert carried[6:].mean() < alone[6:].mean() < 2
