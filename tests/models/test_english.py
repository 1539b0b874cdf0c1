"""The English model with the published encoder, on real speech."""

import difflib
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxasr
from jaxasr.acoustic.phone_head import Head
from jaxasr.corpora import near_misses, orders, voice_tasks
from jaxasr.corpora.an4 import an4_utterances
from jaxasr.decoding.decoder import Decoder
from jaxasr.io.audio import read_mono
from jaxasr.methods import storage
from jaxasr.models.calibration import default_calibration
from jaxasr.models.storage import ENGLISH_MODELS
from jaxasr.models.whisper import Stored
from tests.encoders import needs_weights

pytestmark = pytest.mark.usefixtures("optimised")


@pytest.fixture(scope="module")
def spoken(data_root):
    needs_weights("whisper-base")
    if not (data_root.path / "orders").is_dir():
        pytest.skip(
            "needs the coffee orders under JAXASR_DATA; `jaxasr prepare orders --download` fetches them"
        )
    return orders.utterances(data_root, "dev")


def test_the_packaged_weights_are_small_and_a_folder_of_that_name_wins(tmp_path, monkeypatch):
    assert all(
        sum(x.stat().st_size for x in folder.iterdir()) < 10_000_000 for folder in ENGLISH_MODELS.values()
    )
    monkeypatch.chdir(tmp_path)
    assert jaxasr.load_model("english").front_end.encoder == "whisper-base"
    shutil.copytree(Path(__file__).parents[1] / "stored" / "model-1", "english")
    assert jaxasr.load_model("english").front_end.encoder is None


def test_the_benchmark_understands_orders_in_the_kitchen_better_than_pocketsphinx(spoken, cli, tmp_path):
    options = (
        "--task=orders",
        "--split=dev",
        "--limit=10",
        "--trials=clean,kitchen 6 dB",
        "--peers=pocketsphinx",
    )
    assert cli("benchmark", *options, f"--out={tmp_path}")[0] == 0
    ours, peer = json.loads((tmp_path / "results.json").read_text())["systems"].values()
    assert ours["clean"]["rate"] <= 10 and ours["kitchen 6 dB"]["rate"] <= 20
    assert ours["kitchen 6 dB"]["rate"] < peer["kitchen 6 dB"]["rate"]
    assert (tmp_path / "misses.png").exists()


def test_orders_are_understood_at_8_khz_and_live_and_other_speech_is_rejected(spoken, data_root):
    recogniser, labels = jaxasr.Recogniser(grammar=orders.GRAMMAR), orders.labels(data_root)
    order, others = spoken[0], [read_mono(x.audio, 16000) for x in an4_utterances(data_root, "dev")[:6]]
    assert recogniser.transcribe(read_mono(order.audio, 8000), 8000).slots == labels[order.id]
    assert all(x.rejected for x in recogniser.transcribe_many(others, 16000))

    samples = np.concatenate([others[0] / others[0].std() / 50, read_mono(order.audio, voice_tasks.RATE)])
    stream, commands = recogniser.stream(16000), []
    state = stream.start()
    for chunk in [*np.array_split(samples, 40), None]:
        state, heard = stream.step(state, chunk)
        commands += heard.commands
    assert [x.slots for x in commands] == [labels[order.id]] and commands[0].start > len(others[0]) / 16000


def test_the_tiny_model_understands_orders_and_its_own_decoder_judges_them(spoken, data_root):
    needs_weights("whisper-tiny")
    labels, usual = orders.labels(data_root), orders.GRAMMAR.read_text()
    some = [x for x in spoken if labels[x.id]["coffeeDrink"] in ("latte", "cappuccino", "americano")][:3]
    recogniser = jaxasr.Recogniser("english-tiny", grammar=orders.GRAMMAR)
    understood = list(recogniser.transcribe_many(some))
    assert [x.slots for x in understood] == [labels[x.id] for x in some]
    unlisted = io.StringIO(usual.replace("americano | cappuccino | ", "").replace("| latte ", ""))
    assert all(x.rejected for x in recogniser.replace(grammar=unlisted).transcribe_many(some))
    hearing = recogniser._decoder.rescorer.listen(read_mono(some[0].audio, 16000))
    right, wrong = hearing.totals([x.text.split() for x in understood[:2]])
    assert right > wrong + 5


