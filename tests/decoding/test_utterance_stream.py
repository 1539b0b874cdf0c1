import itertools

import numpy as np
import pytest

import jaxasr
from jaxasr.decoding import pauses, utterance_stream
from tests import letters
from tests.letters import RATE, speech

RULES = "public <a> = aia (ue | uau) {count} eie [iui];"


def results(samples, rules=RULES, **options):
    steps = letters.streamed(letters.recogniser(rules, **options).stream(RATE), samples)
    return [(now, heard) for now, heard in steps if heard.speech]


@pytest.mark.parametrize("pause", [0.7, 1.1])
def test_an_unfinished_sentence_waits_and_comes_once(pause):
    ((_, heard),) = results(speech(f"aia ue {pause} eie 2"))
    assert [x.text for x in heard.commands] == ["aia ue eie"]
    assert len(heard.confidences) == 3 and min(heard.confidences) > 0.9 and not heard.rejected


def test_a_whole_sentence_waits_once_its_continuation_has_begun():
    found = results(speech("aia uau eae ai 1.0 iui 2"), "public <a> = aia uau eae [ai iui];")
    assert [x.text for _, heard in found for x in heard.commands] == ["aia uau eae ai iui"]


def test_the_first_word_of_a_sentence_waits_even_soon_after_other_speech():
    found = results(speech("uiu 0.35 aia 1.0 ue eie 2"))
    assert [x.text for _, heard in found for x in heard.commands] == ["aia ue eie"]


def test_a_sentence_that_cannot_go_on_comes_sooner_than_one_that_can():
    delays = [
        now - heard.commands[0].end
        for x in ("", "iui")
        for now, heard in results(speech(f"aia ue eie {x} 2"))
    ]
    assert 0.5 < delays[0] < 0.9 and 0.2 < delays[1] < delays[0] - 0.15


def test_speech_that_is_not_understood_is_reported_after_the_wait():
    ((now, heard),) = results(speech("aia ue 3"))
    assert heard.rejected and not heard.settled and 1.32 + 1.5 < now < 1.32 + 2


def test_speech_that_begins_no_sentence_is_reported_sooner_unless_commands_must_be_alone():
    # They share no letter, or the best path would squeeze a first word in, and go on with those letters.
    samples, rules = speech("eue ueu 3"), "public <a> = aia iai;"
    (early, heard), (late, _) = (x for alone in (False, True) for x in results(samples, rules, alone=alone))
    assert heard.rejected and 1.48 + 0.5 < early < 1.48 + 0.9 and late > 1.48 + 1.5


TALK = "uiu eae iei 0.3 " * 4


def test_talk_is_let_go_of_at_its_pauses_and_a_hesitant_command_in_it_comes_once():
    samples = speech(f"{TALK} aia ue 0.9 eie 0.3 {TALK} 2")
    stream, found, most = letters.recogniser(RULES).stream(RATE), [], 0
    state = stream.start()
    for chunk in np.array_split(samples, 100):
        state, heard = stream.step(state, chunk)
        found, most = found + list(heard.commands), max(most, sum(map(len, state.held)))
    assert [x.text for x in found] == ["aia ue eie"] and most < 6.5 * RATE < len(samples) / 2


def test_talk_that_was_let_go_of_still_keeps_a_command_from_being_alone():
    assert not any(x.commands for _, x in results(speech(f"{TALK} 0.6 aia ue 0.3 eie 2"), alone=True))


def test_a_wake_phrase_is_kept_while_its_command_hesitates():
    found = results(speech(f"{TALK} iei aua eae 0.2 aia ue 0.8 eie 2"), wake="iei aua eae")
    assert [x.text for _, heard in found for x in heard.commands] == ["aia ue eie"]


def test_a_loops_words_are_decoded_apart_behind_a_short_pause_and_still_come_together(monkeypatch):
    stream = jaxasr.Recogniser(letters.model()).stream(RATE, end_pause=1.5)
    before, after = np.split(speech("ai ue 0.6 ue ai 2"), [3 * RATE])
    assert stream.step(stream.start(), before)[0].first == 0  # so short a piece is kept
    monkeypatch.setattr(utterance_stream, "_SHORTEST_PIECE", 1.0)
    state, heard = stream.step(stream.start(), before)
    assert not heard.settled and state.first > heard.partial[1].end * RATE
    assert [x.text for x in stream.step(state, after)[1].settled] == ["ai", "ue", "ue", "ai"]


