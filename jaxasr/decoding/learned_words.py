"""The second pass for words that were learned from examples, and are real words of a known language.

The first pass knows how they sound, and leads. Where it is in doubt, the rescorer's search adds how they are
spelled.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxasr.decoding import rejection, written_sentences
from jaxasr.decoding.emissions import Clip, Emissions
from jaxasr.decoding.hypotheses import Hypothesis
from jaxasr.decoding.judge import Judge, Part
from jaxasr.decoding.network import SearchNetwork
from jaxasr.decoding.rejection import Candidate
from jaxasr.decoding.second_pass import DOUBT, MARGIN, MOST_SECONDS, RIVAL
from jaxasr.decoding.written_sentences import Option, written_score
from jaxasr.transcript import Word

Options = Mapping[tuple[str, ...], Option]

KIND = "learned words"
_SURE, _FAR_BEHIND = DOUBT[1], 12.0


def _texts(words: Sequence[Word]) -> tuple[str, ...]:
    return tuple(word.text for word in words)


def written(network: SearchNetwork, emissions: Emissions, clip: Clip) -> Options:
    return {
        x.found.words: x for x in reversed(written_sentences.written_options(network, emissions, clip)[0])
    }


def _behind(words: Sequence[Word], options: Options) -> float:
    """How much likelier the rescorer finds its own choice."""
    if not (own := options.get(_texts(words))):
        return _FAR_BEHIND
    return min(max(map(written_score, options.values())) - written_score(own), _FAR_BEHIND)


def chosen(found: Sequence[Hypothesis], options: Options) -> Hypothesis:
    """No words are no answer, since rejection comes later."""
    weight = written_sentences.weights()["choice"]["spelling"]
    judged = [x for x in found if x.words and x.evidence is not None]
    return max(judged, key=lambda x: x.score - weight * _behind(x.words, options), default=found[0])


def evidence(candidate: Candidate, options: Options) -> Part:
    own, fit = options.get(_texts(candidate.words)), float(np.clip(candidate.fit, 1e-4, 1 - 1e-4))
    features = {
        "bias": 1.0,
        "first pass": math.log(fit / (1 - fit)),
        "gain on silence": float(np.clip(own.found.score - own.prior, -4, 8)) if own else -4.0,
    }
    return Part(KIND, features)


def _rejudged(candidate: Candidate, options: Options) -> Candidate:
    fit = evidence(candidate, options).probability(written_sentences.weights())
    return candidate._replace(
        fit=fit, confidences=(fit ** (1 / len(candidate.words)),) * len(candidate.words)
    )


def is_sure(found: Sequence[Hypothesis], candidates: Sequence[Candidate]) -> bool:
    return (
        bool(candidates)
        and min(x.fit for x in candidates) >= _SURE
        and all(x.score < -RIVAL for x in found[1:])
    )


def reconsidered(
    network: SearchNetwork,
    found: Sequence[Hypothesis],
    candidates: list[Candidate],
    clip: Clip,
    emissions: Emissions,
) -> tuple[tuple[Word, ...], list[Candidate]]:
    """As `second_pass.reconsidered`."""
    best, language = found[0], network.language
    if is_sure(found, candidates) or not any(x.words for x in found):
        return best.words, candidates
    whole = functools.cache(lambda: written(network, emissions, clip))
    if not language.listens and len(clip) * clip.timeline.frame_seconds <= MOST_SECONDS:
        best = chosen(found, whole())
        assert best.evidence is not None
        judge = Judge(network.model.calibration, best.words, best.evidence, clip.timeline)
        if len(candidates := rejection.candidates(judge, language)) == 1:
            return best.words, [x if x.fit >= _SURE else _rejudged(x, whole()) for x in candidates]
    for index, x in enumerate(candidates):
        if DOUBT[0] <= x.fit < _SURE:
            own = clip[clip.timeline.rows(x.words[0].start - MARGIN, x.words[-1].end + MARGIN)]
            candidates[index] = _rejudged(x, written(network, emissions, own))
    return best.words, candidates