def test_an_adapted_head_keeps_the_calibration_of_its_model():
    tiny = jaxasr.load_model("english-tiny")
    stored = storage.from_arrays(Stored, tiny.parts["tuning"])
    head = Head(stored.centre, stored.spread, stored.reader, [stored.blocks], stored.output)
    adapted, learned = (tiny.with_head(head, tiny.head_units, x) for x in (tiny.topology.lexicon, {}))
    assert adapted.calibration == tiny.calibration != jaxasr.load_model("english").calibration
    assert learned.calibration == default_calibration("learned words")


def test_noise_around_the_speech_is_not_encoded_and_times_stay_the_recordings(spoken):
    recogniser, samples = jaxasr.Recogniser(grammar=orders.GRAMMAR), read_mono(spoken[0].audio, 16000)
    padded = np.pad(samples, 4 * 16000) + np.random.default_rng(0).normal(0, 1e-3, len(samples) + 8 * 16000)
    scores, plain = recogniser.scores(padded, 16000), recogniser.transcribe(samples, 16000)
    assert scores.any(axis=1).sum() <= len(samples) / 160
    heard = recogniser.decode_scores(scores)
    assert heard.slots == plain.slots and heard.words[-1].start == pytest.approx(
        plain.words[-1].start + 4, abs=0.1
    )


def test_it_aligns_lists_alternatives_and_guesses_pronunciations(spoken, tmp_path):
    path = spoken[0].audio.path
    heard = jaxasr.Recogniser(grammar=orders.GRAMMAR, n_best=3).transcribe(path)
    assert len(heard.alternatives) == 3 and min(heard.confidences) > 0.3
    aligned = jaxasr.Recogniser("english").align(path, heard.text)
    assert aligned.words == heard.words and np.median(aligned.fits) > 0.5

    (tmp_path / "lm").write_text(
        "\\data\\\n\\1-grams:\n-1 </s>\n"
        + "".join(f"-1 {x}\n" for x in {*heard.text.split(), "tea"})
        + "\\end\\\n"
    )
    assert jaxasr.Recogniser("english", lm=tmp_path / "lm").transcribe(path).text[-30:] == heard.text[-30:]
    (tmp_path / "words").write_text("blorvik\n")
    assert jaxasr.Recogniser("english", words=tmp_path / "words").guessed["blorvik"][:2] == ["B", "L"]


def test_the_rescorer_knows_a_rare_word_from_a_common_one(spoken):
    rescorer = Decoder(jaxasr.load_model("english")).rescorer
    sentences = [["make", "me", "a", word] for word in ("little", "macchiato")]
    common, rare = rescorer.listen(read_mono(spoken[0].audio, 16000)).score(sentences)
    assert rare.prior[3] < common.prior[3] - 3 and rare.prior[1] == pytest.approx(common.prior[1], abs=0.05)


def test_near_misses_are_rejected_and_open_words_are_transcribed(spoken, data_root):
    labels, usual = orders.labels(data_root), orders.GRAMMAR.read_text()
    some = [x for x in spoken if labels[x.id]["coffeeDrink"] in ("latte", "cappuccino", "americano")][:4]
    recogniser = jaxasr.Recogniser(grammar=orders.GRAMMAR, fallback=True)
    understood = list(recogniser.transcribe_many(some))
    assert [x.slots for x in understood] == [labels[x.id] for x in some]

    unlisted = usual.replace("americano | cappuccino | ", "").replace("| latte ", "")
    drinks = [labels[x.id]["coffeeDrink"] for x in some]
    heard = list(recogniser.replace(grammar=io.StringIO(unlisted)).transcribe_many(some))
    assert [(x.rejected, x.speech) for x in heard] == [(True, True)] * len(some)
    for x, order in zip(heard, understood, strict=True):
        assert difflib.SequenceMatcher(None, x.said.lower(), order.text).ratio() > 0.7, x.said
    # Whisper base misspells many drinks.
    assert any(drink in x.said.lower() for drink, x in zip(drinks, heard, strict=True))
    heard = recogniser.replace(grammar=io.StringIO(near_misses.open_drink())).transcribe_many(some)
    assert any(drink in x.slots.get("coffeeDrink", "") for drink, x in zip(drinks, heard, strict=True))
    quiet = recogniser.transcribe(orders.kitchen(data_root, "test")[:64000], 16000)
    assert (quiet.speech, quiet.said) == (False, "")
