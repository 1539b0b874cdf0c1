"""The second pass on a real order, from the trunk that the English model's first pass computes."""

import re
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from jaxasr.acoustic import phone_head, whisper
from jaxasr.corpora import orders
from jaxasr.errors import InputError
from jaxasr.features.whisper import RATE, whisper_log_mel
from jaxasr.io.audio import read_mono
from jaxasr.methods import storage
from jaxasr.models import encoders, precision, whisper_decoding
from jaxasr.models.storage import load_model
from jaxasr.models.whisper import TUNING, Stored
from tests.encoders import needs_weights

NAME, SAID = "whisper-base", "make me a light roast eight ounce iced mocha"


@pytest.fixture(scope="module")
def heard(data_root):
    for file in (encoders.WEIGHTS, encoders.TOKENS):
        needs_weights(NAME, file=file)
    if not (data_root.path / "orders").is_dir():
        pytest.skip("needs the coffee orders under JAXASR_DATA")
    (order,) = (x for x in orders.utterances(data_root, "dev") if x.id.startswith("02b77977"))
    samples = read_mono(order.audio, RATE)[RATE // 2 :][:57_840]  # 360 frames
    stored = storage.from_arrays(Stored, load_model("english").parts[TUNING.name])
    prefixes = [jax.tree.map(lambda x, i=i: np.float32(x[i]), stored.prefixes) for i in range(6)]

    def trunk(published, samples):
        features = whisper_log_mel(samples, 360, phone_head.PEAK)
        return whisper.hidden_states(published, features, 360, prefixes)[3]

    listener = whisper_decoding.second_pass(NAME, 3)
    return listener, listener.listen(jax.jit(trunk)(encoders.load_encoder(NAME), samples), 180)


def test_it_transcribes_and_goes_on_from_a_prefix(heard):
    listener, memory = heard
    whole = listener.transcribe(memory)
    assert re.fullmatch(r"Make me a light .{5,25} mocha\.", whole.text)
    assert whole.log_probability > -0.7 and whole.no_speech < 0.2
    assert listener.transcribe(memory, prefix=SAID.split()[:-1]).text.strip(".").lower() == "mocha"


def test_a_near_miss_is_weakest_where_it_is_wrong(heard):
    listener, memory = heard
    wrong = {
        SAID.replace("eight", "twelve"): 5,
        SAID.replace(" light", ""): 3,
        f"{SAID} please": 9,
        SAID.removesuffix(" iced mocha"): 7,
        "": 0,
    }
    right, *others = listener.score(memory, [x.split() for x in (SAID, *wrong)])
    assert min(*right.words[:7], right.end) > -3  # it hears "ice mocha"
    for scored, place in zip(others, wrong.values(), strict=True):
        logs = np.append(scored.words, scored.end)
        assert logs.argmin() == place and logs[place] < min(-4, scored.best[place] - 3)


def test_a_misspelling_starts_like_the_word_and_another_word_does_not(heard):
    listener, memory = heard
    misspelt, other = listener.score(memory, [SAID.replace("light", x).split() for x in ("lied", "dark")])
    assert misspelt.words[3] < -4 and misspelt.onsets[3] > -0.5 and other.onsets[3] < -4


def test_a_score_depends_on_neither_other_sentences_nor_other_threads(heard, monkeypatch):
    listener, memory = heard
    sentences = [SAID.split(), ["give", "me", "twenty", "five", "cappuccinos"]]
    together = listener.score(memory, sentences, "a small latte")
    monkeypatch.setattr(whisper_decoding, "_SLOTS", 16)  # so that the cache has to grow
    # Another size of cache changes the order of sums, and bfloat16 can round their last bit up to its own.
    atol = 1e-3 if precision.matrix_type() is np.float32 else 0.03
    with ThreadPoolExecutor(2) as pool:
        alone = pool.map(lambda x: listener.score(memory, [x], "a small latte")[0], sentences)
        jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, atol=atol), together, list(alone))


def test_what_it_cannot_do_is_explained(heard):
    listener, memory = heard
    with pytest.raises(InputError, match="more than 448 tokens"):
        listener.score(memory, [["go"] * 450])
    with pytest.raises(InputError, match="no second pass for the encoder `whisper-small`"):
        whisper_decoding.second_pass("whisper-small", 3)
