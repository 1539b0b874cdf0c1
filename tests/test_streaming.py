import io
import itertools
import sys

import numpy as np
import pytest
import soundfile

import jaxasr
from jaxasr.corpora.mixing import through_channel
from tests import toy

UTTERANCES = toy.corpus(5, seed=12, snr_db=25)
SAMPLES = np.concatenate([u.audio.samples for u in UTTERANCES])
SAID = [word for u in UTTERANCES for word in u.words]


def outputs(stream, samples, size):
    state = stream.start()
    for chunk in [*np.split(samples, range(size, len(samples), size)), None]:
        state, output = stream.step(state, chunk)
        yield state, output


@pytest.fixture(scope="module")
def stream(toy_model_folder):
    return jaxasr.Recogniser(toy_model_folder, method="vts:active_states=64").stream(toy.RATE)


def test_words_settle_early_and_do_not_depend_on_the_chunks(stream):
    steps = [heard for _, heard in outputs(stream, SAMPLES, 317)]
    settled = [word for heard in steps for word in heard.settled]
    assert [word.text for word in settled] == SAID
    assert settled == [word for _, heard in outputs(stream, SAMPLES, 10**6) for word in heard.settled]
    assert any(heard.partial for heard in steps)
    assert all(
        (n + 1) * 317 / toy.RATE - word.end < 2.3 for n, heard in enumerate(steps) for word in heard.settled
    )


def test_the_channel_is_learned_on_the_way(stream):
    tilted = through_channel(SAMPLES, toy.RATE, ((0, -9), (4000, 9)))
    plain, found = (next(outputs(stream, x, 10**6))[0].channel.estimate for x in (SAMPLES, tilted))
    change = 10 / np.log(10) * np.asarray(found - plain)
    assert 5 < change[17] - change[3] < 12  # the filter differs by 9 dB between these bands


def test_a_stream_scores_in_the_domain_that_is_asked_for(toy_model_folder):
    recogniser = jaxasr.Recogniser(toy_model_folder, method="mft-snr:domain=cepstral:active_states=64")
    _, precision = recogniser.stream(toy.RATE)._context.tables.whole.tiles.streams
    assert not precision.projected


@pytest.mark.parametrize("kind", ["RAW", "WAV"])
def test_decode_from_standard_input(cli, toy_model_folder, monkeypatch, kind):
    pipe = io.BytesIO()
    soundfile.write(pipe, SAMPLES, toy.RATE, "PCM_16", format=kind)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pipe.getvalue())))
    found = cli("decode", f"--model={toy_model_folder}", "--method=auto:active_states=64", "-")
    assert found[:2] == (0, f"stdin {' '.join(SAID)}\n")


def test_the_enhancer_does_not_depend_on_the_chunks_and_takes_noise_out():
    (noisy,), enhancer = toy.corpus(1, seed=13, snr_db=5), jaxasr.StreamingEnhancer(toy.RATE, "wiener")
    small, large = ([x for _, x in outputs(enhancer, noisy.audio.samples, size)] for size in (100, 4001))
    assert np.array_equal(np.concatenate(small), np.concatenate(large))
    waiting = [100 * n - done for n, done in enumerate(itertools.accumulate(map(len, small)), start=1)]
    assert max(waiting[:-2]) <= enhancer.latency * toy.RATE
    clean = noisy.clean.samples
    assert np.var(np.concatenate(small) - clean) < 0.6 * np.var(noisy.audio.samples - clean)
