"""Sums over all paths through a graph."""

from typing import Any, NamedTuple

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


def _log_add(first: Array, second: Array) -> tuple[Array, Array]:
    """The logarithm of the sum, and the first term's share of it."""
    ratio = jnp.exp(-jnp.abs(first - second))
    return jnp.maximum(first, second) + jnp.log(1.0 + ratio), jnp.where(first > second, 1.0, ratio) / (
        1.0 + ratio
    )


def _added(totals: Array, indices: Array, values: Array) -> Array:
    return totals.at[indices.astype(jnp.uint32)].add(values, mode="promise_in_bounds")


def forward_backward(graph: Graph, scores: Array, length: Array) -> Posteriors:
    """Posteriors for the first `length` frames of state scores [T, S].

    The forward pass works on logarithms. The backward pass hands each state's posterior back along its
    arcs in proportion to what they brought, so it works on plain probabilities and cannot underflow.
    """
    chex.assert_rank(scores, 2)
    graph = jax.tree.map(jnp.asarray, graph)
    frames, states = len(scores), len(graph.pdf)
    valid, (into_junctions, into_states) = frame_mask(frames, length), whole_arc_weights(graph)

    # Whatever need not be kept for every frame is carried, since storing costs more than computing here.
    def forward(carried: tuple[Array, Array], frame: tuple[Array, Array]) -> tuple[Any, tuple[Array, ...]]:
        (arriving, latest), (own_scores, is_real) = carried, frame
        alpha = arriving + jnp.where(is_real, pick(own_scores, graph.pdf), 0.0)
        offset = alpha.max()
        alpha = jnp.maximum(alpha - offset, LOG_ZERO)
        arcs = pick(alpha, graph.junction_sources) + into_junctions
        top = arcs.max(axis=1, keepdims=True)
        shares = jnp.exp(arcs - top)
        totals = shares.sum(axis=1, keepdims=True)
        entering = pick(jnp.concatenate([alpha, (top + jnp.log(totals))[:, 0]]), graph.source) + into_states
        staying, entering = jax.lax.optimization_barrier((alpha + graph.stay, entering))
        arriving, stay_share = _log_add(staying, entering)
        return (arriving, jnp.where(is_real, alpha, latest)), (offset, stay_share, shares / totals)

    (_, latest), (offsets, *shares) = jax.lax.scan(forward, (graph.initial, graph.initial), (scores, valid))
    ending = latest + graph.leave + graph.final
    fits = (ending.max() > LOG_ZERO / 2) & (length > 0)
    last = jnp.where(fits, jax.nn.softmax(ending), 0.0)

    def backward(carried: tuple[Array, Array], frame: tuple[Array, ...]) -> tuple[Any, Array]:
        (later, stays), (is_last, stay_share, shares) = carried, frame
        stayed = later * stay_share
        sources = _added(jnp.zeros(states + len(shares)), graph.source, later - stayed)
        posterior = _added(stayed + sources[:states], graph.junction_sources, shares * sources[states:, None])
        posterior = jnp.where(is_last, last, posterior)
        return (posterior, stays + stayed), _added(no_pdfs, graph.pdf, posterior)

    nothing, no_pdfs = jnp.zeros(states), jnp.zeros(scores.shape[1])
    per_frame = jnp.arange(frames) == length - 1, *shares
    (_, stays), occupancy = jax.lax.scan(backward, (nothing, nothing), per_frame, reverse=True)
    total = jax.nn.logsumexp(ending) + jnp.where(valid, offsets, 0.0).sum()
    return Posteriors(occupancy, _added(no_pdfs, graph.pdf, stays), jnp.where(fits, total, 0.0))
