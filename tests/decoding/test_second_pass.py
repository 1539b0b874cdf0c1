"""The second pass, open words and `fallback`, with a rescorer that reads the letters off."""

import numpy as np
import pytest

import jaxasr
from jaxasr.decoding import second_pass
from jaxasr.decoding.judge import Edges, Span
from tests import letters
from tests.letters import FIRST_PASS, RATE, speech

UNSURE = {**FIRST_PASS, "sentence": {"bias": 1.0}}
SECOND_PASS = {**FIRST_PASS, "sentence word": {**FIRST_PASS["word"], "doubt": -5.0}}


def rescored(first_pass=FIRST_PASS):
    return letters.model(letters.RescoredModel, first_pass, SECOND_PASS)


def test_it_is_asked_only_in_doubt_and_then_decides():
    sure, unsure = rescored(), rescored(UNSURE)
    assert (
        letters.recogniser("public <a> = aia ea;", sure).transcribe(speech("aia ea"), RATE).text == "aia ea"
    )
    recogniser = letters.recogniser("public <a> = aia ea | uiu uau;", unsure)
    assert recogniser.transcribe(speech("eie"), RATE).rejected and not sure.asked and not unsure.asked
    assert recogniser.transcribe(speech("aia ea"), RATE).rejected
    assert recogniser.transcribe(speech("uiu uau"), RATE).fit > 0.95 and len(unsure.asked) == 2
    # A caller's scores come without audio, and so are judged by the first pass alone.
    assert recogniser.decode_scores(recogniser.scores(speech("aia ea"), RATE)).text == "aia ea"


def test_the_range_of_doubt_follows_the_threshold():
    model, samples = rescored({**FIRST_PASS, "sentence": {"bias": 3.2}}), speech("aia ea")
    heard = letters.recogniser("public <a> = aia ea;", model).transcribe(samples, RATE)
    assert 0.9 < heard.fit < 0.98 and not model.asked
    letters.recogniser("public <a> = aia ea;", model, reject_threshold=0.9).transcribe(samples, RATE)
    assert len(model.asked) == 1


def test_it_chooses_among_close_sentences():
    lenient = {**FIRST_PASS, "sentence word": {"bias": 9.0}, "gap": {"bias": 9.0}}
    rules, samples = "public <a> = aia (ea | eu) {which};", speech("aia ea")
    model = letters.model(letters.RescoredModel, lenient, lenient)
    heard = letters.recogniser(rules, model, method="auto:scale=0.1").transcribe(samples, RATE)
    assert heard.slots == {"which": "eu"}
    assert letters.recogniser(rules, method="auto:scale=0.1").transcribe(samples, RATE).slots == {
        "which": "ea"
    }


def test_a_text_slot_takes_any_words_and_the_rest_is_judged_as_ever():
    rules = "public <open> = aia <text> {item} uiu eie; public <closed> = aia ue uiu eie;"
    recogniser = letters.recogniser(rules, rescored())
    said = [
        "aia iei aua uiu eie",
        "aia ue uiu eie",
        "aia uiu eie",
        "aia iei aua uau eie",
        "eae aia iei uiu eie",
    ]
    heard = list(recogniser.transcribe_many(map(speech, said), RATE))
    assert [x.intent for x in heard] == ["open", "closed", None, None, None]
    assert (heard[0].text, heard[0].slots) == (said[0], {"item": "iei aua"})
    np.testing.assert_allclose(heard[0].commands[0].slot_details[0][3:5], (1.0, 2.08), atol=0.09)
    found = letters.recogniser(rules, rescored(), listen=True).transcribe(speech(f"uau 1 {said[0]}"), RATE)
    assert found.slots == {"item": "iei aua"}
    with pytest.raises(jaxasr.InputError, match="<text> needs a model that can transcribe"):
        letters.recogniser(rules)


def test_open_words_at_the_end_leave_out_the_silence_after_them():
    # A gap is judged by the speech near it, of which there is none at the end of a long silence.
    weights = {**FIRST_PASS, "gap": {"bias": -5.0, "clarity": 20.0}}
    recogniser = letters.recogniser(
        "public <a> = aia <text> {item};", letters.model(letters.RescoredModel, weights, weights)
    )
    assert recogniser.transcribe(speech("aia iei 3"), RATE).slots == {"item": "iei"}


def test_the_rescorer_has_no_say_on_guessed_words_nor_on_an_end_that_other_speech_may_follow():
    words = [jaxasr.Word(text, i, i + 1) for i, text in enumerate(["call", "keiko", "now"])]
    whole, among_others = Span(0, 3), Span(0, 3, Edges(0, 3, is_strict=False))
    assert second_pass.with_a_say(range(4), words, whole, {"keiko"}) == [0, None, 2, 3]
    assert second_pass.with_a_say(range(4), words, among_others, ()) == [0, 1, 2, None]


def test_fallback_gives_what_was_said_and_alone_it_is_dictation():
    recogniser = letters.recogniser("public <a> = aia ue;", rescored(), fallback=True)
    heard = recogniser.transcribe_many(map(speech, ("uiu eie", "aia ue", "")), RATE)
    assert [(x.text, x.said) for x in heard] == [("", "Uiu eie."), ("aia ue", "aia ue"), ("", "")]
    steps = [x for _, x in letters.streamed(recogniser.stream(RATE), speech("uiu eie 2")) if x.speech]
    assert [(x.rejected, x.said) for x in steps] == [(True, "Uiu eie.")]

    text = " ".join(["uiu eie 0.5 aua 0.5"] * 9)
    long = jaxasr.Recogniser(rescored(), fallback=True).transcribe(speech(text), RATE)
    assert (
        long.duration > 20 and long.text == " ".join(["uiu eie aua"] * 9) and long.said.startswith("Uiu eie")
    )
    np.testing.assert_allclose([x.start for x in long.words[::3]], 0.4 + 2.8 * np.arange(9), atol=0.1)
    with pytest.raises(jaxasr.InputError, match="fallback needs a model that can transcribe"):
        jaxasr.Recogniser(letters.model(), fallback=True)


def test_open_words_that_nobody_transcribed_are_no_command():
    recogniser = letters.recogniser("public <a> = aia <text> {item} uiu;", rescored())
    assert recogniser.decode_scores(recogniser.scores(speech("aia iei uiu"), RATE)).rejected


def test_a_closed_rule_that_fits_spares_the_second_pass_for_open_words():
    model = rescored()
    recogniser = letters.recogniser("public <a> = aia <text> uiu; public <b> = aia ue uiu;", model)
    assert recogniser.transcribe(speech("aia ue uiu"), RATE).intent == "b" and not model.asked
