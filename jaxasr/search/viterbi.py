"""The best path through a graph."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.numerics import LOG_ZERO, pick
from jaxasr.search.graph import Graph, whole_arc_weights


class Path(NamedTuple):
    """Entries past the utterance's length mean nothing."""

    states: Array  # [T]
    entered: Array  # [T] booleans: the frame is the first of a visit to its state
    score: Array  # near LOG_ZERO when no path fits the length


def viterbi(graph: Graph, scores: Array, length: Array) -> Path:
    """The most likely state sequence for the first `length` frames of state scores [T, S].

    The forward pass keeps scores only. Going back, one decision per frame is worked out again, which is
    cheaper than recording one for every state.
    """
    chex.assert_rank(scores, 2)
    graph = jax.tree.map(jnp.asarray, graph)
    frames, states = len(scores), len(graph.pdf)
    # Taking off each frame's best score keeps the sums small enough for float32.
    offsets = jnp.where(jnp.arange(frames) < length, scores.max(axis=1), 0.0)
    into_junctions, into_states = whole_arc_weights(graph)

    def forward(arriving: Array, frame: Array) -> tuple[Array, Array]:
        best = arriving + pick(frame, graph.pdf)
        junctions = (pick(best, graph.junction_sources) + into_junctions).max(axis=1)
        entering = pick(jnp.concatenate([best, junctions]), graph.source) + into_states
        return jnp.maximum(jnp.maximum(best + graph.stay, entering), LOG_ZERO), best

    _, lattice = jax.lax.scan(forward, graph.initial, scores - offsets[:, None])
    ending = lattice[jnp.maximum(length - 1, 0)] + graph.leave + graph.final

    def backward(state: Array, time: Array) -> tuple[Array, tuple[Array, Array]]:
        before = jnp.maximum(time - 1, 0)
        source = graph.source[state]
        junction = jnp.maximum(source - states, 0)
        origins = jnp.where(source < states, source, graph.junction_sources[junction])
        weights = jnp.where(source < states, 0.0, graph.junction_weights[junction])
        entering = lattice[before, origins] + graph.leave[origins] + weights
        moved = entering.max() + graph.enter[state] > lattice[before, state] + graph.stay[state]
        moved &= time < length
        return jnp.where(moved, origins[entering.argmax()], state), (state, moved | (time == 0))

    last = ending.argmax().astype(jnp.int32)
    path, entered = jax.lax.scan(backward, last, jnp.arange(frames), reverse=True)[1]
    return Path(path, entered, ending.max() + offsets.sum())
