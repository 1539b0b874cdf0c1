"""Sums over all paths through a graph."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.numerics import LOG_ZERO, frame_mask, pick
from jaxasr.search.graph import Graph, whole_arc_weights


class Posteriors(NamedTuple):
    """All zero for an utterance that no path fits."""

    occupancy: Array  # [T, S] probability of each pdf; zero in the padding
    stays: Array  # [S] expected number of self-loops taken
    log_likelihood: Array


def _log_add(first: Array, second: Array) -> Array:
    larger = jnp.maximum(first, second)
    return larger + jnp.log(1.0 + jnp.exp(jnp.minimum(first, second) - larger))


def forward_backward(graph: Graph, scores: Array, length: Array) -> Posteriors:
    """Posteriors for the first `length` frames of state scores [T, S].

    The forward pass works on logarithms. The backward pass hands each state's posterior back along its
    arcs in proportion to what they brought, so it works on plain probabilities and cannot underflow.
    """
    chex.assert_rank(scores, 2)
    graph = jax.tree.map(jnp.asarray, graph)
    frames, states = len(scores), len(graph.pdf)
    valid, (into_junctions, into_states) = frame_mask(frames, length), whole_arc_weights(graph)

    def forward(arriving: Array, frame: Array) -> tuple[Array, tuple[Array, ...]]:
        alpha = arriving + frame
        offset = alpha.max()
        alpha = jnp.maximum(alpha - offset, LOG_ZERO)
        arcs = pick(alpha, graph.junction_sources) + into_junctions
        top = arcs.max(axis=1, keepdims=True)
        shares = jnp.exp(arcs - top)
        totals = shares.sum(axis=1, keepdims=True)
        entering = pick(jnp.concatenate([alpha, (top + jnp.log(totals))[:, 0]]), graph.source) + into_states
        staying = alpha + graph.stay
        return _log_add(staying, entering), (alpha, offset, staying - entering, shares / totals)

    emitted = jnp.where(valid[:, None], scores, 0.0)[:, graph.pdf]
    alphas, offsets, stay_odds, arc_shares = jax.lax.scan(forward, graph.initial, emitted)[1]
    ending = alphas[jnp.maximum(length - 1, 0)] + graph.leave + graph.final
    fits = (ending.max() > LOG_ZERO / 2) & (length > 0)
    last = jnp.where(fits, jax.nn.softmax(ending), 0.0)

    def backward(later: Array, frame: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        is_last, stay_share, shares = frame
        stayed = later * stay_share
        sources = jnp.zeros(states + len(shares)).at[graph.source].add(later - stayed)
        through_junctions = shares * sources[states:, None]
        posterior = (stayed + sources[:states]).at[graph.junction_sources].add(through_junctions)
        posterior = jnp.where(is_last, last, posterior)
        return posterior, (posterior, stayed)

    per_frame = jnp.arange(frames) == length - 1, jax.nn.sigmoid(stay_odds), arc_shares
    posterior, stayed = jax.lax.scan(backward, jnp.zeros(states), per_frame, reverse=True)[1]
    pdfs = scores.shape[1]
    return Posteriors(
        jnp.zeros((pdfs, frames)).at[graph.pdf].add(posterior.T).T,
        jnp.zeros(pdfs).at[graph.pdf].add(stayed.sum(axis=0)),
        jnp.where(fits, jax.nn.logsumexp(ending) + jnp.where(valid, offsets, 0.0).sum(), 0.0),
    )
