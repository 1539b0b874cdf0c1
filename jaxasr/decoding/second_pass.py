"""Asks a model's rescorer about what the first pass is not sure of, and about open words."""

import functools
import math
from collections.abc import Container, Sequence

import numpy as np

from jaxasr.decoding import open_words, rejection
from jaxasr.decoding.emissions import Clip, Emissions
from jaxasr.decoding.hypotheses import Hypothesis
from jaxasr.decoding.judge import Judge, Part, Span
from jaxasr.decoding.language import Language
from jaxasr.decoding.network import SearchNetwork
from jaxasr.decoding.rejection import Candidate
from jaxasr.lexicon.grammars.built_in import ANY_WORD
from jaxasr.models.rescorer import Hearing, Scored
from jaxasr.transcript import Word

DOUBT = (0.02, 0.98)
"""The first pass's fits between which the second one's weights are fitted. Below, open words are dropped."""

_SURE_ODDS = 9.0  # beyond this ratio to the threshold's odds, the second pass changes few decisions

RIVAL, _RESCORER_WEIGHT = 8.0, 1.0  # a sentence that means something else and scores so near is compared
MARGIN = 0.3  # seconds of audio to each side of a sentence that was found among other speech
_WORST = 12.0  # a word that the rescorer finds less likely still may only be a name that it spells otherwise
_RAREST = 40.0
MOST_LOOP_WORDS, MOST_SECONDS = 40, 21.0


def with_scores(parts: Sequence[Part], scored: Scored, places: Sequence[int | None]) -> list[Part]:
    """Adds the rescorer's features. `places` has the row of `scored` for each position, if it has a say."""
    doubts, outdone, unlike = (
        np.sqrt(np.clip(x, 0, _WORST)).tolist()
        for x in (-scored.words, scored.best - scored.words, -scored.onset)
    )
    rarity, known = np.sqrt(np.clip(-scored.prior, 0, _RAREST)).tolist(), [x for x in places if x is not None]

    def features(part: Part) -> dict[str, float]:
        if part.position is None:
            return {"doubt": float(np.mean([doubts[x] for x in known] or 0))}
        own, following = (*places, None)[part.position : part.position + 2]
        found = dict[str, float]()
        if following is not None:
            found |= {"next outdone": outdone[following], "next unlike": unlike[following]}
        if own is None:
            return found
        found |= {"doubt": doubts[own], "outdone": outdone[own], "outdone squared": outdone[own] ** 2}
        found |= {
            "unlike": unlike[own],
            "unlike at the start": unlike[own] * (own == 0),
            "rarity": rarity[own],
        }
        # Nothing tells the rescorer what the first word may be, and a short or rare word is easily misheard.
        factors = {
            "at the start": own == 0,
            "at the end": own == len(doubts) - 1,
            "for long": part.features.get("duration", 0),
            "for rare": rarity[own] / 3,
        }
        return found | {f"outdone {name}": outdone[own] * factor for name, factor in factors.items()}

    return [part._replace(features={**part.features, **features(part)}) for part in parts]


def with_a_say(
    places: Sequence[int | None], words: Sequence[Word], span: Span, guessed: Container[str]
) -> list[int | None]:
    """Those of the `places` of all the `words` and the end at which the rescorer's opinion counts.

    It would not spell a `guessed` word as it is written, and it goes on where other speech may follow.
    """
    end = span.end if span.edges and not span.edges.is_strict else None
    return [
        None if i == end or (i < len(words) and words[i].text in guessed) else x for i, x in enumerate(places)
    ]


def heard_part(clip: Clip, words: Sequence[Word], span: Span) -> Clip:
    """The audio that the rescorer hears for a sentence. It is all of it, unless other speech is allowed."""
    if span.edges is None or math.isinf(span.edges.start):
        return clip
    start, end = words[span.first].start - MARGIN, words[span.end - 1].end + MARGIN
    return clip[clip.timeline.rows(max(start, span.edges.start), min(end, span.edges.end))]


def _texts(words: Sequence[Word]) -> list[str]:
    return [word.text for word in words]


def _doubted_fits(language: Language) -> tuple[float, float]:
    """Around the threshold, and around an even chance too, where the first pass says least."""
    least, most = sorted((0.5, language.reject_threshold or 0.0))
    return least / (least + _SURE_ODDS * (1 - least)), most / (most + (1 - most) / _SURE_ODDS)


def _is_in_doubt(candidate: Candidate, language: Language) -> bool:
    least, most = _doubted_fits(language)
    return least <= candidate.fit < most


def _rejudged(
    network: SearchNetwork,
    words: Sequence[Word],
    candidate: Candidate,
    scored: Scored,
    places: Sequence[int | None],
) -> Candidate:
    """`places` is as for `with_scores`, for all the `words` and the end."""
    places = with_a_say(places, words, candidate.span, network.language.guessed)
    parts = with_scores(candidate.parts, scored, places)
    return Candidate.of(
        words, candidate.span, candidate.meaning, parts, network.model.calibration.second_pass
    )


