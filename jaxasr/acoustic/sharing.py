"""Gaussians that states share: C codebooks of M, and each state's weights over one of them.

A pool is laid out as a `Gmm` of [C, M] Gaussians, whose log weights are zero.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.acoustic.baum_welch import Schedule, estimate_gmm
from jaxasr.acoustic.gaussians import Gmm, Moments, component_scores
from jaxasr.acoustic.speech_model import SpeechModel
from jaxasr.numerics import LOG_ZERO, einsum, map_frames

_STATES_PER_BLOCK = 64
_FRAMES_PER_BLOCK = 64
_ITERATIONS = 5
_FIRST_SPREAD = 0.2  # of a state's weight goes to the other states' Gaussians at the start
_LEAST_OCCUPANCY = 0.02  # frames, for a state to keep its weight on a Gaussian


class Sharing(NamedTuple):
    """States are scored in B blocks of W that have one codebook, so that mixing is a matrix product."""

    weights: Array  # [R, B, M, W]; R is 1, or 3 if each stream has Gaussians and weights of its own
    codebooks: Array  # [B]
    places: Array  # [S] each state's position among the B W


class SharedGmm(NamedTuple):
    pool: Gmm
    sharing: Sharing


class SharedSpeech(NamedTuple):
    pool: SpeechModel
    anchors: Array  # [R, C, M, bands] the static spectrum that goes with each stream's Gaussian
    sharing: Sharing


def in_blocks(weights: np.ndarray, codebooks: np.ndarray) -> Sharing:
    """From each state's `weights` [R, M, S] and codebook [S]."""
    width = min(_STATES_PER_BLOCK, np.bincount(codebooks).max())
    members = [np.flatnonzero(codebooks == codebook) for codebook in np.unique(codebooks)]
    blocks = [own[first : first + width] for own in members for first in range(0, len(own), width)]
    states = np.array([np.resize(block, width) for block in blocks])
    arrays = (
        np.ascontiguousarray(weights[:, :, states].swapaxes(1, 2), np.float32),
        codebooks[states[:, 0]].astype(np.int32),
        np.unique(states, return_index=True)[1].astype(np.int32),
    )
    return Sharing(*arrays)  # type: ignore[arg-type]


def mix(sharing: Sharing, streams: Sequence[Array]) -> Array:
    """[T, S] state scores from the pool's log densities [T, C, M] in each stream."""
    if len(sharing.weights) == 1:
        streams = [sum(streams[1:], streams[0])]
    product, offsets = jnp.ones(()), jnp.zeros(())
    for scores, weights in zip(streams, sharing.weights, strict=True):
        top = scores.max(axis=2, keepdims=True)
        densities = jnp.exp(jnp.maximum(scores - top, -60.0)).swapaxes(0, 1)[sharing.codebooks]
        product, offsets = product * einsum("btm,bmw->btw", densities, weights), offsets + top
    scores = jnp.log(product + 1e-37) + offsets.swapaxes(0, 1)[sharing.codebooks]
    return scores.swapaxes(0, 1).reshape(scores.shape[1], -1)[:, sharing.places]


def mixed_scores(
    sharing: Sharing, streams: Callable[[Any], Sequence[Array]], frames: Any, length: Array
) -> Array:
    """[T, S], where `streams` gives `mix` its input for a block of `frames`."""
    # Taken apart inside the loop, the weights would be copied for every block.
    apart = sharing._replace(weights=jax.lax.optimization_barrier(jnp.unstack(sharing.weights)))
    return map_frames(lambda block: mix(apart, streams(block)), frames, length, _FRAMES_PER_BLOCK)


def shared_scores(sharing: Sharing, pools: Sequence[Gmm], features: Array, length: Array) -> Array:
    """[T, S] for features [T, D]. `pools` has one entry, or one to take each stream from."""
    size = features.shape[1] // len(sharing.weights)
    columns = [slice(first, first + size) for first in range(0, features.shape[1], size)]
    gmms = [
        Gmm(pool.log_weights, pool.means[..., own], pool.variances[..., own])
        for pool, own in zip([*pools] * len(columns), columns, strict=False)
    ]

    def streams(block: Array) -> list[Array]:
        return [component_scores(gmm, block[:, own]) for gmm, own in zip(gmms, columns, strict=True)]

    return mixed_scores(sharing, streams, features, length)


