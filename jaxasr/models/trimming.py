"""Cuts out what lies far from any speech, for scorers whose every frame is dear."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.acoustic import speech_detector
from jaxasr.acoustic.tdnn import Tdnn
from jaxasr.data import pipeline
from jaxasr.data.pipeline import Entry, Loaded
from jaxasr.data.recordings import samples_in
from jaxasr.features.frontend import FrontEnd
from jaxasr.features.recording import Recording
from jaxasr.models.detector import speech_detector_weights
from jaxasr.numerics import frame_mask
from jaxasr.runtime import batching

# A mean of the detector's log odds over so many frames, its least value, and the frames kept to each side.
_CLEAR = 24, 3.0, 45  # noise may hide a soft word beside clear speech
_DOUBTFUL = 1, -1.0, 20  # in a kitchen this is mostly clatter, but it may be a word that stands alone
_READ_AHEAD = 4000  # frames; the detector costs so little that its batches need not be full
_PAIR = 2  # frames stay or go in pairs, as a model's rows of scores have them


def _is_near_speech(shared: tuple[FrontEnd, Tdnn], recording: Recording) -> Array:
    odds = speech_detector.speech_odds(shared[1], shared[0], recording.samples, recording.length)
    return ~speech_detector.is_far_from_speech(odds, recording.length)


def near_speech(front_end: FrontEnd) -> pipeline.Program:
    """Gives [B, T] booleans."""
    shared = front_end, batching.replicate(speech_detector_weights())
    return functools.partial(batching.in_turn(_is_near_speech), shared)


def spoken_span(is_near_speech: np.ndarray, margin: int) -> tuple[int, int] | None:
    """The first frame to keep and the end, if there is any speech."""
    if not len(spoken := np.flatnonzero(is_near_speech)):
        return None
    return max(spoken[0] - margin, 0), min(spoken[-1] + 1 + margin, len(is_near_speech))


class Ranking(NamedTuple):
    ranks: Array  # [T] from 0, for the frame that is nearest to speech; the padding comes last
    needed: Array  # how many must be kept


def _beyond_margin(odds: Array, real: Array, width: int, least: Array | float, margin: int) -> Array:
    """[T]: by how many frames each lies outside the margin of such speech; more than T if there is none."""
    time, far = jnp.arange(len(odds)), 2 * len(odds) + margin
    total, count = (
        jax.lax.reduce_window(jnp.where(real, x, 0.0), 0.0, jax.lax.add, (width,), (1,), "SAME")
        for x in (odds, 1.0)
    )
    is_speech = real & (total >= least * count)
    before = jax.lax.cummax(jnp.where(is_speech, time, -far))
    after = jax.lax.cummin(jnp.where(is_speech, time, len(odds) + far), reverse=True)
    return jnp.minimum(time - before, after - time) - margin


def ranking(odds: Array, length: Array) -> Ranking:
    """From `speech_odds`. Without any speech, all frames are needed."""
    real = frame_mask(len(odds), length)
    clear, doubtful = (_beyond_margin(odds, real, *kind) for kind in (_CLEAR, _DOUBTFUL))
    # Where nothing is clear, the doubtful speech is all there is, and gets the wider margin.
    beyond = jnp.where(clear.min() > 0, doubtful + _DOUBTFUL[2] - _CLEAR[2], jnp.minimum(clear, doubtful))
    pairs = jnp.where(real[_PAIR - 1 :: _PAIR], beyond[::_PAIR], np.iinfo(np.int32).max)
    ranks = _PAIR * jnp.argsort(jnp.argsort(pairs))[:, None] + jnp.arange(_PAIR)
    needed = _PAIR * jnp.sum(pairs <= 0)
    return Ranking(ranks.ravel(), jnp.where(needed > 0, needed, length))


def _ranking(shared: tuple[FrontEnd, Tdnn], recording: Recording) -> Ranking:
    odds = speech_detector.speech_odds(shared[1], shared[0], recording.samples, recording.length)
    return ranking(odds, recording.length)


def around_speech(front_end: FrontEnd, loaded: Loaded, ranked: Ranking) -> Loaded:
    """As much as fits the shortest padded length that holds the speech."""
    size, hop, samples = batching.bucket(int(ranked.needed)), front_end.hop, loaded.recording.samples
    kept = np.flatnonzero(ranked.ranks < min(size, len(loaded.source_frames)))
    # The last frame's window reaches past its hop.
    hops = np.r_[kept, kept.max(initial=0) + 1 + np.arange(front_end.window // hop)]
    audio = np.asarray(samples)[samples_in(hops, hop, len(samples))][: front_end.samples_for(len(kept))]
    fields = batching.pad_to(audio, front_end.samples_for(size)), np.int32(len(kept))
    recording = loaded.recording._replace(samples=fields[0], length=fields[1])  # type: ignore[arg-type]
    return loaded._replace(recording=recording, source_frames=loaded.source_frames[kept])


def traced_around_speech(front_end: FrontEnd, detector: Tdnn, recording: Recording) -> Recording:
    """`around_speech` under `jit`, where the padded length has to stay."""
    (samples, length, *_), (ranks, needed) = recording, _ranking((front_end, detector), recording)
    sizes = jnp.array(sorted({batching.bucket(frames) for frames in range(len(ranks) + 1)}))
    length, hop = jnp.minimum(sizes[jnp.sum(sizes < needed)], length), front_end.hop
    (kept,), places = jnp.nonzero(ranks < length, size=len(ranks)), jnp.arange(len(samples))
    frames = jnp.minimum(places // hop, jnp.maximum(length - 1, 0))
    audio = samples[places + (kept[frames] - frames) * hop]
    return Recording(audio * frame_mask(len(samples), (length - 1) * hop + front_end.window), length)


def trimmed(front_end: FrontEnd, entries: Iterable[Entry]) -> Iterator[Entry]:
    shared = front_end, batching.replicate(speech_detector_weights())
    program = functools.partial(batching.batched(_ranking), shared)
    for entry, ranked in pipeline.results(front_end, entries, program, ahead=_READ_AHEAD):
        yield around_speech(front_end, entry, ranked) if isinstance(entry, Loaded) else entry
