"""Scores for derivatives that fade under noise, as an alternative to ternary masks.

Where noise dominates a cell, the speech's movement hardly shows in it. So the observed derivative is
compared with the Gaussian's mean times a gain that follows the mask, and no solver is needed.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.missing.masks import Evidence
from jaxasr.missing.solver import Precision
from jaxasr.numerics import dot


def stream_cost(means: Array, precision: Precision, known: Evidence) -> Array:
    """The squared Mahalanobis distance from the faded means, for arrays with the bands first."""
    assert known.gain is not None
    return precision.quadratic(known.upper - known.gain * means)


def approximate_costs(means: Array, precision: Precision, known: Evidence) -> Array:
    """[T, G]: `stream_cost` summed over the streams, as one matrix product.

    The gains are moved past the precision matrix, which is exact for a frame whose bands share one gain.

    Args:
      means: [streams, D, G].
      precision: of arrays [streams, ..., G].
      known: of arrays [T, streams, D].
    """

    def factors(means: Array, precision: Precision, observed: Array, gain: Array) -> tuple[Array, Array]:
        pulled = precision.times(means)
        by_frame = [*(x**2 for x in precision.split(observed)), -2 * observed * gain, gain**2]
        by_gaussian = [precision.cepstral, precision.spectral, pulled, pulled * means]
        return jnp.concatenate(by_frame), jnp.concatenate(by_gaussian)

    bands_first = jax.tree.map(lambda x: x.transpose(1, 2, 0), (known.upper, known.gain))
    frames, gaussians = (
        x.reshape(-1, x.shape[-1]) for x in jax.vmap(factors)(means, precision, *bands_first)
    )
    return dot(jax.lax.optimization_barrier(frames.T), gaussians)  # a product is slow to transpose