def _expanded(frames: np.ndarray) -> np.ndarray:
    return np.c_[np.ones(len(frames), np.float32), frames, frames**2]


def share(
    gmm: Gmm,
    codebooks: np.ndarray,
    frames: np.ndarray,
    pdfs: np.ndarray,
    targets: np.ndarray,
    schedule: Schedule,
) -> tuple[Moments, Sharing]:
    """Pools the Gaussians of the states with the same codebook [S], and re-estimates them by EM.

    Gaussians, and a state's weights on them, are pruned when their occupancy is too low.

    Args:
      gmm: a mixture for each state.
      codebooks: numbered without gaps.
      frames: [N, D] features.
      pdfs: [N] their states.
      targets: [N, D'] other features of the same frames.
      schedule: the variances' floors, and the frames that a Gaussian needs.

    Returns:
      The moments [M, C] of `targets` under the pool, and the weights.
    """
    own_weights, own_means, own_variances = np.exp(np.asarray(gmm.log_weights)), *map(np.asarray, gmm[1:])
    slots = [np.nonzero((own_weights > 0) & (codebooks == c)) for c in range(codebooks.max() + 1)]
    size = max(len(states) for _, states in slots)
    weights = np.zeros((size, len(codebooks)), np.float32)
    means, variances = np.ones((2, size, len(slots), frames.shape[1]), np.float32)
    for codebook, slot in enumerate(slots):
        rows = np.arange(len(slot[1]))
        means[rows, codebook], variances[rows, codebook] = own_means[slot], own_variances[slot]
        weights[: len(rows), codebooks == codebook] = _FIRST_SPREAD / len(rows)
        weights[rows, slot[1]] += (1 - _FIRST_SPREAD) * own_weights[slot]

    for iteration in range(_ITERATIONS):
        observed = targets if iteration == _ITERATIONS - 1 else frames
        totals = np.zeros((size, len(slots), 1 + 2 * observed.shape[1]))
        occupancy = weights.astype(
            float
        )  # one frame's worth, so that a state that was never heard keeps its own
        for codebook in range(len(slots)):
            mine, mean, variance = codebooks[pdfs] == codebook, means[:, codebook], variances[:, codebook]
            terms = np.c_[
                -0.5 * np.sum(mean**2 / variance + np.log(variance), axis=1), mean / variance, -0.5 / variance
            ]
            scores = _expanded(frames[mine]) @ terms.T
            scores += np.where(weights > 0, np.log(weights + 1e-30), LOG_ZERO).T[pdfs[mine]]
            posteriors = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -50.0))
            posteriors /= posteriors.sum(axis=1, keepdims=True)
            totals[:, codebook] = posteriors.T @ _expanded(observed[mine])
            np.add.at(occupancy.T, pdfs[mine], posteriors)
        moments = Moments(totals[..., 0], *np.split(totals[..., 1:], 2, axis=-1))  # type: ignore[arg-type]
        _, means, variances = map(np.asarray, estimate_gmm(moments, schedule))
        kept = (totals[:, codebooks, 0] >= schedule.frames_per_gaussian / 2) & (occupancy >= _LEAST_OCCUPANCY)
        occupancy *= kept | (occupancy == occupancy.max(axis=0))
        weights = (occupancy / occupancy.sum(axis=0)).astype(np.float32)
    return moments, in_blocks(weights[None], codebooks)


def as_pool(values: Any) -> Any:
    """Turns a `Gmm` or a `SpeechModel` that was estimated from `share`'s moments into a pool."""
    turned = type(values)(*(x.swapaxes(0, 1) if x.ndim > 1 else x for x in values))
    return turned._replace(log_weights=jnp.zeros_like(turned.log_weights))
