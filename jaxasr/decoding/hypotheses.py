"""The search of a batch of emissions: the best sentences, and the evidence along their paths."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.decoding.emissions import Deferred, Emissions
from jaxasr.decoding.network import SearchNetwork, filler_shares
from jaxasr.features.recording import Recording
from jaxasr.lexicon.grammars.built_in import ANY_WORD
from jaxasr.methods.method import Context, Method
from jaxasr.numerics import LOG_ZERO
from jaxasr.runtime import batching
from jaxasr.search import evidence
from jaxasr.search.beam import Trellis
from jaxasr.search.evidence import Evidence, Yardstick
from jaxasr.search.n_best import best_sentences
from jaxasr.search.viterbi import Path
from jaxasr.transcript import Timeline, Word

_JUDGED_SENTENCES = 5
_PROMISING = 10.0  # a path so far behind the best may yet win; in units of the calibration's scale


class Hypothesis(NamedTuple):
    words: tuple[Word, ...]
    score: float = 0.0  # against the best one
    evidence: Evidence | None = None  # of the real frames, if it may be judged


class _Scored(NamedTuple):
    scores: Array
    length: Array
    pdfs: Array | None = None  # [N, T] along some paths


def _with_fillers(shared: tuple[Yardstick, Array], utterance: _Scored) -> Array:
    return evidence.with_fillers(utterance.scores, evidence.reference(utterance.scores, shared[0]), shared[1])


def _best_path(context: Context, utterance: _Scored) -> Path:
    return context.best_path(utterance.scores, utterance.length)


def _best_path_on_demand(shared: tuple[Method, Context], recording: Recording) -> Path:
    method, context = shared
    score, length = method.on_demand(context), recording.length
    assert score is not None
    return context.best_path(score(context, method.analyse(context, recording), length), length)


def _trellis(context: Context, utterance: _Scored) -> tuple[Trellis, Array, Array]:
    return context.beam_search(utterance.scores, utterance.length)


def _evidence(yardstick: Yardstick, utterance: _Scored) -> Evidence:
    own = evidence.reference(utterance.scores, yardstick)
    return jax.vmap(lambda pdfs: evidence.along(utterance.scores, yardstick, own, pdfs))(utterance.pdfs)


def _sentence_start(shared: tuple[Context, Array], utterance: _Scored) -> Array:
    """The first frame since which some promising path has kept out of the filler."""
    (context, margin), filler = shared, utterance.scores.shape[1] - 2
    trellis, _, _ = context.beam_search(utterance.scores, utterance.length)
    assert context.tree is not None
    pdfs, size = context.tree.pdf, trellis.state.shape[1]

    def step(starts: Array, frame: tuple[Array, Array, Array]) -> tuple[Array, None]:
        time, state, parent = frame
        return jnp.where(pdfs[state] == filler, time + 1, starts[parent % size]), None

    frames = jnp.arange(len(trellis.state)), trellis.state, trellis.parent
    starts, _ = jax.lax.scan(step, jnp.zeros(size, jnp.int32), frames)
    return jnp.min(starts, where=trellis.score[-1] > -margin, initial=len(trellis.state))


def yardstick(network: SearchNetwork, emissions: Emissions) -> Yardstick:
    return Yardstick(emissions.columns, evidence.Jump(network.model.calibration.jump))


def _searched(network: SearchNetwork, emissions: Emissions) -> _Scored:
    """With the columns of the fillers, if the network has any."""
    scored = _Scored(emissions.scores, emissions.lengths)  # type: ignore[arg-type]
    if not (network.language.listens or network.has_open_words):
        return scored
    shared = yardstick(network, emissions), filler_shares(network.model)
    return scored._replace(scores=batching.in_turn(_with_fillers)(shared, scored))


def _n_best(network: SearchNetwork, scored: _Scored) -> Path:
    searched = batching.in_turn(_trellis)(network.context, scored)
    trellises: list[Any] = [*map(batching.host_rows, searched[0])]
    endings = np.asarray(searched[1])
    shape = len(endings), network.sentences, scored.scores.shape[1]
    states, entered, totals = np.zeros(shape, np.int32), np.zeros(shape, bool), np.full(shape[:2], LOG_ZERO)
    tree: Any = network.graph
    margin = np.inf if network.n_best > 1 else network.settings.get("rescoring_margin", np.inf)
    for row, length in enumerate(np.asarray(scored.length).tolist()):
        real, weight = Trellis(*(x[row][:length] for x in trellises)), network.settings["lm_weight"]
        found = (
            best_sentences(tree, network.language.model, real, endings[row], weight, shape[1], margin)
            if length
            else ()
        )
        for rank, path in enumerate(found):
            states[row, rank, :length], entered[row, rank, :length], totals[row, rank] = path
    return Path(states, entered, totals)  # type: ignore[arg-type]


def best_paths(network: SearchNetwork, emissions: Emissions) -> Path:
    """[B, T] for one sentence, on the devices. For several, [B, N, T] on the host, padded with LOG_ZERO."""
    if isinstance(scores := emissions.scores, Deferred):
        return batching.in_turn(_best_path_on_demand)(scores[:2], scores.batch)
    if network.sentences > 1:
        return _n_best(network, _searched(network, emissions))
    return batching.in_turn(_best_path)(network.context, _searched(network, emissions))


def sentence_start(network: SearchNetwork, emissions: Emissions) -> float:
    """The earliest time at which a sentence may have begun that is still under way at the end of one clip.

    Whatever is said next, no new sentence can reach back beyond it.
    """
    clip, scale = emissions.clip, network.model.calibration.scale
    assert clip.scores is not None
    margin = _PROMISING * (scale or np.mean(clip.scores.max(axis=1) - np.median(clip.scores, axis=1)))
    shared = network.listener.context, np.float32(margin)
    frame = np.asarray(batching.in_turn(_sentence_start)(shared, _searched(network.listener, emissions)))[0]
    return float(clip.timeline.starts[min(frame, len(clip) - 1)])


def _without_silence(word: Word, along: Evidence, timeline: Timeline) -> Word:
    """Open words fit a pause as well as silence does, so their path may take in the pauses beside them."""
    rows = np.arange(len(timeline.starts))[timeline.rows(word.start, word.end)]
    spoken = rows[np.asarray(along.excess)[rows] > 0]
    return timeline.word(word.text, spoken[0], spoken[-1]) if len(spoken) else word


def read(network: SearchNetwork, paths: Path, along: Evidence | None, timeline: Timeline) -> list[Hypothesis]:
    """From one utterance's paths [N, T], and the evidence along the first few."""
    found = []
    for rank, path in enumerate(map(Path._make, zip(*paths, strict=True))):
        if not rank or path.score > LOG_ZERO / 2:
            has_evidence = along is not None and rank < len(along.deficit)
            own = (
                jax.tree.map(lambda x, i=rank: x[i, : len(timeline.starts)], along) if has_evidence else None
            )
            words = tuple(
                _without_silence(x, own, timeline) if own and x.text == ANY_WORD else x
                for x in network.words(path, timeline)
            )
            found.append(Hypothesis(words, float(path.score - paths.score[0]), own))
    return found


def search(network: SearchNetwork, emissions: Emissions, with_evidence: bool) -> dict[int, list[Hypothesis]]:
    """For each real row, its sentences from the best on."""
    paths, along = jax.device_get(best_paths(network, emissions)), None
    paths = paths if network.sentences > 1 else jax.tree.map(lambda x: x[:, None], paths)
    if with_evidence and not isinstance(emissions.scores, Deferred):
        pdfs = np.asarray(network.graph.pdf)[paths.states[:, :_JUDGED_SENTENCES]]
        followed = _Scored(emissions.scores, emissions.lengths, pdfs)  # type: ignore[arg-type]
        along = jax.device_get(batching.in_turn(_evidence)(yardstick(network, emissions), followed))
    return {
        row: read(network, *jax.tree.map(lambda x, row=row: x[row], (paths, along)), clip.timeline)  # type: ignore[call-arg]
        for row, clip in emissions.clips.items()
    }