def _sentence(
    network: SearchNetwork,
    words: Sequence[Word],
    candidate: Candidate,
    hearing: Hearing,
    clip: Clip,
    emissions: Emissions,
) -> Candidate:
    """Judged again, with any open words filled in."""
    grammar, first = network.language.grammar, candidate.span.first
    assert grammar is not None
    groups = open_words.filled(candidate.words, hearing, emissions, clip, network.model.topology)
    if groups is None:
        return candidate._replace(fit=0.0)
    said, starts = [word for group in groups for word in group], np.cumsum([0, *map(len, groups)]).tolist()
    (scored,), is_open = (
        hearing.score([_texts(said)]),
        [x.text == ANY_WORD for x in candidate.words],
    )
    if network.model.calibration.second_pass:
        places = [None if own else start for own, start in zip([*is_open, False], starts, strict=True)]
        candidate = _rejudged(network, words, candidate, scored, [*[None] * first, *places])
    confidences = [
        math.exp(scored.words[start + i]) if own else p
        for own, p, start, group in zip(is_open, candidate.confidences, starts, groups, strict=False)
        for i in range(len(group))
    ]
    meaning = grammar.meaning(_texts(said)) if any(is_open) else candidate.meaning
    return candidate._replace(words=tuple(said), confidences=tuple(confidences), meaning=meaning)


def _meant(candidate: Candidate) -> object:
    return (
        None
        if candidate.meaning is None
        else (candidate.meaning.intent, [(x.name, x.value) for x in candidate.meaning.slots])
    )


def _whole_utterance(
    network: SearchNetwork, found: Sequence[Hypothesis], best: Candidate, clip: Clip, emissions: Emissions
) -> Candidate:
    """Chooses among the best sentences, and judges the chosen one."""
    language, judge = (
        network.language,
        functools.partial(Judge, network.model.calibration, timeline=clip.timeline),
    )
    options = [(0.0, best)] + [
        (other.score, candidate)
        for other in found[1:]
        if other.evidence is not None and (other.score > -RIVAL or network.has_open_words)
        for candidate in rejection.candidates(judge(other.words, other.evidence), language)
    ]
    closed, opened = ([x for x in options if x[1].is_open == wanted] for wanted in (False, True))
    rivals = [x for x in closed[1:] if x[0] > closed[0][0] - RIVAL and _meant(x[1]) != _meant(closed[0][1])]
    # The rescorer would prefer any common word to a name that it does not know.
    rivals = [] if any(x.text in language.guessed for _, own in closed for x in own.words) else rivals
    hear, least = functools.cache(lambda: emissions.hearing(clip)), language.reject_threshold or 0.0
    if closed:
        best = closed[0][1]
        is_asked = _is_in_doubt(best, language) or (rivals and best.fit >= least)
        if is_asked and network.model.calibration.second_pass and (hearing := hear()):
            compared = [closed[0], *rivals]
            totals = hearing.totals([_texts(x.words) for _, x in compared])
            ranks = [x[0] + _RESCORER_WEIGHT * own for x, own in zip(compared, totals, strict=True)]
            if _is_in_doubt(best := compared[int(np.argmax(ranks))][1], language):
                (scored,) = hearing.score([_texts(best.words)])
                best = _rejudged(network, best.words, best, scored, range(len(best.words) + 1))
    # A closed rule that fits wins over open words.
    if not opened or (closed and best.fit >= max(least, 0.5)):
        return best
    if (other := opened[0][1]).fit >= min(DOUBT[0], least) and (hearing := hear()):
        other = _sentence(network, other.words, other, hearing, clip, emissions)
    return other if not closed or other.fit > best.fit else best


def reconsidered(
    network: SearchNetwork,
    found: Sequence[Hypothesis],
    candidates: list[Candidate],
    clip: Clip,
    emissions: Emissions,
) -> tuple[tuple[Word, ...], list[Candidate]]:
    """The best guess and its candidates, after the second pass."""
    language, words = network.language, found[0].words
    has_weights, has_sentences = (
        bool(network.model.calibration.second_pass),
        candidates and candidates[0].meaning,
    )
    if len(clip) * clip.timeline.frame_seconds > MOST_SECONDS and not language.listens:
        return words, candidates
    if has_sentences and not language.listens:
        best = _whole_utterance(network, found, candidates[0], clip, emissions)
        return best.words, [best]
    if has_sentences:
        for index, x in enumerate(candidates):
            is_asked = (
                x.fit >= min(DOUBT[0], language.reject_threshold or 0.0)
                if x.is_open
                else has_weights and _is_in_doubt(x, language)
            )
            if is_asked and (hearing := emissions.hearing(own := heard_part(clip, words, x.span))):
                candidates[index] = _sentence(network, words, x, hearing, own, emissions)
        return tuple(word for x in candidates for word in x.words), candidates
    in_doubt = [_is_in_doubt(x, language) for x in candidates]
    if not (
        has_weights
        and any(in_doubt)
        and len(words) <= MOST_LOOP_WORDS
        and (hearing := emissions.hearing(clip))
    ):
        return words, candidates
    (scored,), places = hearing.score([_texts(words)]), range(len(words) + 1)
    pairs = zip(candidates, in_doubt, strict=True)
    return words, [_rejudged(network, words, x, scored, places) if is_asked else x for x, is_asked in pairs]