def test_alone_picks_nothing_out_of_a_longer_utterance():
    samples = speech("iei aia ue eie 2")
    assert [len(heard.commands) for alone in (False, True) for _, heard in results(samples, alone=alone)] == [
        1,
        0,
    ]


def test_alone_waits_for_the_whole_pause_even_after_a_sentence_that_cannot_go_on():
    assert not any(heard.commands for _, heard in results(speech("aia ue eie iui 0.12 aua 2"), alone=True))


def test_a_waking_is_no_rejection_and_a_fallback_hears_only_what_follows_it():
    found = results(
        speech("uiu 2 iei aua 2 eae 2"),
        own=letters.model(letters.RescoredModel),
        wake="iei aua",
        fallback=True,
    )
    assert [(len(x.wakings), x.rejected, x.said) for _, x in found] == [
        (0, True, ""),
        (1, False, ""),
        (0, True, "Eae."),
    ]


def test_dictation_streams_with_a_confidence_for_each_word():
    stream = jaxasr.Recogniser(letters.model(letters.RescoredModel), fallback=True).stream(RATE)
    (heard,) = [heard for _, heard in letters.streamed(stream, speech("uiu eae 1")) if heard.speech]
    assert ([x.text for x in heard.settled], heard.confidences, heard.said) == (
        ["uiu", "eae"],
        (1, 1),
        "Uiu eae.",
    )


def test_the_waking_is_reported_before_the_command_and_lasts_eight_seconds():
    found = results(speech("aia ue eie 2 iei aua 2 aia uau eie 6 aia ue eie 2"), wake="iei aua")
    assert [(len(x.wakings), [y.text for y in x.commands]) for _, x in found if x.wakings or x.commands] == [
        (1, []),
        (0, ["aia uau eie"]),
    ]
    assert next(now - x.wakings[0].end for now, x in found if x.wakings) < 0.6


def test_an_abrupt_start_gives_the_files_words():
    samples = speech("aia uau eie 1", margin=0.0)
    ((_, heard),), whole = results(samples), letters.recogniser(RULES).transcribe(samples, RATE)
    assert whole.text == "aia uau eie" and [x.text for x in heard.settled] == whole.text.split()
    np.testing.assert_allclose([x[1:] for x in heard.settled], [x[1:] for x in whole.words], atol=0.05)


def test_a_loop_gives_each_utterance_with_its_confidences():
    steps = letters.streamed(jaxasr.Recogniser(letters.model()).stream(RATE), speech("ai ue 1.5 ue 1"))
    assert [
        ([x.text for x in heard.settled], len(heard.confidences)) for _, heard in steps if heard.settled
    ] == [
        (["ai", "ue"], 2),
        (["ue"], 1),
    ]


def test_a_command_is_found_where_the_detector_never_finds_a_pause(monkeypatch):
    monkeypatch.setattr(pauses, "holds_speech", lambda *_: True)
    ((now, command),) = [(now, x) for now, heard in results(speech("aia ue eie 15")) for x in heard.commands]
    assert command.text == "aia ue eie" and now < 15.5


def test_words_that_the_detector_loses_do_not_cut_a_sentence_short(monkeypatch):
    blocks = itertools.count()
    monkeypatch.setattr(pauses, "holds_speech", lambda *_: 8 <= next(blocks) < 38)  # up to the end of "eie"
    found = results(speech("aia ue eie 0.25 iui 2"))
    assert [x.text for _, heard in found for x in heard.commands] == ["aia ue eie iui"]


def test_a_sentence_in_doubt_waits_for_words_that_may_yet_come():
    doubtful = letters.model(first_pass={**letters.FIRST_PASS, "sentence": {"bias": 0.7}})
    ((now, heard),) = results(speech("aia ue eie iui 2.5"), own=doubtful)
    assert 0.5 < heard.commands[0].confidence < 0.8 and now > heard.commands[0].end + 1.3
