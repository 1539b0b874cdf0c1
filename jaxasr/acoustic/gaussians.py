"""Mixtures of diagonal Gaussians, one mixture per HMM state."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.numerics import dot, map_frames

LOG_2PI = float(np.log(2 * np.pi))
_BLOCK = 64


class Gmm(NamedTuple):
    """M components for each of S states. A state that uses fewer gives the rest a weight of LOG_ZERO."""

    log_weights: Array  # [M, S]
    means: Array  # [M, S, D]
    variances: Array  # [M, S, D]


class Moments(NamedTuple):
    """Posterior-weighted sums of the frames that each Gaussian accounts for."""

    counts: Array  # [M, S]
    sums: Array  # [M, S, D]
    squares: Array  # [M, S, D]


def expand(features: Array) -> Array:
    """[T, 1 + 2 D]: (1, x, x²)."""
    return jnp.concatenate([jnp.ones((len(features), 1)), features, features**2], axis=1)


def _coefficients(gmm: Gmm) -> Array:
    """[1 + 2 D, M S]: a log density is linear in (1, x, x²), so scoring is one matrix product."""
    precisions = 1.0 / gmm.variances
    constants = gmm.log_weights - 0.5 * jnp.sum(
        gmm.means**2 * precisions + jnp.log(gmm.variances) + LOG_2PI, axis=-1
    )
    rows = jnp.concatenate([constants[..., None], gmm.means * precisions, -0.5 * precisions], axis=-1)
    return rows.reshape(gmm.log_weights.size, -1).T


def component_scores(gmm: Gmm, features: Array) -> Array:
    """[T, M, S] logarithms of weight times density, for features [T, D]."""
    chex.assert_shape(features, (None, gmm.means.shape[-1]))
    return dot(expand(features), _coefficients(gmm)).reshape(len(features), *gmm.log_weights.shape)


def sum_components(scores: Array) -> Array:
    """[T, S] from [T, M, S], adding in the linear domain."""
    return jax.nn.logsumexp(scores, axis=1)


def state_scores(gmm: Gmm, features: Array, length: Array | None = None, bonus: Array | None = None) -> Array:
    """[T, S] log-likelihoods of the first `length` of the features [T, D].

    `bonus` [T, M] is added to the components' scores. Those stay in cache, a block of frames at a time.
    """
    coefficients = _coefficients(gmm)

    def block(frames: tuple[Array, Array | None]) -> Array:
        scores = dot(frames[0], coefficients).reshape(-1, *gmm.log_weights.shape)
        return sum_components(scores if frames[1] is None else scores + frames[1][..., None])

    return map_frames(block, (expand(features), bonus), len(features) if length is None else length, _BLOCK)


def component_posteriors(scores: Array, totals: Array, occupancy: Array) -> Array:
    """[T, M, S]: shares each state's `occupancy` [T, S] among its components by their `scores`.

    `totals` is `sum_components(scores)`.
    """
    return jnp.exp(scores - totals[:, None]) * occupancy[:, None]


def collect_moments(posteriors: Array, features: Array) -> Moments:
    """Sums features [T, D] under posteriors [T, M, S]."""
    dimension = features.shape[1]
    totals = dot(expand(features).T, posteriors.reshape(len(features), -1))
    totals = totals.T.reshape(*posteriors.shape[1:], -1)
    return Moments(totals[..., 0], totals[..., 1 : 1 + dimension], totals[..., 1 + dimension :])
